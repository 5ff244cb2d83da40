import { isJsonObject, type JsonObject } from "../../sdk/json.js";
import type { CatalogOperation } from "./plugin.js";

/** The flat view of an operation's input, which callers get beside its schema. */
export type Parameters = NonNullable<CatalogOperation["parameters"]>;

const JSON_TYPES = new Set(["string", "number", "integer", "boolean", "object", "array"]);

export function schemaOf(parameters: Parameters): JsonObject {
  const properties = parameters.map(({ name, type, description }) => [
    name,
    { ...(JSON_TYPES.has(type) && { type }), ...(description && { description }) },
  ]);
  const required = parameters.filter((parameter) => parameter.required).map(({ name }) => name);
  return { type: "object", properties: Object.fromEntries(properties), required };
}

export function parametersOf({ properties, required }: JsonObject): Parameters {
  return Object.entries(isJsonObject(properties) ? properties : {}).map(([name, property]) => {
    const { type, description, default: fallback } = isJsonObject(property) ? property : {};
    return {
      name,
      type: String([type].flat().find((one) => one && one !== "null") ?? "any"),
      description: typeof description === "string" ? description : undefined,
      required: Array.isArray(required) && required.includes(name),
      default: fallback,
    };
  });
}
