import { GestaltError } from "../../../sdk/errors.js";
import type { JsonValue } from "../../../sdk/json.js";

/** From here on JSON writes a number with an exponent, so nobody takes it for an exact one. */
const SMALLEST_WITH_EXPONENT = 1e21;

export const badField = (field: string, fault: string) =>
  new GestaltError("invalid_argument", `field ${JSON.stringify(field.slice(0, 200))} ${fault}`);

/** UTF-8 has no spelling for half a surrogate pair, and would put another character in its place. */
export function wellFormed(text: string, field: string): string {
  if (/\p{Surrogate}/u.test(text)) throw badField(field, "holds half of a surrogate pair");
  return text;
}

/** An integer beyond 2^53 was rounded when the input was parsed, and may now name something else. */
export function jsonOf(value: JsonValue, field: string): string {
  return JSON.stringify(value, (key, one: unknown) => {
    const size = typeof one === "number" ? Math.abs(one) : 0;
    if (size <= Number.MAX_SAFE_INTEGER || size >= SMALLEST_WITH_EXPONENT) return one;
    throw badField(field || key, "holds an integer beyond 2^53, which cannot be sent exactly");
  });
}

/** A string as it is, and anything else as JSON. */
export const textOf = (value: JsonValue, field: string): string =>
  typeof value === "string" ? wellFormed(value, field) : jsonOf(value, field);

/** Leaves only RFC 3986's unreserved characters as they are. The text must be well formed. */
export const percentEncoded = (text: string): string =>
  encodeURIComponent(text).replace(
    /[!'()*]/g,
    (one) => `%${one.charCodeAt(0).toString(16).toUpperCase()}`,
  );

export function headerValue(text: string, field: string): string {
  if (/^[\t\x20-\x7e\xa0-\xff]*$/.test(text)) return text;
  throw badField(field, "holds a character that a header cannot");
}

/** A property that the object itself has: `constructor` is a name like any other. */
export const own = <Value>(
  object: Readonly<Record<string, Value>> | undefined,
  name: string,
): Value | undefined => (object && Object.hasOwn(object, name) ? object[name] : undefined);
