import { randomBytes } from "node:crypto";
import { IndexedDB as IndexedDBService } from "../../gen/gestalt/provider/v1/indexeddb_pb.js";
import { IndexedDB, type ObjectStore, type ObjectStoreSchema } from "../../indexeddb/index.js";
import type { AnyRecord } from "../../indexeddb/values.js";
import type { Rpc } from "../../indexeddb/wire-transaction.js";
import { type Channel, createClient } from "../../rpc/index.js";

export interface Fixture {
  readonly db: IndexedDB;
  /** For what the client hides or never sends. */
  readonly rpc: Rpc;
  createStore(
    records?: readonly AnyRecord[],
    schema?: ObjectStoreSchema,
  ): Promise<ObjectStore<AnyRecord>>;
}

export async function withFixture(channel: Channel, check: (fixture: Fixture) => Promise<void>) {
  const db = new IndexedDB(channel);
  const names: string[] = [];
  const createStore: Fixture["createStore"] = async (records = [], schema) => {
    const name = `contract_${randomBytes(6).toString("hex")}`;
    names.push(name);
    await db.createObjectStore(name, schema);
    const store = db.objectStore(name);
    await Promise.all(records.map((record) => store.add(record)));
    return store;
  };
  try {
    await check({ db, rpc: createClient(IndexedDBService, channel), createStore });
  } finally {
    // A failure here would hide the check's own.
    await Promise.allSettled(names.map((name) => db.deleteObjectStore(name)));
    db.close();
  }
}

export const withIds = (...ids: string[]) => ids.map((id) => ({ id }));
export const idsOf = (records: readonly AnyRecord[]) => records.map(({ id }) => id);

export const TASK_SCHEMA: ObjectStoreSchema = {
  indexes: [
    { name: "by_owner", keyPath: ["owner"] },
    { name: "by_owner_and_rank", keyPath: ["owner", "rank"] },
    { name: "by_slug", keyPath: ["slug"], unique: true },
  ],
};

/** By owner they are b, c, e, a, d; by owner and rank, c, e, b, d, a. */
export const TASKS = [
  { id: "a", owner: "bob", rank: 2, slug: "one" },
  { id: "b", owner: "ada", rank: 10, slug: "two" },
  { id: "c", owner: "ada", rank: -1, slug: "three" },
  { id: "d", owner: "bob", rank: 1 },
  { id: "e", owner: "ada", rank: 9 },
] as const;
