import {
  type BackendAddress,
  type BackendEntry,
  type BackendRange,
  defineIndexedDBProvider,
  type IndexedDBBackend,
} from "../indexeddb/index.js";

const same = (a: Uint8Array | null, b: Uint8Array | null) =>
  a && b ? Buffer.compare(a, b) === 0 : a === b;

/** Where `key` is in the sorted entries, or would be. */
function indexOf(entries: readonly BackendEntry[], key: Uint8Array): number {
  let [low, high] = [0, entries.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (Buffer.compare(entries[middle]?.key ?? key, key) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Enough for the records of one test: each space is a sorted array. */
function memoryBackend(): IndexedDBBackend {
  const spaces = new Map<string, BackendEntry[]>();
  const find = ({ space, key }: BackendAddress) => {
    const entries = spaces.get(space) ?? [];
    spaces.set(space, entries);
    const at = indexOf(entries, key);
    const entry = entries[at];
    return { entries, at, value: entry && same(entry.key, key) ? entry.value : null };
  };
  const within = ({ space, from, to }: BackendRange) => {
    const { entries, at } = find({ space, key: from });
    return entries.slice(at, indexOf(entries, to));
  };
  return {
    get: (addresses) => addresses.map((address) => find(address).value),
    count: (range) => within(range).length,
    scan: (scan) => (scan.reverse ? within(scan).reverse() : within(scan)).slice(0, scan.limit),
    commit(mutations) {
      if (
        mutations.some((one) => one.expected !== undefined && !same(one.expected, find(one).value))
      )
        return false;
      for (const { space, key, value } of mutations) {
        if (value === undefined) continue;
        const { entries, at, value: old } = find({ space, key });
        entries.splice(at, old ? 1 : 0, ...(value ? [{ key, value }] : []));
      }
      return true;
    },
  };
}

export const memoryStorage = defineIndexedDBProvider({ configure: memoryBackend });
