import type { Value } from "@bufbuild/protobuf/wkt";
import type { KeyValue, TypedValue } from "../../gen/gestalt/provider/v1/indexeddb_pb.js";

/**
 * Bytes as a string with one character for each, so that `<`, `+` and Map work on them. Encoded
 * keys sort in W3C order, and none is a prefix of another, so they can be strung together.
 */
export type EncodedKey = string;

const END = "\x00";
const FALSE = "\x08";
const TRUE = "\x09";
const NUMBER = "\x10";
const DATE = "\x20";
const STRING = "\x30";
const BINARY = "\x40";
const ARRAY = "\x50";

/** Sorts after every key, so `prefix + BEYOND` is above all keys that have these leading parts. */
export const BEYOND = "\xff";

/** The least key that is greater. */
export const successor = (key: EncodedKey): EncodedKey => key + END;

export const bytesOf = (key: EncodedKey): Uint8Array => Buffer.from(key, "latin1");

export const keyOf = (bytes: Uint8Array): EncodedKey =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength).toString("latin1");

/** Undefined for what is no key: null, NaN, an object, or an array that holds one of these. */
export function encodeKey(value: TypedValue | undefined): EncodedKey | undefined {
  const kind = value?.kind;
  switch (kind?.case) {
    case "stringValue":
      return encodeString(kind.value);
    case "boolValue":
      return kind.value ? TRUE : FALSE;
    case "intValue": {
      const nearest = Number(kind.value);
      return encodeNumber(nearest, Number(kind.value - BigInt(nearest)));
    }
    case "floatValue":
      return encodeNumber(kind.value, 0);
    case "timeValue": {
      const bytes = Buffer.allocUnsafe(12);
      bytes.writeBigUInt64BE(kind.value.seconds + 2n ** 63n);
      bytes.writeInt32BE(kind.value.nanos, 8);
      return DATE + keyOf(bytes);
    }
    case "bytesValue":
      return BINARY + escapeEnd(keyOf(kind.value)) + END;
    case "jsonValue":
      return encodeJsonKey(kind.value);
    default:
      return undefined;
  }
}

export function encodeJsonKey({ kind }: Value): EncodedKey | undefined {
  switch (kind.case) {
    case "stringValue":
      return encodeString(kind.value);
    case "boolValue":
      return kind.value ? TRUE : FALSE;
    case "numberValue":
      return encodeNumber(kind.value, 0);
    case "listValue":
      return encodeArray(kind.value.values.map(encodeJsonKey));
    default:
      return undefined;
  }
}

export function encodeKeyValue({ kind }: KeyValue): EncodedKey | undefined {
  if (kind.case === "array") return encodeArray(kind.value.elements.map(encodeKeyValue));
  return encodeKey(kind.value);
}

export function joinKeys(parts: readonly (EncodedKey | undefined)[]): EncodedKey | undefined {
  return parts.includes(undefined) ? undefined : parts.join("");
}

function encodeArray(elements: readonly (EncodedKey | undefined)[]): EncodedKey | undefined {
  const joined = joinKeys(elements);
  return joined === undefined ? undefined : ARRAY + joined + END;
}

/** Each UTF-16 code unit as UTF-8. Plain UTF-8 would put emoji after U+FFFF, and W3C does not. */
export function encodeString(text: string): EncodedKey {
  if (/^[ -~]*$/.test(text)) return STRING + text + END;
  const bytes = text.replace(/[\u0080-\uffff]/g, (character) => {
    const unit = character.charCodeAt(0);
    const last = 0x80 | (unit & 0x3f);
    return unit < 0x800
      ? String.fromCharCode(0xc0 | (unit >> 6), last)
      : String.fromCharCode(0xe0 | (unit >> 12), 0x80 | ((unit >> 6) & 0x3f), last);
  });
  return STRING + escapeEnd(bytes) + END;
}

function escapeEnd(bytes: string): string {
  return bytes.replaceAll("\x01", "\x01\x02").replaceAll(END, "\x01\x01");
}

/** The nearest double, then the distance from it, which only a large 64-bit integer has. */
function encodeNumber(nearest: number, distance: number): EncodedKey | undefined {
  if (Number.isNaN(nearest)) return undefined;
  const bytes = Buffer.allocUnsafe(10);
  bytes.writeDoubleBE(nearest === 0 ? 0 : nearest);
  const high = bytes.readInt32BE(0);
  bytes.writeInt32BE(nearest < 0 ? ~high : high ^ (1 << 31), 0);
  if (nearest < 0) bytes.writeInt32BE(~bytes.readInt32BE(4), 4);
  bytes.writeUInt16BE(distance + 0x8000, 8);
  return NUMBER + keyOf(bytes);
}
