import assert from "node:assert/strict";
import type { Cursor } from "../../indexeddb/index.js";
import type { AnyRecord } from "../../indexeddb/values.js";
import { type Checks, collect, failsWith } from "../contract.js";
import { type Fixture, TASK_SCHEMA, TASKS } from "./fixture.js";

/** The ids that a cursor has yet to visit, joined. */
async function walk(cursor: Cursor<AnyRecord>): Promise<string> {
  let ids = "";
  while (await cursor.continue()) ids += cursor.primaryKey;
  return ids;
}

export const cursorChecks: Checks<Fixture> = {
  async "a cursor walks a store or an index in each direction"({ createStore }) {
    const store = await createStore(TASKS, TASK_SCHEMA);
    for (const [query, ids] of [
      [{}, "abcde"],
      [{ direction: "prev", range: { lower: "b", upper: "e", upperOpen: true } }, "dcb"],
      [{ index: "by_owner" }, "bcead"],
      [{ index: "by_owner", direction: "prev" }, "daecb"],
      [{ index: "by_owner", direction: "nextunique" }, "ba"],
      [{ index: "by_owner", direction: "prevunique" }, "ab"],
      [{ index: "by_owner_and_rank", values: ["ada"], range: { lower: 0 } }, "eb"],
      [{ index: "by_owner", values: ["eve"] }, ""],
    ] as const) {
      assert.equal(await walk(await store.openCursor(query)), ids, JSON.stringify(query));
    }
  },

  async "a cursor gives the key, the id and, unless keys only, the record"({ createStore }) {
    const store = await createStore(TASKS, TASK_SCHEMA);
    for (const keysOnly of [false, true]) {
      const cursor = await store.openCursor({ index: "by_owner_and_rank", keysOnly });
      await cursor.continue();
      assert.deepEqual([cursor.key, cursor.primaryKey], [["ada", -1], "c"]);
      if (keysOnly) assert.throws(() => cursor.value, /keys only/);
      else assert.deepEqual(cursor.value, TASKS[2]);
      cursor.close();
    }
  },

  async "a cursor skips by count or to a key"({ createStore }) {
    const store = await createStore(TASKS, TASK_SCHEMA);
    const forward = await store.openCursor();
    await forward.continue();
    await forward.advance(2);
    assert.equal(forward.primaryKey, "c");
    await forward.continue(["dd"]);
    assert.equal(forward.primaryKey, "e");
    assert.equal(await forward.advance(2), false);
    const backward = await store.openCursor({ index: "by_owner_and_rank", direction: "prev" });
    await backward.continue(["ada", 9]);
    assert.equal(backward.primaryKey + (await walk(backward)), "ec");
  },

  async "a cursor updates and deletes as it goes"({ createStore }) {
    const store = await createStore(TASKS, TASK_SCHEMA);
    const cursor = await store.openCursor();
    while (await cursor.continue()) {
      if (cursor.value.owner === "ada") await cursor.delete();
      else await cursor.update({ id: cursor.primaryKey, owner: "eve" });
    }
    assert.deepEqual(await store.getAllKeys(), ["a", "d"]);
    assert.deepEqual(await store.index("by_owner").getAllKeys(["eve"]), ["a", "d"]);
  },

  async "an update through a cursor keeps the id and respects unique indexes"({ createStore }) {
    const store = await createStore(TASKS, TASK_SCHEMA);
    for (const [record, code] of [
      [{ id: "z" }, "invalid_argument"],
      [{ id: "a", slug: "two" }, "already_exists"],
    ] as const) {
      const cursor = await store.openCursor();
      await cursor.continue();
      await failsWith(code, cursor.update(record));
    }
    assert.deepEqual(await store.getAll(), TASKS);
  },

  async "a cursor's first frame must be `open`, and is answered done=false"({ createStore, rpc }) {
    const { name } = await createStore();
    const open = { msg: { case: "open", value: { store: name } } } as const;
    const next = {
      msg: { case: "command", value: { command: { case: "next", value: true } } },
    } as const;
    assert.deepEqual(
      (await collect(rpc.openCursor([open, next]))).map(({ result }) => result),
      [false, true].map((value) => ({ case: "done", value })),
    );
    await failsWith("invalid_argument", collect(rpc.openCursor([next])));
  },
};
