import { isJsonObject, type JsonValue } from "../../../sdk/json.js";
import type { HttpParameter } from "./operation.js";
import { badField, headerValue, jsonOf, percentEncoded, textOf, wellFormed } from "./text.js";

export type Styled = Omit<HttpParameter, "in">;

/** A name as it is, and a value that is percent-encoded. */
export type Pair = readonly [name: string, value: string];

type Encode = (text: string) => string;

const DELIMITERS: Readonly<Record<string, string>> = {
  spaceDelimited: " ",
  pipeDelimited: "|",
  tabDelimited: "\t",
};
/** `:/?@!$'()*,[]`: the reserved characters that can neither end a query's value nor change it. */
const HARMLESS_RESERVED = /%(3A|2F|3F|40|21|24|27|28|29|2A|2C|5B|5D)/g;

export const queryOf = (pairs: readonly Pair[]): string =>
  pairs.map(([name, value]) => `${percentEncoded(name)}=${value}`).join("&");

/** A parameter of a query, a form or a cookie. Null is left out, as is an empty list. */
export function pairsOf(parameter: Styled, value: JsonValue): Pair[] {
  const { field, style, explode, allowReserved } = parameter;
  const name = wellFormed(parameter.name, field);
  const encode: Encode = allowReserved
    ? (text) => percentEncoded(text).replace(HARMLESS_RESERVED, (one) => decodeURIComponent(one))
    : percentEncoded;
  if (style === "json") return [[name, encode(jsonOf(value, field))]];
  if (style === "deepObject") return deepPairs(name, value, field, encode);
  const members = membersOf(value, field);
  if (explode) return members.map(([key = name, text]) => [key, encode(text)]);
  return members.length === 0 ? [] : [[name, listOf(members, parameter, encode)]];
}

/** What takes the place of a path's `{name}`. */
export function pathTextOf(parameter: Styled, value: JsonValue): string {
  const { field, style, explode } = parameter;
  if (style === "json") return percentEncoded(jsonOf(value, field));
  const members = membersOf(value, field);
  if (style === "matrix") {
    const pairs = pairsOf({ ...parameter, allowReserved: false }, value);
    return pairs.map(([key, text]) => `;${percentEncoded(key)}${text && `=${text}`}`).join("");
  }
  const prefix = style === "label" ? "." : "";
  if (!explode) return prefix + listOf(members, parameter, percentEncoded);
  const isDotted = prefix && typeof value === "object";
  const encode: Encode = isDotted
    ? (text) => percentEncoded(text).replaceAll(".", "%2E")
    : percentEncoded;
  return prefix + members.map((member) => assignment(member, encode)).join(prefix || ",");
}

/** A header has no escapes, so an item that holds a delimiter is refused. */
export function headerTextOf(parameter: Styled, value: JsonValue): string | undefined {
  const { field, style, explode } = parameter;
  if (style === "json") return asciiJson(jsonOf(value, field));
  const members = membersOf(value, field);
  if (members.length === 0) return undefined;
  if (typeof value !== "object") return headerValue(textOf(value, field), field);
  const delimiter = DELIMITERS[style] ?? ",";
  const encode = without(delimiter, field);
  const items = explode
    ? members.map((member) => assignment(member, encode))
    : flat(members).map(encode);
  return headerValue(items.join(delimiter), field);
}

/** An object's property, or without a key, a list's item or a lone value. */
type Member = readonly [key: string | undefined, text: string];

/** The styles describe one level, so whatever is deeper goes as JSON. */
function membersOf(value: JsonValue, field: string): Member[] {
  const entries: [string | undefined, JsonValue][] = isJsonObject(value)
    ? Object.entries(value)
    : (Array.isArray(value) ? value : [value]).map((item) => [undefined, item]);
  return entries
    .filter(([, item]) => item !== null)
    .map(([key, item]) => [key && wellFormed(key, field), textOf(item, field)]);
}

const flat = (members: readonly Member[]) => members.flat().filter((text) => text !== undefined);

const assignment = ([key, text]: Member, encode: Encode) =>
  key === undefined ? encode(text) : `${encode(key)}=${encode(text)}`;

/** A comma is told from an item's own by its encoding. The other delimiters cannot be. */
function listOf(members: readonly Member[], { style, field }: Styled, encode: Encode): string {
  const delimiter = DELIMITERS[style];
  if (!delimiter) return flat(members).map(encode).join(",");
  return encode(flat(members).map(without(delimiter, field)).join(delimiter));
}

const without =
  (delimiter: string, field: string): Encode =>
  (text) => {
    if (!text.includes(delimiter)) return text;
    throw badField(field, `has an item that holds its delimiter, ${JSON.stringify(delimiter)}`);
  };

/** `a[b][c]=1`, `a[]=1` for a list of plain values, and `a[0][b]=1` for any other list. */
function deepPairs(name: string, value: JsonValue, field: string, encode: Encode): Pair[] {
  if (value === null) return [];
  if (typeof value !== "object") return [[name, encode(textOf(value, field))]];
  const isPlainList = Array.isArray(value) && value.every((item) => typeof item !== "object");
  return Object.entries(value).flatMap(([key, item]) => {
    if (/[[\]]|^$/.test(key)) throw badField(field, "has a key that is empty or holds a bracket");
    const inner = isPlainList ? "" : wellFormed(key, field);
    return deepPairs(`${name.replace(/\[\]$/, "")}[${inner}]`, item, field, encode);
  });
}

const asciiJson = (json: string) =>
  json.replace(/[^\x20-\x7e]/g, (one) => `\\u${one.charCodeAt(0).toString(16).padStart(4, "0")}`);
