import type {
  ConnectionSpec,
  PluginSpec,
  RestOperation,
  RestParameter,
  RestSurface,
} from "../../artifacts/index.js";
import {
  type HttpOperation,
  type HttpParameter,
  type RequestShape,
  traitsOf,
} from "../http/operation.js";
import { httpSurface } from "../http/surface.js";
import { schemaOf } from "../parameters.js";
import type { Surface, SurfaceContext } from "../surface.js";

const WITH_BODY = ["POST", "PUT", "PATCH"];

/** The operations that a manifest or a config describes one by one. */
export function restSurface(rest: RestSurface, context: SurfaceContext): Surface {
  const operations = rest.operations.map((one) => operationOf(one, rest, context.spec));
  return httpSurface(operations, context);
}

function operationOf(operation: RestOperation, rest: RestSurface, spec: PluginSpec): HttpOperation {
  const { name: id, method, description, tags, allowedRoles, connectionSelector } = operation;
  const connection = operation.connection ?? rest.connection;
  const used = [
    connection ?? spec.defaultConnection,
    ...Object.values(connectionSelector?.values ?? {}),
  ];
  const fixed = [
    ...Object.keys(spec.managedPath),
    ...used.flatMap((name) => paramsOf(spec.connections.get(name ?? ""))),
  ];
  const sent = operation.parameters.filter(
    (one) => !one.internal && !(one.in === "path" && fixed.includes(one.name)),
  );
  const parameters = sent.map(({ name, type = "any", description, required = false }) => {
    return { name, type, description, required };
  });
  return {
    entry: {
      ...{ id, method, description, tags, allowedRoles, parameters, connectionSelector },
      ...traitsOf(method),
      inputSchema: { ...schemaOf(parameters), additionalProperties: true },
      connection,
      transport: "rest",
      visible: true,
    },
    shape: () => shapeOf(operation, sent, rest.baseUrl, spec.headers["content-type"]),
  };
}

function paramsOf(connection: ConnectionSpec | undefined): string[] {
  const { params, discovery, auth } = connection ?? {};
  const fromToken = auth?.type === "oauth2" ? auth.tokenMetadata : [];
  return [...Object.keys({ ...params, ...discovery?.metadata }), ...fromToken];
}

/** A manifest seldom lists all that its API takes, so further fields go where the listed ones would. */
function shapeOf(
  { method, path, parameters, connectionSelector }: RestOperation,
  sent: readonly RestParameter[],
  baseUrl: string,
  mediaType = "application/json",
): RequestShape {
  const inBody = sent.filter((one) => one.in === "body").map(({ name }) => name);
  const hasBody = WITH_BODY.includes(method) || inBody.length > 0;
  const body = {
    encoding: /x-www-form-urlencoded/i.test(mediaType) ? "form" : "json",
    mediaType,
    required: inBody.length > 0,
    from: Object.fromEntries(inBody.map((name) => [name, name])),
  } as const;
  const internal = parameters.filter((one) => one.internal).map(({ name }) => name);
  return {
    baseUrl,
    path,
    parameters: sent.flatMap(httpParameterOf),
    body: hasBody ? body : undefined,
    others: hasBody ? "body" : "query",
    withheld: connectionSelector ? [...internal, connectionSelector.parameter] : internal,
  };
}

function httpParameterOf({ name, type, in: place }: RestParameter): HttpParameter[] {
  if (place === "body") return [];
  const style = place === "path" ? "simple" : type === "object" ? "deepObject" : "form";
  return [{ field: name, name, in: place, style, explode: place === "query" }];
}
