import assert from "node:assert/strict";
import { toValues } from "../../indexeddb/values.js";
import { type Checks, failsWith } from "../contract.js";
import { type Fixture, idsOf, TASK_SCHEMA, TASKS } from "./fixture.js";

export const indexChecks: Checks<Fixture> = {
  async "an index orders by key and then by id"({ createStore }) {
    const index = (await createStore(TASKS, TASK_SCHEMA)).index("by_owner");
    assert.deepEqual(await index.getAllKeys(), ["b", "c", "e", "a", "d"]);
    assert.deepEqual(idsOf(await index.getAll(["bob"])), ["a", "d"]);
    assert.deepEqual(await index.get(["ada"]), TASKS[1]);
    assert.equal(await index.getKey(["bob"]), "a");
    assert.deepEqual([await index.count(["ada"]), await index.count(["ad"])], [3, 0]);
  },

  async "a miss in an index is NOT_FOUND"({ createStore, rpc }) {
    const { name } = await createStore(TASKS, TASK_SCHEMA);
    const query = { store: name, index: "by_owner", values: toValues(["eve"]) };
    await failsWith("not_found", rpc.indexGet(query));
    await failsWith("not_found", rpc.indexGetKey(query));
  },

  async "an index that was never declared is an error, not a miss"({ createStore }) {
    const store = await createStore(TASKS, TASK_SCHEMA);
    await failsWith("invalid_argument", store.index("by_colour").get(["red"]));
  },

  async "a compound index matches leading parts and bounds the next"({ createStore }) {
    const index = (await createStore(TASKS, TASK_SCHEMA)).index("by_owner_and_rank");
    assert.deepEqual(await index.getAllKeys(["ada"]), ["c", "e", "b"]);
    assert.deepEqual(await index.getAllKeys(["ada", 9]), ["e"]);
    assert.deepEqual(await index.getAllKeys(["ada"], { lower: -1, lowerOpen: true }), ["e", "b"]);
    assert.equal(await index.count(["ada"], { upper: 9 }), 2);
    const across = { lower: ["ada", 10], upper: ["bob", 1] };
    assert.deepEqual(await index.getAllKeys([], across), ["b", "d"]);
  },

  async "keys of different types are in W3C order"({ createStore }) {
    const keys = [
      ...[-Infinity, -1.5, 0, 2, 10, 2n ** 53n, 2n ** 53n + 1n, Infinity],
      ...[new Date(-1), new Date(0), "", "10", "2"],
      ...[new Uint8Array([0]), new Uint8Array([255]), [], [1], [1, 0], ["a"]],
    ];
    // Ids run the other way, so that a tie would show.
    const records = keys.map((key, i) => ({ id: String(99 - i), key }));
    const store = await createStore(records, { indexes: [{ name: "by_key", keyPath: ["key"] }] });
    assert.deepEqual(await store.index("by_key").getAll(), records);
  },

  async "a record whose field is no key is left out of the index"({ createStore }) {
    const records = [{ id: "a" }, { id: "b", slug: null }, { id: "c", slug: null }];
    const store = await createStore([...records, { id: "d", slug: { a: 1 } }], TASK_SCHEMA);
    assert.deepEqual([await store.count(), await store.index("by_slug").count()], [4, 0]);
  },

  async "an index follows puts and deletes"({ createStore }) {
    const store = await createStore(TASKS, TASK_SCHEMA);
    await store.put({ id: "b", owner: "bob" });
    await store.put({ id: "c" });
    await store.delete("d");
    assert.deepEqual(await store.index("by_owner").getAllKeys(), ["e", "a", "b"]);
    assert.equal(await store.index("by_owner").count(), 3);
  },

  async "a unique value belongs to one record, until that lets go of it"({ createStore }) {
    const store = await createStore(TASKS, TASK_SCHEMA);
    await failsWith("already_exists", store.add({ id: "f", owner: "eve", slug: "one" }));
    await failsWith("already_exists", store.put({ ...TASKS[1], slug: "one" }));
    assert.deepEqual(await store.getAll(), TASKS);
    assert.equal(await store.index("by_owner").count(["eve"]), 0);
    await store.put({ ...TASKS[0], rank: 3 });
    await store.delete("a");
    await store.add({ id: "f", slug: "one" });
    assert.equal(await store.index("by_slug").getKey(["one"]), "f");
  },

  async "deleting through an index deletes the records"({ createStore }) {
    const store = await createStore(TASKS, TASK_SCHEMA);
    assert.equal(await store.index("by_owner_and_rank").delete(["ada"], { upper: 9 }), 2);
    assert.deepEqual(await store.getAllKeys(), ["a", "b", "d"]);
    assert.equal(await store.index("by_slug").count(), 2);
  },

  async "an index that is added later covers the older records"({ createStore, db }) {
    const store = await createStore(TASKS);
    await db.createObjectStore(store.name, TASK_SCHEMA);
    assert.deepEqual(await store.index("by_owner").getAllKeys(["bob"]), ["a", "d"]);
  },

  async "a unique index that the records do not fit is not added"({ createStore, db }) {
    const store = await createStore(TASKS);
    const indexes = [{ name: "by_owner", keyPath: ["owner"], unique: true }];
    await failsWith("already_exists", db.createObjectStore(store.name, { indexes }));
    await store.add({ id: "f", owner: "ada" });
    await db.createObjectStore(store.name, TASK_SCHEMA);
    assert.equal(await store.index("by_owner").count(["ada"]), 4);
  },
};
