import { isJsonObject } from "../../sdk/json.js";

/**
 * `value` without the optional fields that say nothing: those that `schema` marks `readOnly`, and
 * the zero values that clients send for "unset". Free-form objects, which are a user's data, stay
 * as they are, and so does whatever the schema is about to refuse.
 */
export function withoutUnset(schema: unknown, value: unknown): unknown {
  if (!isJsonObject(schema)) return value;
  const { properties, required, items } = schema;
  if (Array.isArray(value)) return value.map((item) => withoutUnset(items, item));
  if (!isJsonObject(properties) || !isJsonObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).flatMap(([name, field]): [string, unknown][] => {
      if (!Object.hasOwn(properties, name)) return [[name, field]];
      const optional = !(Array.isArray(required) && required.includes(name));
      if (optional && isUnset(properties[name], field)) return [];
      return [[name, withoutUnset(properties[name], field)]];
    }),
  );
}

function isUnset(schema: unknown, value: unknown): boolean {
  const { readOnly, minimum } = isJsonObject(schema) ? schema : {};
  return readOnly === true || value === "" || value === null || (value === 0 && minimum === 1);
}
