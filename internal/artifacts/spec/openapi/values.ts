// A document is anyone's JSON. These take from it what has the expected type, and ignore the rest.
import { isJsonObject, type JsonObject, type JsonValue } from "../../../../sdk/json.js";

type Found = JsonValue | undefined;

export const objectOf = (value: Found): JsonObject => (isJsonObject(value) ? value : {});

export const listOf = (value: Found): JsonValue[] => (Array.isArray(value) ? value : []);

/** Undefined for an empty text, too. */
export const textOf = (value: Found): string | undefined =>
  typeof value === "string" && value !== "" ? value : undefined;

export const textsOf = (value: Found): string[] =>
  listOf(value).filter((item) => typeof item === "string");

export const flagOf = (value: Found): boolean | undefined =>
  typeof value === "boolean" ? value : undefined;
