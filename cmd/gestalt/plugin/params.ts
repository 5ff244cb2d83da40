import type { JsonObject, JsonValue } from "gestaltd/client";
import { readInputFile } from "../input-file.js";
import type { Terminal } from "../terminal/terminal.js";
import { UsageError } from "../usage-error.js";

export interface InputFlags {
  param?: string[];
  inputFile?: string;
}

/** `-p` laid over `--input-file`. Undefined if neither was given. */
export async function readInput(
  { param, inputFile }: InputFlags,
  terminal: Terminal,
): Promise<JsonObject | undefined> {
  const params = param && parseParams(param);
  if (inputFile === undefined) return params;
  return { ...(await readInputFile<JsonObject>(inputFile, terminal.stdin)), ...params };
}

/** The input that `-p key=text` and `-p key:=json` spell. A repeated key makes a list. */
export function parseParams(params: readonly string[], flag = "-p"): JsonObject {
  const values = new Map<string, JsonValue[]>();
  for (const param of params) {
    const [, key, colon, text = ""] = /^([^=]*?)(:?)=(.*)$/s.exec(param) ?? [];
    if (!key) throw new UsageError(`${flag} ${param}: expected key=text or key:=json`);
    values.set(key, [...(values.get(key) ?? []), colon ? parseValue(flag, key, text) : text]);
  }
  return Object.fromEntries(
    [...values].map(([key, list]) => [key, list.length === 1 ? (list[0] ?? null) : list]),
  );
}

function parseValue(flag: string, key: string, text: string): JsonValue {
  try {
    return JSON.parse(text);
  } catch {
    throw new UsageError(`${flag} ${key}:= must be followed by JSON; for text, write ${key}=…`);
  }
}
