import {
  type BackendAddress,
  type BackendEntry,
  type BackendRange,
  defineIndexedDBProvider,
  type IndexedDBBackend,
} from "../../indexeddb/index.js";

const idOf = ({ key }: BackendAddress) => Buffer.from(key).toString("hex");

const same = (a: Uint8Array | null, b: Uint8Array | null) =>
  a && b ? Buffer.compare(a, b) === 0 : a === b;

/** Enough for the few records of one test: every scan sorts its space. */
function memoryBackend(): IndexedDBBackend {
  const spaces = new Map<string, Map<string, BackendEntry>>();
  const entriesOf = (space: string) => {
    const entries = spaces.get(space) ?? new Map<string, BackendEntry>();
    spaces.set(space, entries);
    return entries;
  };
  const read = (address: BackendAddress) =>
    entriesOf(address.space).get(idOf(address))?.value ?? null;
  const within = ({ space, from, to }: BackendRange) =>
    [...entriesOf(space).values()].filter(
      ({ key }) => Buffer.compare(key, from) >= 0 && Buffer.compare(key, to) < 0,
    );
  return {
    get: (addresses) => addresses.map(read),
    count: (range) => within(range).length,
    scan: (scan) =>
      within(scan)
        .sort((a, b) => (scan.reverse ? -1 : 1) * Buffer.compare(a.key, b.key))
        .slice(0, scan.limit),
    commit(mutations) {
      if (mutations.some((one) => one.expected !== undefined && !same(one.expected, read(one))))
        return false;
      for (const mutation of mutations) {
        const { space, key, value } = mutation;
        if (value) entriesOf(space).set(idOf(mutation), { key, value });
        else if (value === null) entriesOf(space).delete(idOf(mutation));
      }
      return true;
    },
  };
}

export const memoryStorage = defineIndexedDBProvider({ configure: memoryBackend });
