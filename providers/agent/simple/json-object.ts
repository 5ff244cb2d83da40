import type { JsonObject } from "gestaltd/sdk";

/** Nothing deeper crosses the provider protocol. */
const MAX_DEPTH = 64;

export type Parsed =
  | { readonly value: JsonObject; readonly problem?: undefined }
  | { readonly value?: undefined; readonly problem: string };

/** The object that a model or a person wrote, or what is wrong with it. */
export function parseObject(text: string): Parsed {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    return { problem: `not valid JSON (${error instanceof Error ? error.message : error})` };
  }
  if (!isObject(value)) return { problem: "not a JSON object" };
  if (nestsDeeper(value, MAX_DEPTH)) return { problem: `nested deeper than ${MAX_DEPTH} levels` };
  return { value };
}

/** Some models write nothing at all for a tool that takes no arguments. */
export function parseArguments(text: string): Parsed {
  return parseObject(text.trim() || "{}");
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function nestsDeeper(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth === 0 || Object.values(value).some((child) => nestsDeeper(child, depth - 1));
}
