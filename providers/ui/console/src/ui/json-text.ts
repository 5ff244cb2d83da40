import type { JsonObject, JsonValue } from "gestaltd/client";

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{[]\s*[}\]]|[{}[\],:]|[^\s"{}[\],:]+/g;
/** Past this, indenting would take room that grows with the square of the depth. */
const MAX_INDENT = 32;

export const isObject = (value: unknown): value is JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value);

function isKept(number: string): boolean {
  const parsed = Number(number);
  if (!Number.isFinite(parsed)) return false;
  return !/^-?\d+$/.test(number) || parsed === 0 || String(parsed) === number;
}

/** Like `JSON.parse`, but it throws where that would turn a long integer into another. */
export function parseExactly(text: string): JsonValue {
  let value: JsonValue;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new Error(`This is not valid JSON. ${error instanceof Error ? error.message : ""}`);
  }
  for (const [token] of text.matchAll(TOKEN)) {
    if (/^-?\d/.test(token) && !isKept(token))
      throw new Error(
        `${token.slice(0, 40)} is too large to keep exactly. Send it as a string, in JSON.`,
      );
  }
  return value;
}

/** Lays out JSON without parsing it, so that every number keeps its digits. Other text is unchanged. */
export function indented(text: string): string {
  try {
    JSON.parse(text);
  } catch {
    return text;
  }
  let depth = 0;
  const line = (step: number) => {
    depth += step;
    return `\n${"  ".repeat(Math.min(depth, MAX_INDENT))}`;
  };
  return Array.from(text.matchAll(TOKEN), ([token]) => {
    if (token === "{" || token === "[") return token + line(1);
    if (token === "}" || token === "]") return line(-1) + token;
    if (token === ",") return token + line(0);
    if (token === ":") return ": ";
    return /^[{[]/.test(token) ? token.replace(/\s/g, "") : token;
  }).join("");
}
