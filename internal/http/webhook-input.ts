import { GestaltError } from "../../sdk/errors.js";
import { isJsonObject, type JsonObject } from "../../sdk/json.js";
import type { Input, Received, Webhook } from "../webhooks/index.js";
import { parseBody } from "./json-body.js";

const JSON_TYPE = /^application\/([\w.-]+\+)?json$/;
const FORM_TYPE = "application/x-www-form-urlencoded";

export const mediaTypesOf = ({ mediaTypes }: Webhook) =>
  mediaTypes ?? ["application/json", FORM_TYPE];

/** The query's fields, and over them the body's, since no signature covers the query. */
export function inputOf(webhook: Webhook, { headers, query, body }: Received): Input {
  const fromQuery = fieldsOf(query);
  if (body.length === 0) {
    if (webhook.needsBody) throw new GestaltError("invalid_argument", "this webhook needs a body");
    return { input: fromQuery, encoding: "text" };
  }
  const [given = ""] = String(headers["content-type"] ?? "application/json").split(";", 1);
  const type = given.trim().toLowerCase();
  checkType(webhook, type);
  if (type === FORM_TYPE)
    return {
      input: { ...fromQuery, ...fieldsOf(new URLSearchParams(textOf(body))) },
      encoding: "text",
    };
  const value = JSON_TYPE.test(type) ? (parseBody(body, type) ?? null) : textOf(body);
  return {
    input: { ...fromQuery, ...(isJsonObject(value) ? value : { body: value }) },
    encoding: "json",
  };
}

function checkType(webhook: Webhook, type: string): void {
  const taken = mediaTypesOf(webhook);
  const spellings = [type, `${type.split("/")[0]}/*`, "*/*"];
  if (JSON_TYPE.test(type)) spellings.push("application/json");
  if (spellings.some((one) => taken.includes(one))) return;
  throw new GestaltError("unsupported_media_type", `this webhook takes ${taken.join(" or ")}`);
}

/** A name that is repeated gives a list. */
function fieldsOf(params: URLSearchParams): JsonObject {
  const fields = new Map<string, string | string[]>();
  for (const [name, value] of params) {
    if (name === "__proto__")
      throw new GestaltError("invalid_argument", 'a field may not be named "__proto__"');
    const earlier = fields.get(name);
    if (Array.isArray(earlier)) earlier.push(value);
    else fields.set(name, earlier === undefined ? value : [earlier, value]);
  }
  return Object.fromEntries(fields);
}

function textOf(bytes: Buffer): string {
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    throw new GestaltError("invalid_argument", "the body is not valid UTF-8");
  }
}
