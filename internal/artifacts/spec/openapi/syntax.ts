import { messageOf } from "../../../../sdk/errors.js";
import type { JsonValue } from "../../../../sdk/json.js";
import { fault } from "./document.js";

const MAX_DEPTH = 256;
/** What YAML may grow to through its aliases. */
const MAX_VALUES = 10_000_000;

/** Parses JSON or YAML. `name` is for messages. */
export async function parseText(text: string, name: string): Promise<JsonValue> {
  if (/^\s*</.test(text)) throw fault(`${name} is HTML or XML, and must be JSON or YAML`);
  let jsonError: unknown;
  try {
    if (/^\s*[{[]/.test(text)) return JSON.parse(text);
  } catch (error) {
    jsonError = error;
  }
  try {
    return await parseYaml(text);
  } catch (error) {
    // The further lines quote the file.
    const [why] = messageOf(jsonError ?? error).split("\n");
    throw fault(`${name} is not valid ${jsonError ? "JSON" : "YAML"}: ${why}`);
  }
}

/** The config's parser keeps positions, which makes it too slow for documents of this size. */
async function parseYaml(text: string): Promise<JsonValue> {
  const { load, CORE_SCHEMA, mergeTag } = await import("js-yaml");
  const schema = CORE_SCHEMA.withTags(mergeTag);
  const parsed = load(text, { schema, json: true, maxDepth: MAX_DEPTH }) ?? null;
  if (isBounded(parsed)) return parsed;
  throw fault("its aliases contain themselves, or expand to too much");
}

/** The core schema gives only what JSON has, but an alias can make that endless. */
function isBounded(parsed: unknown): parsed is JsonValue {
  const sizes = new Map<object, number>();
  const sizeOf = (value: unknown): number => {
    if (typeof value !== "object" || value === null) return 1;
    let size = sizes.get(value);
    if (size === undefined) {
      sizes.set(value, Infinity);
      size = Object.values(value).reduce<number>((sum, child) => sum + sizeOf(child), 1);
      sizes.set(value, size);
    }
    return size;
  };
  return sizeOf(parsed) <= MAX_VALUES;
}
