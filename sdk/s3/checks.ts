import { GestaltError } from "../errors.js";
import type { S3ObjectRef } from "./types.js";

const MAX_KEY_BYTES = 1024;
const MAX_METADATA_BYTES = 2048;
const MAX_HEADER_LENGTH = 2048;

const BUCKET = /^[A-Za-z0-9][\w.-]{0,254}$/;
const DOT_SEGMENT = /(^|[/\\])\.\.?([/\\]|$)/;
const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
/** HTTP drops the spaces around a value. */
const HEADER_VALUE = /^(?! )[ -~]*(?<! )$/;

export const invalid = (message: string) => new GestaltError("invalid_argument", message);

/** Quoted, and short enough for a message. */
export const shown = (text: string): string =>
  JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}…` : text);

/** A bucket becomes part of a host name or a path, so it can be nothing more than a name. */
export function checkBucket(bucket: string): void {
  if (BUCKET.test(bucket)) return;
  throw invalid(`${shown(bucket)} is not a bucket's name; use letters, digits, ".", "_" and "-"`);
}

/** URL parsers, proxies and some stores resolve dot segments, and would reach another key. */
export function checkKey(key: string): void {
  if (key === "") throw invalid("the key is empty");
  if (DOT_SEGMENT.test(key)) throw invalid(`${shown(key)} has "." or ".." as a segment`);
  const bytes = Buffer.byteLength(key);
  if (bytes <= MAX_KEY_BYTES) return;
  throw invalid(`the key ${shown(key)} has ${bytes} bytes; the limit is ${MAX_KEY_BYTES}`);
}

/** A prefix may end within a segment: `a/.` finds `a/.env`. */
export function checkPrefix(prefix: string): void {
  if (!DOT_SEGMENT.test(prefix.replace(/[^/\\]+$/, ""))) return;
  throw invalid(`${shown(prefix)} has "." or ".." as a segment`);
}

export function checkedRef(ref: S3ObjectRef | undefined): S3ObjectRef {
  const { bucket = "", key = "", versionId } = ref ?? {};
  checkBucket(bucket);
  checkKey(key);
  return { bucket, key, versionId: versionId || undefined };
}

/** Text that travels in an HTTP header. Undefined for the empty text of a field that is not set. */
export function headerValue(name: string, value: string): string | undefined {
  if (value.length > MAX_HEADER_LENGTH) {
    throw invalid(`${name} has ${value.length} characters; the limit is ${MAX_HEADER_LENGTH}`);
  }
  if (HEADER_VALUE.test(value)) return value || undefined;
  throw invalid(`${name} must be printable ASCII with no space at either end; percent-encode it`);
}

/** With the names in lower case. */
export function checkedHeaders(what: string, headers: Readonly<Record<string, string>>) {
  const checked = new Map<string, string>();
  let bytes = 0;
  for (const [name, value] of Object.entries(headers)) {
    const label = `${shown(name)} in ${what}`;
    if (!HEADER_NAME.test(name)) throw invalid(`${label} cannot be the name of an HTTP header`);
    if (checked.has(name.toLowerCase())) throw invalid(`${label} is there twice, apart from case`);
    checked.set(name.toLowerCase(), headerValue(label, value) ?? "");
    bytes += name.length + value.length;
  }
  if (bytes <= MAX_METADATA_BYTES) return Object.fromEntries(checked);
  throw invalid(`there are ${bytes} bytes of ${what}; the limit is ${MAX_METADATA_BYTES}`);
}
