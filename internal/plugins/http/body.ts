import { randomUUID } from "node:crypto";
import { isJsonObject, type JsonObject, type JsonValue } from "../../../sdk/json.js";
import type { BodyPart, HttpBody } from "./operation.js";
import { pairsOf, queryOf } from "./styles.js";
import { badField, headerValue, jsonOf, own, textOf, wellFormed } from "./text.js";

export interface EncodedBody {
  readonly contentType: string;
  readonly content: string | Uint8Array;
}

interface Part {
  readonly name: string;
  readonly filename?: string | undefined;
  readonly contentType: string | undefined;
  readonly content: string | Uint8Array;
}

const BYTES = "application/octet-stream";

/** `others` is further properties. Undefined when there is nothing to send. */
export function encodeBody(
  body: HttpBody,
  input: JsonObject,
  others: readonly (readonly [string, JsonValue])[],
): EncodedBody | undefined {
  const { encoding, from, mediaType } = body;
  const given = contentOf(body, input, others);
  if (given === undefined && !body.required) return undefined;
  const field = typeof from === "string" ? from : "";
  if (encoding === "json") {
    const content = jsonOf(given === undefined ? {} : given, field);
    return { contentType: concrete(mediaType) ?? "application/json", content };
  }
  if (encoding === "text")
    return {
      contentType: concrete(mediaType) ?? "text/plain",
      content: textOf(given ?? "", field),
    };
  if (encoding === "binary") {
    const { contentType, content } = fileOf(given ?? "", field);
    return { contentType: contentType ?? concrete(mediaType) ?? BYTES, content };
  }

  const object = given ?? {};
  if (!isJsonObject(object)) throw badField(field, "must be an object");
  const properties = Object.entries(object).map(([name, value]) => ({
    name,
    value,
    field: typeof from === "string" ? `${from}.${name}` : (own(from, name) ?? name),
    part: own(body.parts, name) ?? {},
  }));
  if (encoding === "multipart") return multipart(mediaType, properties.flatMap(partsOf));
  return { contentType: mediaType, content: queryOf(properties.flatMap(formPairsOf)) };
}

function contentOf(
  { from }: HttpBody,
  input: JsonObject,
  others: readonly (readonly [string, JsonValue])[],
): JsonValue | undefined {
  const whole = typeof from === "string" ? own(input, from) : undefined;
  const [stray] = others;
  if (typeof from === "string" && !stray) return whole;
  if (stray && whole !== undefined) throw badField(stray[0], `belongs inside "${from}"`);
  const properties = Object.entries(typeof from === "string" ? {} : from).flatMap(
    ([name, field]) => {
      const value = own(input, field);
      if (others.some(([other]) => other === name)) throw badField(name, `is called "${field}"`);
      return value === undefined ? [] : [[name, value] as const];
    },
  );
  const all = [...properties, ...others];
  return all.length > 0 ? Object.fromEntries(all) : undefined;
}

/** The first of a list of media types, unless it is a range such as `image/*`. */
const concrete = (mediaType: string | undefined) =>
  mediaType?.includes("*") ? undefined : mediaType?.split(",")[0]?.trim();

interface Property {
  readonly name: string;
  readonly field: string;
  readonly value: JsonValue;
  readonly part: BodyPart;
}

/** As in OpenAPI, an object goes as JSON unless its property has a style. */
function formPairsOf({ name, field, value, part }: Property) {
  const isStyled = part.style !== undefined || part.explode !== undefined;
  const isJson = /json/i.test(part.contentType ?? "") || isJsonObject(value);
  const style = part.style ?? (isJson && !isStyled ? "json" : "form");
  return pairsOf({ name, field, style, explode: part.explode ?? style === "form" }, value);
}

function partsOf(property: Property): Part[] {
  const { name, field, value, part } = property;
  const declared = concrete(part.contentType);
  wellFormed(name, field);
  if (!part.isFile && (part.style !== undefined || part.explode !== undefined)) {
    return formPairsOf(property).map(([key, text]) => {
      return { name: key, contentType: undefined, content: decodeURIComponent(text) };
    });
  }
  const isJson = !part.isFile && /json/i.test(declared ?? "");
  const items = Array.isArray(value) && !isJson ? value : [value];
  return items
    .filter((item) => item !== null)
    .map((item) => {
      if (part.isFile) {
        const { filename = name, contentType = declared ?? BYTES, content } = fileOf(item, field);
        return { name, filename, contentType, content };
      }
      const contentType = declared ?? (typeof item === "object" ? "application/json" : undefined);
      return { name, contentType, content: textOf(item, field) };
    });
}

function fileOf(value: JsonValue, field: string): Omit<Part, "name"> {
  const file: JsonObject = isJsonObject(value) ? value : { base64: value };
  const { base64, filename, contentType } = file;
  // Buffer skips what is not base64, and would send other bytes than were meant.
  const digits = typeof base64 === "string" ? base64.replace(/\s/g, "").replace(/==?$/, "") : "?";
  if (/[^\w+/-]/.test(digits) || digits.length % 4 === 1) throw badField(field, "must be base64");
  return {
    content: Buffer.from(digits, "base64"),
    filename: typeof filename === "string" ? wellFormed(filename, field) : undefined,
    contentType: typeof contentType === "string" ? headerValue(contentType, field) : undefined,
  };
}

/** `FormData` would give a part a media type only by making it a file, and rewrites line ends. */
function multipart(mediaType: string, parts: readonly Part[]): EncodedBody {
  const boundary = `gestalt-${randomUUID()}`;
  const chunks = parts.flatMap(({ name, filename, contentType, content }) => [
    `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(name)}`,
    filename === undefined ? "" : `; filename=${quoted(filename)}`,
    contentType ? `\r\nContent-Type: ${contentType}` : "",
    "\r\n\r\n",
    content,
    "\r\n",
  ]);
  return {
    contentType: `${concrete(mediaType) ?? "multipart/form-data"}; boundary=${boundary}`,
    content: Buffer.concat([...chunks, `--${boundary}--\r\n`].map((chunk) => Buffer.from(chunk))),
  };
}

/** As browsers do it, and also for a backslash, which many parsers take to escape the last quote. */
const quoted = (name: string) => `"${name.replace(/["\\\p{Cc}]/gu, encodeURIComponent)}"`;
