import { DURATION_PATTERN } from "../../../sdk/duration.js";

/** A map that refuses the fields it does not list. */
export function fields<const Properties extends object>(
  description: string,
  properties: Properties,
) {
  return { type: "object", description, additionalProperties: false, properties } as const;
}

export function text(description: string) {
  return { type: "string", description } as const;
}

export function filledText(description: string) {
  return { type: "string", description, minLength: 1 } as const;
}

export function names(description: string) {
  return { type: "array", description, items: { type: "string" }, uniqueItems: true } as const;
}

export function duration<const Default extends string>(description: string, fallback: Default) {
  return {
    type: "string",
    description,
    default: fallback,
    pattern: DURATION_PATTERN,
    patternErrorMessage: "must be a duration with a unit, such as 500ms, 30s or 1h30m",
  } as const;
}

export function entries<const Entry extends object>(description: string, entry: Entry) {
  return {
    type: "object",
    description,
    propertyNames: {
      pattern: "^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$",
      patternErrorMessage:
        'must be at most 64 letters, digits, "_" and "-", and start with a letter or digit',
    },
    additionalProperties: entry,
  } as const;
}

export const isDefault = {
  type: "boolean",
  description: "Chooses this entry where several of its kind exist and none is named.",
} as const;

export function flag(description: string) {
  return { type: "boolean", description } as const;
}

export function textMap(description: string) {
  return { type: "object", description, additionalProperties: { type: "string" } } as const;
}
