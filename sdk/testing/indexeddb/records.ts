import assert from "node:assert/strict";
import { type Checks, failsWith } from "../contract.js";
import { type Fixture, idsOf, TASK_SCHEMA, TASKS, withIds } from "./fixture.js";

export const recordChecks: Checks<Fixture> = {
  async "a record comes back with the type of each field"({ createStore }) {
    const record = {
      id: "all",
      text: "nul \0, emoji 😀, space ",
      empty: "",
      int: -42,
      largest: 2n ** 63n - 1n,
      float: 0.1,
      no: false,
      nothing: null,
      time: new Date("1969-07-20T20:17:40.123Z"),
      bytes: new Uint8Array([0, 255, 1]),
      json: { list: [1, "two", null, { deep: true }], none: {} },
    };
    const store = await createStore([record]);
    assert.deepEqual(await store.get("all"), record);
  },

  async "a missing record is NOT_FOUND, and deleting it succeeds"({ createStore, rpc }) {
    const store = await createStore(withIds("a"));
    await failsWith("not_found", rpc.get({ store: store.name, id: "b" }));
    await failsWith("not_found", rpc.getKey({ store: store.name, id: "b" }));
    assert.equal((await rpc.getKey({ store: store.name, id: "a" })).key, "a");
    await store.delete("b");
    await store.delete("a");
    assert.equal(await store.get("a"), undefined);
  },

  async "put replaces the whole record, and add refuses to"({ createStore }) {
    const store = await createStore([{ id: "a", old: true }]);
    await store.put({ id: "a", version: 2 });
    await failsWith("already_exists", store.add({ id: "a", version: 3 }));
    assert.deepEqual(await store.getAll(), [{ id: "a", version: 2 }]);
  },

  async "of concurrent adds of one id, exactly one wins"({ createStore }) {
    const store = await createStore();
    const adds = Array.from({ length: 10 }, (_, writer) => store.add({ id: "a", writer }));
    const won = (await Promise.allSettled(adds)).map(({ status }) => status === "fulfilled");
    assert.equal(won.filter(Boolean).length, 1);
    assert.deepEqual(await store.get("a"), { id: "a", writer: won.indexOf(true) });
  },

  async "a record needs a string id"({ createStore, rpc }) {
    const { name } = await createStore();
    const numbered = { fields: { id: { kind: { case: "intValue", value: 1n } } } } as const;
    for (const record of [undefined, {}, numbered]) {
      await failsWith("invalid_argument", rpc.put({ store: name, record }));
    }
  },

  async "ids are exact, and ordered by UTF-16 code unit"({ createStore }) {
    const ids = ["10", "9", "A", "a", "a\0", "a\0b", "a\x01", "a ", "e\u0301", "é", "😀", "\uffff"];
    const store = await createStore(withIds(...ids.toReversed()));
    assert.deepEqual(await store.getAllKeys(), ids);
  },

  async "ranges may be closed, open, one-sided or empty"({ createStore }) {
    const store = await createStore(withIds("a", "b", "bb", "c", "d"));
    for (const [range, ids] of [
      [{ lower: "b", upper: "c" }, ["b", "bb", "c"]],
      [{ lower: "b", upper: "c", lowerOpen: true, upperOpen: true }, ["bb"]],
      [{ lower: "c" }, ["c", "d"]],
      [{ upper: "b" }, ["a", "b"]],
      [{ lower: "b", upper: "b" }, ["b"]],
      [{ lower: "x" }, []],
    ] as const) {
      assert.deepEqual(await store.getAllKeys(range), ids);
      assert.deepEqual(idsOf(await store.getAll(range)), ids);
      assert.equal(await store.count(range), ids.length);
    }
  },

  async "deleteRange and clear touch only their range and store"({ createStore }) {
    const store = await createStore(withIds("a", "b", "c", "d"));
    const other = await createStore(withIds("b"));
    assert.equal(await store.deleteRange({ lower: "b", upper: "d", upperOpen: true }), 2);
    assert.deepEqual(await store.getAllKeys(), ["a", "d"]);
    await store.clear();
    assert.deepEqual([await store.count(), await other.count()], [0, 1]);
  },

  async "creating a store again keeps its records"({ createStore, db }) {
    const store = await createStore(TASKS, TASK_SCHEMA);
    await db.createObjectStore(store.name, TASK_SCHEMA);
    assert.equal(await store.index("by_owner").count(), TASKS.length);
  },

  async "a deleted store leaves no record and no index entry"({ createStore, db }) {
    const store = await createStore(TASKS, TASK_SCHEMA);
    await db.deleteObjectStore(store.name);
    await db.createObjectStore(store.name, TASK_SCHEMA);
    await store.add({ id: "new", owner: "ada", slug: "one" });
    assert.deepEqual([await store.count(), await store.index("by_owner").count()], [1, 1]);
  },

  async "columns may be required or unique"({ createStore }) {
    const columns = [
      { name: "id", primaryKey: true },
      { name: "email", notNull: true, unique: true },
    ];
    const store = await createStore([{ id: "a", email: "ada@example.com" }], { columns });
    await failsWith("invalid_argument", store.put({ id: "b", email: null }));
    await failsWith("already_exists", store.put({ id: "b", email: "ada@example.com" }));
    assert.equal(await store.count(), 1);
  },
};
