import { hash, randomUUID } from "node:crypto";
import type { IndexedDB, ObjectStore } from "../../sdk/indexeddb/index.js";

/** Strangers choose the keys, so a limit has a fixed number of rows, each of a bounded size. */
const ROWS = 1024;
const BUCKETS_IN_ROW = 32;
const BY_EXPIRY = { name: "by_expiry", keyPath: ["expiresAt"] };

/** What a key had left of its allowance at a time, in milliseconds since 1970. */
export interface Bucket {
  readonly tokens: number;
  readonly at: number;
}

/** From `fullAt` on, a bucket says no more than its absence does. */
type StoredBucket = Bucket & { readonly fullAt: number };

interface RateRow {
  readonly id: string;
  /** New with every write. */
  readonly version: string;
  readonly buckets: readonly (StoredBucket & { readonly digest: string })[];
  readonly expiresAt: number;
}

export interface BucketAddress {
  readonly row: string;
  readonly digest: string;
}

export function bucketAddressOf(limit: string, key: string): BucketAddress {
  const digest = hash("sha256", key, "hex");
  const row = Number.parseInt(digest.slice(-8), 16) % ROWS;
  return { row: `${limit}/${row}`, digest: digest.slice(0, 24) };
}

/** The token buckets that replicas share. */
export class RateRecords {
  readonly rows: ObjectStore<RateRow>;
  readonly #db: IndexedDB;

  constructor(db: IndexedDB) {
    this.#db = db;
    this.rows = db.objectStore("rate_limits");
  }

  prepare(): Promise<void> {
    return this.#db.createObjectStore(this.rows.name, { indexes: [BY_EXPIRY] });
  }

  /**
   * A bucket, and how to replace it, which is `failed_precondition` if its row has changed since. A row
   * that has no room forgets the bucket that is nearest to full.
   */
  async open({ row: id, digest }: BucketAddress, deadline: number) {
    const store = this.rows.name;
    const row = await this.rows.get(id, { deadline });
    const replace = async (next: StoredBucket) => {
      const others = (row?.buckets ?? [])
        .filter((one) => one.digest !== digest && one.fullAt > next.at)
        .sort((a, b) => b.fullAt - a.fullAt);
      const buckets = [{ ...next, digest }, ...others.slice(0, BUCKETS_IN_ROW - 1)];
      const expiresAt = Math.max(...buckets.map(({ fullAt }) => fullAt));
      const preconditions = [
        row ? { store, id, fields: { version: row.version } } : { store, id, absent: true },
      ];
      const put = { id, version: randomUUID(), buckets, expiresAt };
      await this.#db.batch({ preconditions, writes: [{ store, put }] }, { deadline });
    };
    return { bucket: row?.buckets.find((one) => one.digest === digest), replace };
  }

  /** Deletes the rows whose buckets were all full by `time`. */
  async prune(time: number): Promise<void> {
    await this.rows.index(BY_EXPIRY.name).delete([], { upper: time });
  }
}
