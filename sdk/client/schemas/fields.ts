import type { FromSchema, JSONSchema } from "json-schema-to-ts";
import type { JsonObject, JsonValue } from "../../json.js";

/** Makes the free-form fields below read as JSON, where they would read as `unknown`. */
export type JsonFields = {
  deserialize: [
    { pattern: typeof jsonObject; output: JsonObject },
    { pattern: typeof anyJson; output: JsonValue },
  ];
};

/** The type of the values that a schema admits. */
export type Shape<Schema extends JSONSchema> = FromSchema<Schema, JsonFields>;

/** `Shape` for a type parameter. The condition keeps the compiler from expanding it too early. */
export type ShapeOf<Schema> = Schema extends JSONSchema ? Shape<Schema> : undefined;

export const text = { type: "string" } as const;
export const flag = { type: "boolean" } as const;
export const time = { type: "string", format: "date-time" } as const;
export const jsonObject = { type: "object", additionalProperties: true } as const;
export const anyJson = { description: "Any JSON value." } as const;
/** An id, a name or a key that a caller chooses. */
export const identifier = { type: "string", minLength: 1, maxLength: 256 } as const;

export const listOf = <const Items>(items: Items) => ({ type: "array", items }) as const;

export const oneOf = <const Values extends readonly string[]>(...values: Values) =>
  ({ type: "string", enum: values }) as const;

/** An object of these properties and no others. */
export const object = <const Properties, const Required extends readonly (keyof Properties)[] = []>(
  properties: Properties,
  ...required: Required
) => ({ type: "object", properties, required, additionalProperties: false }) as const;

export const paging = {
  limit: { type: "integer", minimum: 1, maximum: 1000, description: "100 unless given." },
  cursor: { ...identifier, description: "From the Link header of the page before." },
} as const;
