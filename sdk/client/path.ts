import { GestaltError } from "../errors.js";

/** A tag for paths, in which every value stays one segment. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  return String.raw({ raw: parts }, ...values.map(segment));
}

/** URL parsers resolve `.` and `..` even when percent-encoded, so those cannot be sent at all. */
function segment(value: string): string {
  if (/^\.{0,2}$|\p{Surrogate}/u.test(value)) {
    throw new GestaltError("invalid_argument", `${JSON.stringify(value)} is not an id or a name`);
  }
  return encodeURIComponent(value);
}
