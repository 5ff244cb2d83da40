import { MAX_PAGE_RECORDS } from "../../limits.js";
import { BEYOND, type EncodedKey, successor } from "../keys.js";
import type { Entry, Reader, Span } from "../reader.js";
import { recordSpace, SCHEMAS, type StoreSchema, textOf } from "../schema.js";

/** Encoded names begin with the first of these bytes, and no other key of the space does. */
const NAMES: Span = { space: SCHEMAS, from: "\x30", to: "\x31" };

export const allRecordsOf = (store: string): Span => ({
  space: recordSpace(store),
  from: "",
  to: BEYOND,
});

/** At least one page, even of an empty span. */
export async function* pagesOf(reader: Reader, span: Span): AsyncGenerator<Entry[]> {
  for (let { from } = span; ; ) {
    const { entries, more } = await reader.scan({ ...span, from }, false, MAX_PAGE_RECORDS);
    yield entries;
    const last = entries.at(-1);
    if (!more || !last) return;
    from = successor(last.key);
  }
}

/** The stores of every scope, by name. */
export async function* eachStore(reader: Reader): AsyncGenerator<[string, StoreSchema]> {
  for await (const entries of pagesOf(reader, NAMES)) {
    for (const { key, value } of entries) yield [decodeName(key), JSON.parse(textOf(value))];
  }
}

/** The inverse of `encodeString`, for a name, which holds no NUL. */
function decodeName(key: EncodedKey): string {
  return key
    .slice(1, -1)
    .replaceAll("\x01\x02", "\x01")
    .replace(/[\xc0-\xdf].|[\xe0-\xef]../gs, (sequence) => {
      const bits = (at: number, mask = 0x3f) => sequence.charCodeAt(at) & mask;
      return String.fromCharCode(
        sequence.length === 2
          ? (bits(0, 0x1f) << 6) | bits(1)
          : (bits(0, 0x0f) << 12) | (bits(1) << 6) | bits(2),
      );
    });
}
