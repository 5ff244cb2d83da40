import { GestaltError } from "../../../sdk/errors.js";
import type { JsonObject, JsonValue } from "../../../sdk/json.js";
import type { PluginSpec } from "../../artifacts/index.js";
import type { UpstreamCredential } from "../../connections/credential.js";
import { encodeBody } from "./body.js";
import { type HttpBody, type HttpParameter, isSafe, type RequestShape } from "./operation.js";
import { fixedHeaders, type HttpRequest } from "./send.js";
import { headerTextOf, type Pair, pairsOf, pathTextOf, queryOf } from "./styles.js";
import { badField, headerValue, own, percentEncoded } from "./text.js";
import { fillUrl, fixedValue, type GivenValue, joinUrl } from "./url.js";

export interface Call {
  readonly method: string;
  readonly shape: RequestShape;
  readonly input: JsonObject;
  readonly idempotencyKey: string | undefined;
}

type Spec = Pick<PluginSpec, "headers" | "managedPath">;
type Credential = Pick<UpstreamCredential, "headers" | "query" | "params">;

const ANY_JSON: HttpBody = {
  encoding: "json",
  mediaType: "application/json",
  required: false,
  from: {},
};
const USUAL_ACCEPT = "application/json, */*;q=0.8";
/** Rails, Laravel and others take this field for the request's method. */
const METHOD_OVERRIDE = "_method";

const isFixed = (field: string) => badField(field, "sets what the plugin or its connection fixes");

/** The request for a call, without what `sendRequest` adds. Bad input is `invalid_argument`. */
export function requestOf(call: Call, spec: Spec, credential: Credential): HttpRequest {
  const { method, shape, input } = call;
  const template = joinUrl(shape.baseUrl, shape.path);
  const others = othersOf(shape, input);
  const inPath = new Map<string, GivenValue>();
  for (const [field] of others) if (template.includes(`{${field}}`)) throw isFixed(field);
  for (const parameter of shape.parameters.filter((one) => one.in === "path")) {
    const { name, field } = parameter;
    const value = own(input, field) ?? undefined;
    if (fixedValue(name, spec, credential) !== undefined) {
      if (value !== undefined) throw isFixed(field);
    } else if (value === undefined) throw badField(field, "is required");
    else inPath.set(name, { field, text: pathTextOf(parameter, value) });
  }
  const url = fillUrl(template, spec, credential, inPath);

  const given = (place: HttpParameter["in"]) =>
    shape.parameters.flatMap((parameter): Given[] => {
      const value = own(input, parameter.field);
      return parameter.in === place && value !== undefined ? [[parameter, value]] : [];
    });
  const inQuery = [...given("query"), ...(shape.others === "query" ? others.map(asQuery) : [])];
  const taken = [...url.searchParams.keys(), ...Object.keys(credential.query)];
  url.search = [url.search.slice(1), queryOf(freePairs(inQuery, taken))].filter(Boolean).join("&");

  const inBody = shape.others === "body" ? others : [];
  const body = encodeBody(shape.body ?? ANY_JSON, input, inBody);
  const headers = new Map([["accept", shape.accept ?? USUAL_ACCEPT]]);
  if (call.idempotencyKey)
    headers.set("idempotency-key", headerValue(call.idempotencyKey, "Idempotency-Key"));
  const fixed = fixedHeaders(spec, credential);
  for (const [parameter, value] of given("header")) {
    const name = parameter.name.toLowerCase();
    if (fixed.has(name)) throw isFixed(parameter.field);
    const text = headerTextOf(parameter, value);
    if (text !== undefined) headers.set(name, text);
  }
  if (body && (!headers.has("content-type") || shape.body?.encoding === "multipart"))
    headers.set("content-type", body.contentType);

  const fixedCookies = fixed.get("cookie")?.match(/(?<=^|;\s*)[^\s=;]+/g) ?? [];
  const cookies = freePairs(given("cookie"), fixedCookies).map(
    ([name, value]) => `${percentEncoded(name)}=${value}`,
  );
  if (cookies.length > 0)
    headers.set("cookie", [headers.get("cookie") ?? [], cookies].flat().join("; "));
  const safe = isSafe(method);
  return { url, method, headers: Object.fromEntries(headers), body: body?.content, safe };
}

type Given = readonly [HttpParameter, JsonValue];

/** The fields of the input that the shape does not name. */
function othersOf(shape: RequestShape, input: JsonObject): [string, JsonValue][] {
  const from = shape.body?.from ?? {};
  const known = [
    ...shape.parameters.map(({ field }) => field),
    ...(typeof from === "string" ? [from] : Object.values(from)),
  ];
  const others = Object.entries(input).filter(
    ([field]) => !known.includes(field) && !shape.withheld?.includes(field),
  );
  const [unknown] = others.find(([field]) => !shape.others || field === METHOD_OVERRIDE) ?? [];
  if (unknown === undefined) return others;
  const fields = known.length > 0 ? `; the fields are ${known.join(", ")}` : "";
  throw new GestaltError(
    "invalid_argument",
    `unknown field ${JSON.stringify(unknown.slice(0, 200))}${fields}`,
  );
}

function asQuery([field, value]: readonly [string, JsonValue]): Given {
  return [{ field, name: field, in: "query", ...usualStyleOf(value) }, value];
}

/** For a value that nothing describes. An object's keys must not pass for other parameters. */
const usualStyleOf = (value: JsonValue) =>
  ({
    style: typeof value === "object" && value && !Array.isArray(value) ? "deepObject" : "form",
    explode: true,
  }) as const;

/** Refuses a name that a server might read as one of `taken`: `KEY` or `key[]` for `key`. */
function freePairs(given: readonly Given[], taken: readonly string[]): Pair[] {
  const stem = (name: string) => `${name.trim().toLowerCase()}[`;
  const stems = taken.map(stem);
  return given.flatMap(([parameter, value]) => {
    const pairs = pairsOf(parameter, value);
    for (const name of pairs.map(([one]) => stem(one))) {
      if (name === stem(METHOD_OVERRIDE) && parameter.name !== METHOD_OVERRIDE)
        throw badField(parameter.field, `must not have the key "${METHOD_OVERRIDE}"`);
      if (stems.some((other) => name.startsWith(other) || other.startsWith(name)))
        throw isFixed(parameter.field);
    }
    return pairs;
  });
}
