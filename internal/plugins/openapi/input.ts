import type { JsonObject } from "../../../sdk/json.js";
import type { ApiDocument } from "../../artifacts/spec/openapi/document.js";
import { isJsonType } from "../../artifacts/spec/openapi/request.js";
import type { ApiOperation, ApiParameter } from "../../artifacts/spec/openapi/types.js";
import type { HttpParameter, RequestShape } from "../http/operation.js";
import { planBody, type Wanted } from "./body.js";
import { SchemaWriter } from "./schema-writer.js";
import { styleOf, usualStyleOf } from "./styles.js";

const PLACES = ["path", "query", "body", "header", "cookie"] as const;
const MAX_NAME = 64;

interface Placed extends Wanted {
  readonly in: (typeof PLACES)[number];
}

export interface Input {
  readonly schema: JsonObject;
  readonly shape: RequestShape;
}

/** What a caller gives to an operation, and where each field of that goes. */
export function inputOf(document: ApiDocument, operation: ApiOperation): Input {
  const { baseUrl, path, parameters } = operation;
  const plan = operation.body && planBody(document, operation.body);
  const inBody = plan?.fields.map((field): Placed => ({ ...field, in: "body" })) ?? [];
  const names = fieldNames([...parameters, ...inBody]);
  const fieldOf = (value: Placed) => names.get(value) ?? value.name;

  const from = inBody.map((value) => [value.name, fieldOf(value)] as const);
  const shape: RequestShape = {
    ...{ baseUrl, path },
    parameters: parameters.map((parameter) => httpParameterOf(parameter, fieldOf(parameter))),
    body: plan && {
      ...{ encoding: plan.encoding, mediaType: plan.mediaType, required: plan.required },
      from: plan.isFlat ? Object.fromEntries(from) : (from[0]?.[1] ?? "body"),
      parts: plan.parts,
    },
    accept: acceptOf(operation.replyTypes),
    others: plan?.isOpen ? "body" : undefined,
  };
  return { shape, schema: schemaOf(document, [...parameters, ...inBody], fieldOf, !!plan?.isOpen) };
}

function schemaOf(
  document: ApiDocument,
  values: readonly Placed[],
  fieldOf: (value: Placed) => string,
  isOpen: boolean,
): JsonObject {
  const writer = new SchemaWriter(document);
  const properties = values.map((one) => [fieldOf(one), writer.add(one.schema, one.description)]);
  const $defs = writer.finish();
  const required = values.filter((value) => value.required).map(fieldOf);
  return {
    type: "object",
    properties: Object.fromEntries(properties),
    ...(required.length > 0 && { required }),
    additionalProperties: isOpen,
    ...(Object.keys($defs).length > 0 && { $defs }),
  };
}

/**
 * A field has its value's name, in the characters that model vendors take. Where two would have one
 * name, the later of `PLACES` gets its place as a prefix. A name that needs no change is never displaced.
 */
function fieldNames(values: readonly Placed[]): Map<Placed, string> {
  const ordered = PLACES.flatMap((place) => values.filter((value) => value.in === place));
  const names = new Map<Placed, string>();
  const taken = new Set(["", "__proto__"]);
  const offer = (nameOf: (value: Placed) => string) => {
    for (const value of ordered) {
      const name = names.has(value) ? "" : nameOf(value);
      if (taken.has(name)) continue;
      taken.add(name);
      names.set(value, name);
    }
  };
  const placed = (value: Placed) => plain(`${value.in} ${value.name}`);
  offer(({ name }) => (plain(name) === name ? name : ""));
  offer(({ name }) => plain(name));
  offer(placed);
  for (let count = 2; names.size < values.length; count++)
    offer((value) => `${placed(value).slice(0, MAX_NAME - 8)}_${count}`);
  return names;
}

/** `filter[tag]` becomes `filter_tag`. */
const plain = (name: string) =>
  name
    .split(/[^\w.-]+/)
    .filter(Boolean)
    .join("_")
    .slice(0, MAX_NAME);

function httpParameterOf(parameter: ApiParameter, field: string): HttpParameter {
  const { name, in: place, allowReserved } = parameter;
  const style = styleOf(parameter.style, place) ?? usualStyleOf(place);
  const explode = parameter.explode ?? (style === "form" || style === "deepObject");
  return { field, name, in: place, style, explode, allowReserved };
}

/** JSON if the operation has it. */
function acceptOf(replyTypes: readonly string[]): string | undefined {
  const types = replyTypes.filter((type) => /^[\w.+-]+\/[\w.+-]+(;[\x20-\x7e]*)?$/.test(type));
  if (types.includes("application/json")) return "application/json";
  return types.find(isJsonType) ?? (types.slice(0, 8).join(", ") || undefined);
}
