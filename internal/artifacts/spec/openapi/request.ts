import type { JsonObject, JsonValue } from "../../../../sdk/json.js";
import { placeholdersOf } from "../url.js";
import { type ApiDocument, fault } from "./document.js";
import { swaggerRequest } from "./swagger.js";
import type { ApiBody, ApiParameter } from "./types.js";
import { flagOf, objectOf, textOf } from "./values.js";

const PLACES = ["path", "query", "header", "cookie"] as const;
export const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
/** Those that OpenAPI says to ignore, and those that frame a request. */
const RESERVED_HEADERS =
  /^(accept(-encoding)?|(proxy-)?authorization|cookie|content-(type|length)|host|connection|transfer-encoding|upgrade|expect|te)$/i;
/** Of a body's media types, the best comes first. */
const PREFERRED = [
  /^application\/json\b/i,
  /json\b/i,
  /-urlencoded\b/i,
  /^multipart\/form-data\b/i,
];

export const isJsonType = (mediaType: string) => /^[^;]*[/+]json\s*(;|$)/i.test(mediaType);

/** What tells parameters apart. */
export const parameterKey = (place: string, name: string) =>
  `${place} ${place === "header" ? name.toLowerCase() : name}`;

/** An operation where its document has it. */
export interface Located {
  readonly method: string;
  readonly path: string;
  readonly item: JsonObject;
  readonly operation: JsonObject;
}

/** `hidden` has the `parameterKey` of each that the daemon fills. It throws what is wrong. */
export function readRequest(
  document: ApiDocument,
  { method, path, item, operation }: Located,
  hidden: ReadonlySet<string>,
): { parameters: ApiParameter[]; body: ApiBody | undefined } {
  const byKey = new Map<string, JsonObject>();
  const [shared, own] = [item.parameters ?? [], operation.parameters ?? []];
  if (!Array.isArray(shared) || !Array.isArray(own)) throw fault('its "parameters" is not a list');
  for (const written of shared.concat(own)) {
    const parameter = followDescribed(document, written);
    const name = textOf(parameter.name);
    if (!name) throw fault('a parameter has no "name"');
    byKey.set(parameterKey(String(parameter.in), name), parameter);
  }
  const placeholders = placeholdersOf(path);
  for (const name of placeholders)
    if (!byKey.has(parameterKey("path", name)))
      byKey.set(parameterKey("path", name), { name, in: "path", schema: { type: "string" } });

  for (const key of hidden) byKey.delete(key);
  const declared = [...byKey.values()];
  const request = document.isSwagger
    ? swaggerRequest(document.root, operation, declared)
    : { parameters: declared, requestBody: operation.requestBody };
  const parameters = request.parameters
    .map((parameter) => readParameter(document, parameter))
    .filter(({ in: place, name }) =>
      place === "path"
        ? placeholders.includes(name)
        : place !== "header" || !RESERVED_HEADERS.test(name),
    );
  const hasBody = request.requestBody && method !== "GET" && method !== "HEAD";
  const body = hasBody ? readBody(document, request.requestBody) : undefined;
  for (const { schema } of body ? [...parameters, body] : parameters) document.checkSchema(schema);
  return { parameters, body };
}

// This runs for every parameter at start-up, where spreading objects would cost more than all else.
function readParameter(document: ApiDocument, parameter: JsonObject): ApiParameter {
  const name = String(parameter.name);
  const [mediaType = "", media] = Object.entries(objectOf(parameter.content))[0] ?? [];
  // OpenAPI 3.2's whole query, as a form, is what an object in the query's usual style gives.
  const isWholeQuery = parameter.in === "querystring" && /-urlencoded\b/i.test(mediaType);
  const place = isWholeQuery ? "query" : PLACES.find((one) => one === parameter.in);
  if (!place)
    throw fault(`the parameter ${quoted(name)} is not in a path, query, header or cookie`);
  if (place === "header" && !HEADER_NAME.test(name))
    throw fault(`${quoted(name)} is not a header's name`);
  return {
    name,
    in: place,
    required: place === "path" || parameter.required === true,
    description: textOf(parameter.description),
    schema: parameter.schema ?? document.follow(media).schema ?? {},
    style: isJsonType(mediaType) ? "json" : textOf(parameter.style),
    explode: flagOf(parameter.explode),
    allowReserved: flagOf(parameter.allowReserved),
  };
}

const quoted = (text: string) => JSON.stringify(text.slice(0, 100));

function readBody(document: ApiDocument, written: JsonValue | undefined): ApiBody | undefined {
  const { content, required, description } = followDescribed(document, written);
  const types = Object.keys(objectOf(content));
  const best = PREFERRED.flatMap((pattern) => types.filter((type) => pattern.test(type)));
  const mediaType = best[0] ?? types[0];
  if (mediaType === undefined) return undefined;
  if (!/^[\x21-\x7e]+\/[\x20-\x7e]+$/.test(mediaType))
    throw fault(`${quoted(mediaType)} is not a media type`);
  const { schema, encoding } = document.follow(objectOf(content)[mediaType]);
  return {
    mediaType,
    required: flagOf(required),
    description: textOf(description),
    schema: schema ?? {},
    encoding: objectOf(encoding),
  };
}

/** A description beside a `$ref` takes the place of its target's. */
function followDescribed(document: ApiDocument, written: JsonValue | undefined): JsonObject {
  const target = document.follow(written);
  const description = textOf(objectOf(written).description);
  return target !== written && description ? { ...target, description } : target;
}
