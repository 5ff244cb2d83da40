import type { JsonValue } from "../../../sdk/json.js";
import type { HttpParameter, Style } from "../http/operation.js";

const DELIMITED = ["spaceDelimited", "pipeDelimited", "tabDelimited"] as const;

/** The styles that each place can have. The first is its default. */
const STYLES = {
  path: ["simple", "label", "matrix", ...DELIMITED, "json"],
  query: ["form", ...DELIMITED, "deepObject", "json"],
  header: ["simple", ...DELIMITED, "json"],
  cookie: ["form", "json"],
} as const satisfies Record<HttpParameter["in"], readonly Style[]>;

/** Undefined unless `written` is a style of that place. */
export const styleOf = (written: JsonValue | undefined, place: HttpParameter["in"]) =>
  STYLES[place].find((style) => style === written);

export const usualStyleOf = (place: HttpParameter["in"]): Style => STYLES[place][0];
