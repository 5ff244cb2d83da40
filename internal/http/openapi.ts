import { problem } from "../../sdk/client/schemas/problem.js";
import { isJsonObject, type JsonValue } from "../../sdk/json.js";
import type { PluginView } from "../access/index.js";
import { VERSION } from "../config/version.js";
import type { CatalogOperation } from "../plugins/index.js";
import { IDEMPOTENCY_HEADER } from "./caller.js";
import { SESSION_COOKIE } from "./cookies.js";
import { PROBLEM_TYPE } from "./problems.js";
import { BYTES_TYPE, fullPath, json, type RouteSpec } from "./route.js";
import { invocationPath } from "./routes/plugins.js";
import { isWebhookRoute, type WebhookRoute } from "./routes/webhooks.js";
import { mediaTypesOf } from "./webhook-input.js";

type Described = Omit<RouteSpec, "query" | "body"> & {
  readonly query?: object | undefined;
  readonly body?: object | undefined;
  readonly description?: string | undefined;
};

const SECURITY_SCHEMES = {
  bearer: { type: "http", scheme: "bearer" },
  apiKey: { type: "apiKey", in: "header", name: "X-API-Key" },
  session: { type: "apiKey", in: "cookie", name: SESSION_COOKIE },
};

/**
 * An OpenAPI 3.1 document of the fixed routes, of the plugin operations that a caller may use, and of
 * the webhooks that lead to those.
 */
export function openApiDocument(
  routes: readonly RouteSpec[],
  plugins: readonly PluginView[],
): object {
  const schemas: Record<string, JsonValue> = {};
  const operations = plugins.flatMap((view) =>
    view.usable().flatMap((operation) => pluginRoutes(view.plugin.name, operation, schemas)),
  );
  const usable = new Set(operations.map(({ id }) => id));
  const paths: Record<string, Record<string, object>> = {};
  const place = (route: Described, described: object) => {
    const path = fullPath(route);
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: described };
  };
  for (const route of [...routes.filter((one) => !isWebhookRoute(one)), ...operations])
    place(route, operationObject(route));
  // A webhook takes the route of an operation that has the same one.
  for (const route of routes.filter(isWebhookRoute)) {
    const { plugin, target } = route.webhook;
    delete paths[fullPath(route)]?.[route.method.toLowerCase()];
    if (usable.has(`${plugin}.${target}`)) place(route, webhookObject(route));
  }
  const failure = {
    description: "The request failed.",
    content: { [PROBLEM_TYPE]: { schema: problem } },
  };
  return {
    openapi: "3.1.0",
    info: { title: "Gestalt", version: VERSION },
    paths,
    security: Object.keys(SECURITY_SCHEMES).map((name) => ({ [name]: [] })),
    components: { schemas, securitySchemes: SECURITY_SCHEMES, responses: { Problem: failure } },
  };
}

function pluginRoutes(
  plugin: string,
  operation: CatalogOperation,
  schemas: Record<string, JsonValue>,
): Described[] {
  const id = `${plugin}.${operation.id}`;
  /** A schema's references start from its own root, so one that has any moves to `components`. */
  const placed = (schema: object): object => {
    const text = JSON.stringify(schema);
    if (!text.includes('"$ref":"#')) return schema;
    const name = `Schema${Object.keys(schemas).length + 1}`;
    const moved = JSON.parse(text.replaceAll('"$ref":"#', `"$ref":"#/components/schemas/${name}`));
    schemas[name] = moved;
    return moved;
  };
  const input = placed(operation.inputSchema);
  const shared = {
    path: invocationPath(plugin, operation.id),
    access: "subject-or-narrowed" as const,
    summary: operation.title ?? id,
    description: operation.description,
    replies: json(placed(operation.outputSchema ?? {})),
  };
  const post: Described = {
    ...shared,
    method: "POST",
    id,
    body: input,
    headers: IDEMPOTENCY_HEADER,
  };
  const safe = operation.readOnly || operation.method === "GET";
  return safe ? [post, { ...shared, method: "GET", id: `${id}:get`, query: input }] : [post];
}

function webhookObject(route: WebhookRoute) {
  const { webhook } = route;
  const description = `It calls ${webhook.target}. Its security scheme is ${webhook.scheme.type}.`;
  const content = Object.fromEntries(mediaTypesOf(webhook).map((type) => [type, {}]));
  return {
    ...operationObject({ ...route, description }),
    requestBody: route.method === "GET" ? undefined : { required: webhook.needsBody, content },
  };
}

function operationObject({
  path,
  id,
  access,
  summary,
  description,
  query,
  body,
  streamedBody,
  headers = {},
  status = 200,
  replies,
}: Described) {
  const text = { type: "string" };
  const content = (byType: RouteSpec["replies"]) =>
    Object.fromEntries(Object.entries(byType).map(([type, schema]) => [type, { schema }]));
  return {
    operationId: id,
    summary,
    description,
    tags: [path.split("/")[1]],
    "x-gestalt-access": access,
    security: access === "anyone" ? [] : undefined,
    parameters: [
      ...[...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
        name,
        in: "path",
        required: true,
        schema: text,
      })),
      ...fieldsOf(query).map((field) => ({ ...field, in: "query" })),
      ...Object.entries(headers).map(([name, meaning]) => ({
        name,
        in: "header",
        description: meaning,
        schema: text,
      })),
    ],
    requestBody: streamedBody
      ? { description: streamedBody, content: content({ [BYTES_TYPE]: {} }) }
      : body && {
          required: fieldsOf(body).some((field) => field.required),
          content: content(json(body)),
        },
    responses: {
      [status]: { description: summary, content: content(replies) },
      default: { $ref: "#/components/responses/Problem" },
    },
  };
}

function fieldsOf(schema: object | undefined) {
  const { properties, required } = isJsonObject(schema) ? schema : {};
  return Object.entries(isJsonObject(properties) ? properties : {}).map(([name, field]) => ({
    name,
    required: Array.isArray(required) && required.includes(name),
    schema: field,
  }));
}
