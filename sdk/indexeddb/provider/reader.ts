import { PAGE_BYTES } from "../limits.js";
import type { IndexedDBBackend } from "./backend.js";
import { bytesOf, type EncodedKey, keyOf } from "./keys.js";

export interface Address {
  readonly space: string;
  readonly key: EncodedKey;
}

/** The keys at or above `from`, and below `to`. */
export interface Span {
  readonly space: string;
  readonly from: EncodedKey;
  readonly to: EncodedKey;
}

export interface Entry {
  readonly key: EncodedKey;
  readonly value: Uint8Array;
}

/** What the committed data and a draft of changes to it have in common. */
export interface Reader {
  /** The values of the first addresses: at least one, and all unless they pass a page's size. */
  get(addresses: readonly Address[]): Promise<(Uint8Array | null)[]>;
  /** Where `more` is true, there is at least one entry. */
  scan(span: Span, reverse: boolean, limit: number): Promise<{ entries: Entry[]; more: boolean }>;
  count(span: Span): Promise<number>;
}

export async function getOne(reader: Reader, address: Address): Promise<Uint8Array | null> {
  return (await reader.get([address]))[0] ?? null;
}

export function backendReader(backend: Pick<IndexedDBBackend, "get" | "scan" | "count">): Reader {
  const rangeOf = ({ space, from, to }: Span) => ({ space, from: bytesOf(from), to: bytesOf(to) });
  return {
    async get(addresses) {
      if (addresses.length === 0) return [];
      const encoded = addresses.map(({ space, key }) => ({ space, key: bytesOf(key) }));
      return backend.get(encoded, PAGE_BYTES);
    },
    async scan(span, reverse, limit) {
      if (span.from >= span.to) return { entries: [], more: false };
      const found = await backend.scan({ ...rangeOf(span), reverse, limit, maxBytes: PAGE_BYTES });
      const bytes = found.reduce((sum, { value }) => sum + value.length, 0);
      return {
        entries: found.map(({ key, value }) => ({ key: keyOf(key), value })),
        more: found.length >= limit || bytes >= PAGE_BYTES,
      };
    },
    count: async (span) => (span.from >= span.to ? 0 : backend.count(rangeOf(span))),
  };
}
