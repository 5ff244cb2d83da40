import type { FromSchema } from "json-schema-to-ts";
import type { Field } from "../../config/field.js";
import { checkReference } from "../../config/references.js";
import type { webhooks } from "../../config/schema/webhooks.js";
import {
  HEADER_NAME,
  type RawSchemes,
  readSecurityScheme,
  type SecurityScheme,
} from "./security-schemes.js";
import type { SpecContext } from "./types.js";

const METHODS = ["POST", "PUT", "PATCH", "DELETE", "GET"] as const;
/** Nothing that a router reads as a pattern, or that a client would escape or resolve. */
const PATH = /^(?=.{2,256}$)(\/(?!\.\.?(\/|$))[\w.~-]+)+$/;
const MEDIA_RANGE = /^(\*\/\*|[\w.+-]+\/(\*|[\w.+-]+))$/;
/** They frame the reply, or tell a browser what it may do with the daemon's origin. */
const DAEMONS_HEADER =
  /^(content-(security-policy.*|length|encoding)|x-(content-type-options|frame-options|request-id)|referrer-policy|cache-control|strict-transport-security|access-control-.*|cross-origin-.*|set-cookie|clear-site-data|refresh|vary|transfer-encoding|connection|keep-alive|upgrade|trailer)$/;

export interface WebhookSpec {
  readonly name: string;
  readonly method: (typeof METHODS)[number];
  /** Under `/api/v1/<plugin>`. */
  readonly path: string;
  readonly scheme: SecurityScheme;
  readonly target: string;
  readonly withoutCredential: boolean;
  readonly needsBody: boolean;
  /** In lower case, and perhaps with `*`. Undefined takes JSON and forms. */
  readonly mediaTypes: readonly string[] | undefined;
  readonly ack: Ack | undefined;
}

interface Ack {
  readonly status: number;
  /** By lower-case name. */
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
}

interface Raw {
  readonly securitySchemes?: RawSchemes;
  readonly http?: FromSchema<typeof webhooks>;
}
type RawWebhook = NonNullable<Raw["http"]>[string];

export function readWebhooks(spec: Field, raw: Raw, context: SpecContext): WebhookSpec[] {
  const section = spec.get("securitySchemes");
  const schemes = new Map(
    section.keys.map((name) => [
      name,
      readSecurityScheme(section.get(name), raw.securitySchemes?.[name] ?? {}, context),
    ]),
  );
  const routes = new Map<string, string>();
  return spec.get("http").keys.flatMap((name) => {
    const field = spec.get("http", name);
    const own = raw.http?.[name] ?? {};
    checkReference(field.get("security"), section);
    const webhook = readWebhook(field, own, schemes.get(own.security ?? ""), context);
    if (!webhook) return [];
    const route = `${webhook.method} ${webhook.path}`;
    const other = routes.get(route);
    if (other) field.get("path").problem(`gives ${route}, which webhook "${other}" has`);
    routes.set(route, name);
    return { name, ...webhook };
  });
}

function readWebhook(
  field: Field,
  raw: RawWebhook,
  scheme: SecurityScheme | undefined,
  context: SpecContext,
): Omit<WebhookSpec, "name"> | undefined {
  for (const key of ["path", "security", "target"] as const)
    if (!raw[key]) field.get(key).problem("is required");
  const { path, target } = raw;
  if (path && !PATH.test(path)) {
    field
      .get("path")
      .problem(
        'must be like /events or /v1/push: at most 256 letters, digits and "_.~-" after single slashes',
      );
  }
  const method = METHODS.find((one) => one === (raw.method?.toUpperCase() ?? "POST"));
  if (!method) field.get("method").problem(`must be one of ${METHODS.join(", ")}`);
  const needsBody = raw.requestBody?.required === true;
  if (needsBody && method === "GET")
    field.get("requestBody", "required").problem("cannot be met by a GET request");
  const mediaTypes = readMediaTypes(field.get("requestBody", "content"));
  const ack = raw.ack && readAck(field.get("ack"), raw.ack, context);
  if (!path || !target || !method || !scheme) return undefined;
  const withoutCredential = raw.credentialMode === "none";
  return { method, path, scheme, target, withoutCredential, needsBody, mediaTypes, ack };
}

function readMediaTypes(content: Field): string[] | undefined {
  for (const type of content.keys) {
    if (!MEDIA_RANGE.test(type))
      content.get(type).problem("must be a media type, such as application/json");
  }
  return content.keys.length > 0 ? content.keys.map((type) => type.toLowerCase()) : undefined;
}

function readAck(field: Field, raw: NonNullable<RawWebhook["ack"]>, context: SpecContext): Ack {
  const { status = 200, body: value = "" } = raw;
  const body = typeof value === "string" ? value : JSON.stringify(value);
  if (body && (status === 204 || status === 205))
    field.get("body").problem(`cannot be sent with status ${status}`);
  const type = typeof value === "string" ? "text/plain" : "application/json";
  const headers = new Map([["content-type", `${type}; charset=utf-8`]]);
  for (const [name, text] of Object.entries(raw.headers ?? {})) {
    const header = field.get("headers", name);
    if (!HEADER_NAME.test(name) || !/^[\t -~]*$/.test(text))
      header.problem("must be a header's name, with one line of ASCII text");
    else if (DAEMONS_HEADER.test(name.toLowerCase()))
      context.warn(
        `${header.name} of plugin "${context.name}" is ignored: that header is the daemon's`,
      );
    else headers.set(name.toLowerCase(), text);
  }
  return { status, headers: Object.fromEntries(headers), body };
}
