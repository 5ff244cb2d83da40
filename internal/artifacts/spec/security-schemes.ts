import type { FromSchema } from "json-schema-to-ts";
import type { Field } from "../../config/field.js";
import type { securitySchemes } from "../../config/schema/webhooks.js";
import type { SpecContext } from "./types.js";

export type RawSchemes = FromSchema<typeof securitySchemes>;
type RawScheme = RawSchemes[string];

/** A piece of what is signed. Header names here are in lower case. */
export type SignedPart = { readonly text: string } | { readonly header: string } | "body";

export interface HmacScheme {
  readonly type: "hmac";
  readonly header: string;
  readonly prefix: string;
  readonly parts: readonly SignedPart[];
  readonly timestamp:
    | { readonly header: string; readonly maxAgeMs: number; readonly isSigned: boolean }
    | undefined;
}

type Proof =
  | HmacScheme
  | { readonly type: "apiKey"; readonly in: "header" | "query"; readonly key: string }
  | { readonly type: "basic" | "bearer" | "none" };

/** How a webhook's sender proves itself. Without a secret, only `none` admits anything. */
export type SecurityScheme = Proof & { readonly name: string; readonly secret: string | undefined };

export const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const DEFAULT_MAX_AGE_SECONDS = 300;
const PLACEHOLDER = /\{(raw_body|header:[^{}]*)\}/;
const FIELDS = {
  hmac: [
    "secret",
    "signatureHeader",
    "signaturePrefix",
    "payloadTemplate",
    "timestampHeader",
    "maxAgeSeconds",
  ],
  apiKey: ["secret", "name", "in"],
  http: ["secret", "scheme"],
  none: [],
};

/** Undefined if a problem was reported. */
export function readSecurityScheme(
  field: Field,
  raw: RawScheme,
  context: SpecContext,
): SecurityScheme | undefined {
  const { type } = raw;
  if (!type) return field.get("type").problem("is required");
  // One that does nothing would pass for a protection.
  for (const key of field.keys) {
    if (!["type", "description", ...FIELDS[type]].includes(key))
      field.get(key).problem(`has no effect on a scheme of type ${type}`);
  }
  const name = String(field.path.at(-1));
  if (type === "none") return { type, name, secret: undefined };
  const secret = readSecret(field.get("secret"), raw, context);
  const proof = type === "hmac" ? readHmac(field, raw, context) : readKey(field, raw);
  return proof && { ...proof, name, secret };
}

function readSecret(field: Field, raw: RawScheme, context: SpecContext): string | undefined {
  const variable = field.get("env").text;
  const secret = variable === undefined ? field.text : context.env[variable];
  if (!secret) {
    if (variable === undefined) return field.problem('is required, as text or as "env"');
    context.warn(
      `${variable} is not set, so plugin "${context.name}" refuses every delivery that needs ${field.name}`,
    );
    return undefined;
  }
  context.keepSecret(secret);
  if (raw.scheme === "basic") {
    if (!secret.includes(":")) return field.problem("must be a user, a colon and a password");
    context.keepSecret(secret.slice(secret.indexOf(":") + 1) || secret);
    context.keepSecret(Buffer.from(secret).toString("base64"));
  }
  return secret;
}

function readKey(field: Field, raw: RawScheme): Proof | undefined {
  if (raw.type === "http")
    return raw.scheme ? { type: raw.scheme } : field.get("scheme").problem("is required");
  const place = raw.in ?? "header";
  const name = field.get("name");
  const key = place === "header" ? readHeaderName(name) : (raw.name ?? name.problem("is required"));
  return key === undefined ? undefined : { type: "apiKey", in: place, key };
}

function readHmac(field: Field, raw: RawScheme, context: SpecContext): HmacScheme | undefined {
  const { signaturePrefix: prefix = "", payloadTemplate = "{raw_body}" } = raw;
  const header = readHeaderName(field.get("signatureHeader"));
  const parts = readTemplate(field.get("payloadTemplate"), payloadTemplate);
  const clock = raw.timestampHeader && readHeaderName(field.get("timestampHeader"));
  if (raw.maxAgeSeconds && !raw.timestampHeader)
    field.get("maxAgeSeconds").problem("has no effect without timestampHeader");
  if (header === undefined) return undefined;
  if (!clock) return { type: "hmac", header, prefix, parts, timestamp: undefined };

  const isSigned = parts.some(
    (part) => part !== "body" && "header" in part && part.header === clock,
  );
  if (!isSigned) {
    context.warn(
      `${field.get("payloadTemplate").name} of plugin "${context.name}" lacks {header:${raw.timestampHeader}}, so whoever replays a delivery can change its timestamp`,
    );
  }
  const maxAgeMs = (raw.maxAgeSeconds ?? DEFAULT_MAX_AGE_SECONDS) * 1000;
  return { type: "hmac", header, prefix, parts, timestamp: { header: clock, maxAgeMs, isSigned } };
}

function readTemplate(field: Field, template: string): SignedPart[] {
  const parts = template.split(PLACEHOLDER).map((piece, at): SignedPart => {
    if (at % 2 === 0) {
      const [unknown] = /\{[\w:-]+\}/.exec(piece) ?? [];
      if (unknown) field.problem(`has ${unknown}; it takes {raw_body} and {header:Name}`);
      return { text: piece };
    }
    if (piece === "raw_body") return "body";
    const header = piece.slice("header:".length).toLowerCase();
    if (!HEADER_NAME.test(header)) field.problem(`has {${piece}}, which names no header`);
    return { header };
  });
  if (!parts.includes("body")) field.problem("needs {raw_body}, or anyone could change the body");
  return parts;
}

function readHeaderName(field: Field): string | undefined {
  if (field.text === undefined) return field.problem("is required");
  return HEADER_NAME.test(field.text)
    ? field.text.toLowerCase()
    : field.problem("must be a header's name");
}
