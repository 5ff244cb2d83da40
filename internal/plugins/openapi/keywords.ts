import type { JsonObject, JsonValue } from "../../../sdk/json.js";
import { listOf, textOf } from "../../artifacts/spec/openapi/values.js";

const TYPES = ["string", "number", "integer", "boolean", "object", "array", "null"];
const COUNTS = ["minLength", "maxLength", "minItems", "maxItems", "minProperties", "maxProperties"];
const BOUNDS = [
  ["minimum", "exclusiveMinimum"],
  ["maximum", "exclusiveMaximum"],
] as const;
const MAX_DESCRIPTION = 1000;
const MAX_VALUE = 500;
/** Only a repeated group can take exponential time, which a caller could spend on the daemon's thread. */
const REPEATED_GROUP = /\)[*+{]/;

export const isNullable = (schema: JsonObject) =>
  schema.nullable === true || schema["x-nullable"] === true;

/** Empty where any type will do. */
export function typesOf({ type }: JsonObject): string[] {
  const written = [type].flat().map((one) => (one === "file" ? "string" : one));
  return TYPES.filter((one) => written.includes(one));
}

export function clipped(text: string, length = MAX_DESCRIPTION): string {
  const whole = text.trim();
  if (whole.length <= length) return whole;
  return `${whole.slice(0, length - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}

/** What describes a value and does not constrain it. */
export function notesOf(schema: JsonObject): JsonObject {
  const notes: JsonObject = {};
  for (const key of ["title", "description"]) {
    const text = textOf(schema[key]);
    if (text) notes[key] = clipped(text);
  }
  if (isSmall(schema.default)) notes.default = schema.default;
  if (schema.deprecated === true) notes.deprecated = true;
  return notes;
}

/** The keywords that hold no schema, in JSON Schema 2020-12. One that is malformed is left out. */
export function keywordsOf(schema: JsonObject): JsonObject {
  const own = typesOf(schema);
  const types = own.length > 0 && isNullable(schema) ? [...new Set([...own, "null"])] : own;
  const [first, second] = types;
  const out: JsonObject = { ...(first && { type: second ? types : first }), ...notesOf(schema) };
  const values = enumOf(schema, types);
  if (values.length > 0) out.enum = values;
  if (isSmall(schema.const) && !isNullable(schema)) out.const = schema.const;
  for (const key of ["format", "contentEncoding", "contentMediaType"]) {
    const text = textOf(schema[key]);
    if (text) out[key] = text;
  }
  for (const key of COUNTS) {
    const count = schema[key];
    if (isNumber(count) && Number.isInteger(count) && count >= 0) out[key] = count;
  }
  for (const [inclusive, exclusive] of BOUNDS) {
    const [bound, strict] = [schema[inclusive], schema[exclusive]];
    if (isNumber(bound)) out[strict === true ? exclusive : inclusive] = bound;
    if (isNumber(strict)) out[exclusive] = strict;
  }
  // In binary, 0.07 is no multiple of 0.01.
  const { multipleOf } = schema;
  if (isNumber(multipleOf) && Number.isInteger(multipleOf) && multipleOf > 0)
    out.multipleOf = multipleOf;
  if (schema.uniqueItems === true) out.uniqueItems = true;

  const pattern = textOf(schema.pattern);
  if (pattern && isCheckable(pattern)) out.pattern = pattern;
  else if (pattern && pattern.length <= MAX_VALUE)
    out.description = `${out.description ?? ""} It must match ${pattern}`.trim();
  return out;
}

/** YAML turns an unquoted `1` or `true` into what a string can never be. */
function enumOf(schema: JsonObject, types: readonly string[]): JsonValue[] {
  const [only] = types.filter((type) => type !== "null").length === 1 ? types : [];
  const values = listOf(schema.enum).map((value) =>
    only === "string" && typeof value !== "object" ? String(value) : value,
  );
  const fits = (value: JsonValue) =>
    only === "array"
      ? Array.isArray(value)
      : !only || typeof value === (only === "integer" ? "number" : only);
  if (!values.some(fits)) return [];
  return [...new Set(isNullable(schema) ? [...values, null] : values)];
}

function isCheckable(pattern: string): boolean {
  try {
    return !REPEATED_GROUP.test(new RegExp(pattern, "u").source);
  } catch {
    return false;
  }
}

const isNumber = (value: unknown): value is number => Number.isFinite(value);

const isSmall = (value: JsonValue | undefined): value is JsonValue =>
  value !== undefined && JSON.stringify(value).length <= MAX_VALUE;
