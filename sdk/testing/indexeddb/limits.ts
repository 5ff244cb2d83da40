import assert from "node:assert/strict";
import { type Checks, failsWith } from "../contract.js";
import { type Fixture, TASK_SCHEMA } from "./fixture.js";

/** The limits of a database that takes less than the contract allows. */
export interface IndexedDBLimits {
  /** Of one stored record. */
  readonly recordBytes?: number;
  /** Of an encoded id, or an index key with its id. */
  readonly keyBytes?: number;
  /** The records and index entries of one commit. */
  readonly mutations?: number;
  /** Of one commit. Checked only together with `recordBytes`. */
  readonly commitBytes?: number;
}

export function limitChecks(limits: IndexedDBLimits): Checks<Fixture> {
  const { recordBytes, keyBytes, mutations, commitBytes } = limits;
  return {
    ...(recordBytes && recordLimit(recordBytes)),
    ...(keyBytes && keyLimit(keyBytes)),
    ...(mutations && mutationLimit(mutations)),
    ...(commitBytes && recordBytes && commitLimit(commitBytes, recordBytes)),
  };
}

/** Leaves room for what a provider stores around the bytes. */
const within = (limit: number) => Math.floor(limit * 0.95);

const recordLimit = (limit: number): Checks<Fixture> => ({
  async "a record over the limit is refused, and spoils no write beside it"({ createStore }) {
    const store = await createStore();
    const fitting = { id: "a", bytes: new Uint8Array(within(limit)) };
    await Promise.all([
      failsWith("invalid_argument", store.put({ id: "b", bytes: new Uint8Array(limit) })),
      store.put(fitting),
    ]);
    assert.deepEqual(await store.getAll(), [fitting]);
  },
});

const keyLimit = (limit: number): Checks<Fixture> => ({
  async "a key over the limit is refused, but may be looked for"({ createStore }) {
    const [fitting, long] = ["k".repeat(within(limit)), "k".repeat(limit + 1)];
    const store = await createStore([{ id: fitting }, { id: "l" }], TASK_SCHEMA);
    await failsWith("invalid_argument", store.put({ id: long }));
    await failsWith("invalid_argument", store.put({ id: "a", owner: long }));
    await store.delete(long);
    assert.equal(await store.get(long), undefined);
    assert.deepEqual(await store.getAllKeys({ upper: long }), [fitting]);
    assert.deepEqual(await store.getAllKeys({ lower: long }), ["l"]);
  },
});

const mutationLimit = (limit: number): Checks<Fixture> => ({
  async "a batch of too many records is refused, and bulk work goes in steps"({ createStore, db }) {
    const records = Array.from({ length: limit + 1 }, (_, rank) => ({ id: `${rank}`, rank }));
    const store = await createStore(records);
    const writes = records.map(({ id }) => ({ store: store.name, delete: id }));
    await failsWith("resource_exhausted", db.batch({ writes }));
    await db.createObjectStore(store.name, { indexes: [{ name: "by_rank", keyPath: ["rank"] }] });
    assert.deepEqual(await store.index("by_rank").getAll(), records);
    assert.equal(await store.index("by_rank").delete([]), records.length);
    assert.equal(await store.count(), 0);
  },
});

const commitLimit = (limit: number, recordBytes: number): Checks<Fixture> => ({
  async "a batch of too many bytes is refused, and bulk work goes in steps"({ createStore, db }) {
    const bytes = new Uint8Array(within(recordBytes));
    const length = Math.floor(limit / bytes.length) + 1;
    const records = Array.from({ length }, (_, at) => ({ id: `${at}`, bytes }));
    const store = await createStore();
    const writes = records.map((add) => ({ store: store.name, add }));
    await failsWith("resource_exhausted", db.batch({ writes }));
    await Promise.all(records.map((record) => store.add(record)));
    assert.deepEqual([await store.count(), (await store.getAllKeys()).length], [length, length]);
    assert.equal(await store.deleteRange({ lower: "0" }), length);
  },
});
