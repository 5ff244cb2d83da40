import type { JsonObject, JsonValue } from "gestaltd/sdk";

const MAX_DEPTH = 16;

/** A field of something that an agent sent and nothing has checked. */
export function fieldOf(value: unknown, ...path: string[]): unknown {
  return path.reduce(
    (parent, name) =>
      typeof parent === "object" && parent !== null ? Reflect.get(parent, name) : undefined,
    value,
  );
}

export function cut(text: string, characters: number): string {
  if (text.length <= characters) return text;
  const kept = text.slice(0, characters).replace(/[\ud800-\udbff]$/, "");
  return `${kept}… [${text.length - kept.length} more characters]`;
}

/** Any input as an event's `arguments`: itself if it fits, and otherwise the start of its JSON. */
export function argumentsOf(input: unknown, characters: number): JsonObject {
  if (input === undefined || input === null) return {};
  const json = JSON.stringify(input);
  if (json.length > characters) return { input: cut(json, characters) };
  const value: JsonValue = JSON.parse(json);
  if (!isShallow(value, MAX_DEPTH)) return { input: json };
  return isObject(value) ? value : { input: value };
}

const isObject = (value: JsonValue): value is JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value);

const isShallow = (value: unknown, depth: number): boolean =>
  typeof value !== "object" ||
  value === null ||
  (depth > 0 && Object.values(value).every((child) => isShallow(child, depth - 1)));
