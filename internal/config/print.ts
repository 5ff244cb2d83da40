import { isJsonObject, type JsonValue } from "../../sdk/json.js";
import { toRedactedJson } from "./redact.js";
import { CONFIG_SCHEMA } from "./schema/index.js";
import type { Node } from "./tree.js";
import type { ServerConfig } from "./types.js";

interface Defaults {
  readonly description?: string;
  readonly default?: JsonValue;
  readonly properties?: Readonly<Record<string, Defaults>>;
}

/** The merged config in the shape of a file, with the server's defaults and without secrets. */
export function printableConfig(tree: Node, { public: { host } }: ServerConfig): JsonValue {
  // This default depends on the rest of the config, so the schema cannot hold it.
  const listener = { properties: { public: { properties: { host: { default: host } } } } };
  const json = withDefaults({ properties: { server: listener } }, toRedactedJson(tree));
  return withDefaults(CONFIG_SCHEMA, json) ?? {};
}

function withDefaults(schema: Defaults, value: JsonValue | undefined): JsonValue | undefined {
  if (!schema.properties) return value ?? schema.default;
  const filled = isJsonObject(value) ? { ...value } : {};
  for (const [key, property] of Object.entries(schema.properties)) {
    const child = withDefaults(property, filled[key]);
    if (child !== undefined) filled[key] = child;
  }
  return Object.keys(filled).length > 0 ? filled : value;
}
