import type { JsonObject, JsonValue } from "gestaltd/client";
import { UsageError } from "../usage-error.js";

/** The input that `-p key=text` and `-p key:=json` spell. A repeated key makes a list. */
export function parseParams(params: readonly string[]): JsonObject {
  const values = new Map<string, JsonValue[]>();
  for (const param of params) {
    const [, key, colon, text = ""] = /^([^=]*?)(:?)=(.*)$/s.exec(param) ?? [];
    if (!key) throw new UsageError(`-p ${param}: expected key=text or key:=json`);
    values.set(key, [...(values.get(key) ?? []), colon ? parseValue(key, text) : text]);
  }
  return Object.fromEntries(
    [...values].map(([key, list]) => [key, list.length === 1 ? (list[0] ?? null) : list]),
  );
}

function parseValue(key: string, text: string): JsonValue {
  try {
    return JSON.parse(text);
  } catch {
    throw new UsageError(`-p ${key}:= must be followed by JSON; for text, write ${key}=…`);
  }
}
