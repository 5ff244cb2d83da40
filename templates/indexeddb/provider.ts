import {
  type BackendAddress,
  type BackendEntry,
  type BackendRange,
  defineIndexedDBProvider,
  GestaltError,
  type IndexedDBBackend,
} from "gestaltd/sdk";

/** Mirrors config.schema.json. */
interface Config {
  readonly maxKeys?: number;
}

export default defineIndexedDBProvider({
  configure: ({ maxKeys = 100_000 }: Config) => memoryBackend(maxKeys),
});

const idOf = ({ space, key }: BackendAddress) => `${Buffer.from(key).toString("hex")} ${space}`;

const same = (a: Uint8Array | null, b: Uint8Array | null) =>
  a && b ? Buffer.compare(a, b) === 0 : a === b;

/**
 * Ordered bytes, on which the SDK builds records, indexes, cursors and transactions. This one
 * forgets everything when it stops: replace it with your database. Each method may be async.
 */
function memoryBackend(maxKeys: number): IndexedDBBackend {
  const entries = new Map<string, BackendAddress & BackendEntry>();
  const read = (address: BackendAddress) => entries.get(idOf(address))?.value ?? null;
  const within = ({ space, from, to }: BackendRange) =>
    [...entries.values()]
      .filter((entry) => entry.space === space)
      .filter(({ key }) => Buffer.compare(key, from) >= 0 && Buffer.compare(key, to) < 0);
  return {
    get: (addresses) => addresses.map(read),
    count: (range) => within(range).length,
    scan: (scan) =>
      within(scan)
        .sort((a, b) => (scan.reverse ? -1 : 1) * Buffer.compare(a.key, b.key))
        .slice(0, scan.limit),
    // All or nothing. A real backend returns true only once the write is durable.
    commit(mutations) {
      if (mutations.some((one) => one.expected !== undefined && !same(one.expected, read(one)))) {
        return false;
      }
      if (entries.size + mutations.filter((one) => one.value && !read(one)).length > maxKeys) {
        throw new GestaltError("resource_exhausted", `the store is full; maxKeys is ${maxKeys}`);
      }
      for (const mutation of mutations) {
        const { space, key, value } = mutation;
        if (value) entries.set(idOf(mutation), { space, key, value });
        else if (value === null) entries.delete(idOf(mutation));
      }
      return true;
    },
  };
}
