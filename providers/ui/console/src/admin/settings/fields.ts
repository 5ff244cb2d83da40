import type { JsonValue } from "gestaltd/client";

export interface Setting {
  readonly path: string;
  readonly value: string;
}

const isNested = (value: JsonValue) => typeof value === "object" && value !== null;

/** Each value of a config by its path. A list of plain values stays whole. */
export function settingsIn(value: JsonValue, path: string): Setting[] {
  if (Array.isArray(value)) {
    if (value.some(isNested)) return value.flatMap((one, at) => settingsIn(one, `${path}[${at}]`));
  } else if (isNested(value) && Object.keys(value).length > 0) {
    return Object.entries(value).flatMap(([key, one]) =>
      settingsIn(one, key.includes(".") ? `${path}[${JSON.stringify(key)}]` : `${path}.${key}`),
    );
  }
  return [{ path, value: typeof value === "string" && value ? value : JSON.stringify(value) }];
}

/** Whether every word of the search is in its path or its value, in any case. */
export function matches({ path, value }: Setting, search: string): boolean {
  const text = `${path} ${value}`.toLowerCase();
  return search
    .toLowerCase()
    .split(/\s+/)
    .every((word) => text.includes(word));
}
