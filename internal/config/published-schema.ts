import { isJsonObject, type JsonObject, type JsonValue } from "../../sdk/json.js";
import { CONFIG_SCHEMA } from "./schema/index.js";

const DEFINITIONS: JsonObject = {
  placeholder: { type: "string", pattern: "\\$\\{" },
  secretRef: {
    type: "object",
    additionalProperties: false,
    required: ["secret"],
    properties: {
      secret: {
        type: "object",
        description: "A value that is read from a secrets provider at start-up.",
        additionalProperties: false,
        properties: {
          provider: { type: "string", description: "An entry of providers.secrets." },
          name: { type: "string", description: "The secret's name." },
        },
      },
    },
  },
  deferred: {
    anyOf: [
      { $ref: "#/definitions/placeholder" },
      { $ref: "#/definitions/secretRef" },
      { type: "null" },
    ],
  },
};

/**
 * The content of config.schema.json. An editor sees one file as it was typed, so here any field may
 * also be null, and any scalar a placeholder or a secret ref.
 */
export function publishedSchema(): JsonObject {
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "gestaltd config",
    ...asTyped(JSON.parse(JSON.stringify(CONFIG_SCHEMA))),
    definitions: DEFINITIONS,
  };
}

function asTyped(schema: JsonValue): JsonObject {
  if (!isJsonObject(schema)) return {};
  const { description, default: fallback, properties, additionalProperties, items } = schema;
  const result = { ...schema };
  if (isJsonObject(properties)) {
    result.properties = Object.fromEntries(
      Object.entries(properties).map(([key, property]) => [key, asTyped(property)]),
    );
  }
  if (isJsonObject(additionalProperties)) {
    result.additionalProperties = asTyped(additionalProperties);
  }
  if (items) result.items = asTyped(items);
  if (schema.type === "object" || schema.type === "array") {
    return { ...result, type: [schema.type, "null"] };
  }
  delete result.description;
  delete result.default;
  return {
    ...(description === undefined ? {} : { description }),
    ...(fallback === undefined ? {} : { default: fallback }),
    anyOf: [result, { $ref: "#/definitions/deferred" }],
  };
}
