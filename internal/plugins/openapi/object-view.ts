import type { JsonObject, JsonValue } from "../../../sdk/json.js";
import type { ApiDocument } from "../../artifacts/spec/openapi/document.js";
import { listOf, objectOf, textsOf } from "../../artifacts/spec/openapi/values.js";
import { typesOf } from "./keywords.js";

/** What a schema says of an object, together with all that it includes by `$ref` and `allOf`. */
export interface ObjectView {
  /** False if it has a type, and that is another. */
  readonly mayBeObject: boolean;
  /** Every schema that each property is given. */
  readonly properties: ReadonlyMap<string, readonly JsonValue[]>;
  readonly required: ReadonlySet<string>;
  /** What the server sets. These are in neither `properties` nor `required`. */
  readonly readOnly: ReadonlySet<string>;
  readonly isClosed: boolean;
  /** The members of each `oneOf` and `anyOf`. */
  readonly alternatives: readonly JsonValue[];
}

/** A schema and all that it includes, each once, in the order of the document. */
export function partsOf(document: ApiDocument, schema: JsonValue): JsonObject[] {
  const parts = new Set<JsonObject>();
  const open = [schema];
  while (open.length > 0) {
    const part = objectOf(open.pop());
    if (parts.has(part)) continue;
    parts.add(part);
    for (const included of listOf(part.allOf).toReversed()) open.push(included);
    if (typeof part.$ref === "string") open.push(document.target(part.$ref));
  }
  return [...parts];
}

export function viewOf(document: ApiDocument, schema: JsonValue): ObjectView {
  const parts = partsOf(document, schema);
  const properties = new Map<string, JsonValue[]>();
  const readOnly = new Set<string>();
  for (const [name, own] of parts.flatMap((part) => Object.entries(objectOf(part.properties)))) {
    properties.set(name, [...(properties.get(name) ?? []), own]);
    if (partsOf(document, own).some((part) => part.readOnly === true)) readOnly.add(name);
  }
  for (const name of readOnly) properties.delete(name);
  const required = parts.flatMap((part) => textsOf(part.required));
  return {
    mayBeObject: parts.map(typesOf).every((types) => !types[0] || types.includes("object")),
    properties,
    required: new Set(required.filter((name) => !readOnly.has(name))),
    readOnly,
    isClosed: parts.some((part) => part.additionalProperties === false && !part.patternProperties),
    alternatives: parts.flatMap(({ oneOf, anyOf }) => [...listOf(oneOf), ...listOf(anyOf)]),
  };
}
