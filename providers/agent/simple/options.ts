import type { LanguageModelV3CallOptions } from "@ai-sdk/provider";
import { GestaltError, type JsonObject } from "gestaltd/sdk";
import type { Endpoint } from "./endpoints.js";
import { isObject } from "./json-object.js";
import { VENDORS } from "./vendors.js";

export type ModelOptions = Omit<LanguageModelV3CallOptions, "prompt">;

/**
 * The vendor options that a caller may set. Among the rest are some that name another server or
 * key, pick another model, or read what the vendor has stored for other callers.
 */
const CALLERS_OPTIONS: readonly string[] = [
  "disableParallelToolUse",
  "effort",
  "parallelToolCalls",
  "reasoningEffort",
  "reasoningSummary",
  "textVerbosity",
  "thinking",
];

/** The operator's `providerOptions`, under those of the caller's that a caller may set. */
export function modelOptions(
  operators: JsonObject,
  callers: JsonObject,
  endpoint: Pick<Endpoint, "prefix" | "api"> | undefined,
): ModelOptions {
  const merged = { ...operators, ...callers };
  const number = (name: string) => {
    const value = merged[name] ?? undefined;
    if (value === undefined || typeof value === "number") return value;
    throw wrongType(name, "a number");
  };
  const stopSequences = merged.stopSequences ?? undefined;
  if (stopSequences !== undefined && !isStrings(stopSequences)) {
    throw wrongType("stopSequences", "a list of strings");
  }
  const sampling = {
    temperature: number("temperature"),
    topP: number("topP"),
    topK: number("topK"),
    presencePenalty: number("presencePenalty"),
    frequencyPenalty: number("frequencyPenalty"),
    seed: number("seed"),
    maxOutputTokens: number("maxOutputTokens"),
    stopSequences,
  };
  if (!endpoint) return sampling;

  const { optionsKey, defaultOptions } = VENDORS[endpoint.api];
  const allowed = Object.entries(section(callers, endpoint.prefix)).filter(([name]) =>
    CALLERS_OPTIONS.includes(name),
  );
  const vendors = {
    ...defaultOptions,
    ...section(operators, endpoint.prefix),
    ...Object.fromEntries(allowed),
  };
  return { ...sampling, providerOptions: { [optionsKey]: vendors } };
}

function section(options: JsonObject, prefix: string): JsonObject {
  const value = options[prefix] ?? {};
  if (isObject(value)) return value;
  throw wrongType(prefix, "an object");
}

function isStrings(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === "string");
}

function wrongType(name: string, expected: string): GestaltError {
  return new GestaltError("invalid_argument", `providerOptions.${name} must be ${expected}`);
}
