import type {
  BackendAddress,
  BackendEntry,
  BackendMutation,
  BackendRange,
  BackendScan,
} from "gestaltd/sdk";
import {
  type AnyBulkWriteOperation,
  Binary,
  type ClientSession,
  type Collection,
  type Db,
} from "mongodb";

export const ENTRIES = "gestalt_entries";
/** So many of the longest ids take a third of the 16 MiB that a command may have. */
const IDS_IN_A_QUERY = 1000;

interface Entry {
  readonly _id: string;
  readonly value: Binary;
  /** Of the value, so that a read can learn what fits without fetching it. */
  readonly size: number;
}

/**
 * BSON orders binary data by length first, and strings by their bytes, so a key is stored in hex.
 * An escaped space has no blank in it, which keeps the ids of each space together.
 */
function idOf({ space, key }: BackendAddress): string {
  return `${encodeURI(space)} ${Buffer.from(key).toString("hex")}`;
}

const keyOf = (id: string) => Buffer.from(id.slice(id.indexOf(" ") + 1), "hex");

function within({ space, from, to }: BackendRange) {
  return { _id: { $gte: idOf({ space, key: from }), $lt: idOf({ space, key: to }) } };
}

/** All spaces, in one collection. Every query is a search of its index on `_id`. */
export class Entries {
  readonly #collection: Collection<Entry>;
  readonly #options: { readonly session?: ClientSession };

  constructor(db: Db, session?: ClientSession) {
    // The collection's read concern would win over that of a snapshot session.
    const options = session?.snapshotEnabled ? { readConcern: { level: "snapshot" as const } } : {};
    this.#collection = db.collection(ENTRIES, options);
    this.#options = session ? { session } : {};
  }

  async get(addresses: readonly BackendAddress[], maxBytes: number) {
    const values: (Uint8Array | null)[] = [];
    for (let room = maxBytes; values.length < addresses.length && room > 0; ) {
      const ids = addresses.slice(values.length, values.length + IDS_IN_A_QUERY).map(idOf);
      const some =
        (await this.#values(ids, room)) ??
        (await this.#values(await this.#fitting(ids, room), Infinity)) ??
        [];
      for (const value of some) room -= value?.length ?? 0;
      values.push(...some);
    }
    return values;
  }

  async scan(scan: BackendScan): Promise<BackendEntry[]> {
    const { limit, reverse, maxBytes } = scan;
    const sort = { _id: reverse ? -1 : 1 } as const;
    const options = { ...this.#options, sort, limit, batchSize: limit };
    const entries: BackendEntry[] = [];
    let bytes = 0;
    for await (const { _id, value, size } of this.#collection.find(within(scan), options)) {
      entries.push({ key: keyOf(_id), value: value.value() });
      bytes += size;
      if (bytes >= maxBytes) break;
    }
    return entries;
  }

  count(range: BackendRange): Promise<number> {
    return this.#collection.countDocuments(within(range), this.#options);
  }

  /** Whether each key holds what is expected of it. */
  async hold(mutations: readonly BackendMutation[]): Promise<boolean> {
    const checks = mutations.filter(({ expected }) => expected !== undefined);
    for (let from = 0; from < checks.length; from += IDS_IN_A_QUERY) {
      const some = checks.slice(from, from + IDS_IN_A_QUERY);
      const unseen = new Map(some.map((check) => [idOf(check), check.expected]));
      for await (const { _id, value } of this.#find([...unseen.keys()])) {
        const expected = unseen.get(_id);
        if (!expected || Buffer.compare(expected, value.value()) !== 0) return false;
        unseen.delete(_id);
      }
      if ([...unseen.values()].some((expected) => expected !== null)) return false;
    }
    return true;
  }

  async write(mutations: readonly BackendMutation[]): Promise<void> {
    const writes = mutations.flatMap(({ value, ...address }): AnyBulkWriteOperation<Entry>[] => {
      if (value === undefined) return [];
      const filter = { _id: idOf(address) };
      if (value === null) return [{ deleteOne: { filter } }];
      const replacement = { value: new Binary(value), size: value.length };
      return [{ replaceOne: { filter, replacement, upsert: true } }];
    });
    // The driver sends each run of one kind as a command. It stops at the first error only if the
    // writes are ordered, and going on in an aborted transaction would hide that error.
    writes.sort((a, b) => Number("deleteOne" in a) - Number("deleteOne" in b));
    if (writes.length > 0) await this.#collection.bulkWrite(writes, this.#options);
  }

  #find(ids: readonly string[]) {
    // One more than there can be, or the server would keep the cursor open.
    const options = { ...this.#options, batchSize: ids.length + 1 };
    return this.#collection.find({ _id: { $in: ids } }, options);
  }

  /** Undefined if they pass `maxBytes`: the server's order is not that of `ids`, so none is of use. */
  async #values(ids: readonly string[], maxBytes: number) {
    const found = new Map<string, Uint8Array>();
    let bytes = 0;
    for await (const { _id, value, size } of this.#find(ids)) {
      if (bytes >= maxBytes) return undefined;
      found.set(_id, value.value());
      bytes += size;
    }
    return ids.map((id) => found.get(id) ?? null);
  }

  /** The first ids, up to the one whose value reaches `maxBytes`. */
  async #fitting(ids: readonly string[], maxBytes: number): Promise<readonly string[]> {
    const found = await this.#find(ids).project<Omit<Entry, "value">>({ size: 1 }).toArray();
    const sizes = new Map(found.map(({ _id, size }) => [_id, size]));
    let bytes = 0;
    for (const [at, id] of ids.entries()) {
      bytes += sizes.get(id) ?? 0;
      if (bytes >= maxBytes) return ids.slice(0, at + 1);
    }
    return ids;
  }
}
