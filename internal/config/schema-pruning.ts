import type { AnySchema } from "ajv";
import type { Node } from "./tree.js";

const HOLDS_SCHEMAS = new Set([
  ...["additionalProperties", "items", "allOf", "anyOf", "oneOf"],
  ...["not", "if", "then", "else"],
]);

/** Every key of a document, at any depth. */
export function keysIn(node: Node): string[] {
  if (node.type === "scalar") return [];
  if (node.type === "list") return node.items.flatMap(keysIn);
  return [...node.entries].flatMap(([key, child]) => [key, ...keysIn(child)]);
}

/**
 * A schema that says the same of any document with only these keys, and is far quicker to compile:
 * every other property keeps its name and loses its rules.
 */
export function pruneSchema(schema: AnySchema, keys: ReadonlySet<string>): AnySchema {
  // Such a reference may lead into a property.
  if (/"\$ref":"(?!#\/(definitions|\$defs)\/)/.test(JSON.stringify(schema))) return schema;
  const mapValues = (map: object, change: (key: string, value: unknown) => unknown) =>
    Object.fromEntries(Object.entries(map).map(([key, value]) => [key, change(key, value)]));
  const pruneRules = (rules: object) =>
    mapValues(rules, (keyword, value) => {
      if (HOLDS_SCHEMAS.has(keyword)) return prune(value);
      if (keyword !== "properties" || !isObject(value)) return value;
      return mapValues(value, (key, inner) => (keys.has(key) ? prune(inner) : true));
    });
  const prune = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(prune);
    return isObject(value) ? pruneRules(value) : value;
  };
  return isObject(schema) ? pruneRules(schema) : schema;
}

const isObject = (value: unknown): value is object => typeof value === "object" && value !== null;
