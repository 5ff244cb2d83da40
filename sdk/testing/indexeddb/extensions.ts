import assert from "node:assert/strict";
import type { ObjectStore, PageQuery } from "../../indexeddb/index.js";
import type { AnyRecord } from "../../indexeddb/values.js";
import { type Checks, failsWith } from "../contract.js";
import { type Fixture, idsOf, TASK_SCHEMA, TASKS, withIds } from "./fixture.js";

const WATCH_TIMEOUT_MS = 10_000;
/** Ends the reading of pages that run in a circle. */
const MAX_PAGES = 10;

/** The ids of each page, joined. */
async function pagesOf(store: ObjectStore<AnyRecord>, query: PageQuery): Promise<string[]> {
  const pages: string[] = [];
  let { after } = query;
  do {
    const { records, next } = await store.page({ ...query, after });
    pages.push(idsOf(records).join(""));
    after = next;
  } while (after && pages.length < MAX_PAGES);
  return pages;
}

/** A provider without these calls passes by way of the client's fallback. */
export const extensionChecks: Checks<Fixture> = {
  async "a batch applies its writes in order, across stores"({ createStore, db }) {
    const [tasks, log] = [await createStore(TASKS, TASK_SCHEMA), await createStore()];
    await db.batch({ writes: [] });
    await db.batch({
      writes: [
        { store: tasks.name, delete: "a" },
        { store: tasks.name, add: { id: "f", slug: "one" } },
        { store: log.name, add: { id: "1", text: "draft" } },
        { store: log.name, put: { id: "1", text: "final" } },
      ],
    });
    assert.equal(await tasks.index("by_slug").getKey(["one"]), "f");
    assert.deepEqual(await log.getAll(), [{ id: "1", text: "final" }]);
  },

  async "a batch with a failing write applies nothing"({ createStore, db }) {
    const store = await createStore(withIds("a"));
    const writes = withIds("b", "a").map((add) => ({ store: store.name, add }));
    await failsWith("already_exists", db.batch({ writes }));
    assert.deepEqual(await store.getAllKeys(), ["a"]);
  },

  async "a batch goes ahead only if its preconditions hold"({ createStore, db }) {
    const at = new Date(1);
    const { name: store } = await createStore([{ id: "a", version: 1, at }]);
    const writes = [{ store, add: { id: "b" } }];
    await db.batch({
      preconditions: [
        { store, id: "a", fields: { version: 1, at, missing: null } },
        { store, id: "b", absent: true },
      ],
      writes,
    });
    // The write would now fail too, and the precondition comes first.
    for (const precondition of [
      { store, id: "a", absent: true },
      { store, id: "a", fields: { version: "1" } },
      { store, id: "a", fields: { at: new Date(2) } },
      { store, id: "c" },
    ] as const) {
      await failsWith("failed_precondition", db.batch({ preconditions: [precondition], writes }));
    }
  },

  async "of concurrent batches on one version, exactly one wins"({ createStore, db }) {
    const store = await createStore([{ id: "lease", version: 1 }]);
    const claim = (_: unknown, i: number) =>
      db.batch({
        preconditions: [{ store: store.name, id: "lease", fields: { version: 1 } }],
        writes: [
          { store: store.name, put: { id: "lease", version: 2 } },
          { store: store.name, add: { id: `winner ${i}` } },
        ],
      });
    const outcomes = await Promise.allSettled(Array.from({ length: 8 }, claim));
    const won = outcomes.map(({ status }) => status === "fulfilled");
    assert.equal(won.filter(Boolean).length, 1);
    assert.deepEqual(await store.getAllKeys(), ["lease", `winner ${won.indexOf(true)}`]);
  },

  async "pages cover a query once, and the last has no successor"({ createStore }) {
    const store = await createStore(TASKS, TASK_SCHEMA);
    for (const [query, pages] of [
      [{ limit: 2 }, ["ab", "cd", "e"]],
      [{ limit: 5 }, ["abcde"]],
      [{ limit: 2, reverse: true, range: { upper: "d" } }, ["dc", "ba"]],
      [{ limit: 2, index: "by_owner" }, ["bc", "ea", "d"]],
      [{ limit: 3, index: "by_owner", reverse: true }, ["dae", "cb"]],
      [{ limit: 1, index: "by_owner_and_rank", values: ["ada"], range: { lower: 0 } }, ["e", "b"]],
      [{ index: "by_owner", values: ["eve"] }, [""]],
    ] as const) {
      assert.deepEqual(await pagesOf(store, query), pages, JSON.stringify(query));
    }
  },

  async "pages treat an integer and the same float as one key"({ createStore }) {
    // The client sends 0 as an integer, and -0 as a float.
    const records = [0, -0, 0, -0].map((owner, i) => ({ id: String(i), owner }));
    const store = await createStore(records, TASK_SCHEMA);
    assert.deepEqual(await pagesOf(store, { index: "by_owner", limit: 2 }), ["01", "23"]);
  },

  async "paging goes on after the last record read is deleted"({ createStore }) {
    const store = await createStore(TASKS, TASK_SCHEMA);
    const { next: after } = await store.page({ index: "by_owner", limit: 2 });
    await store.delete("c");
    assert.deepEqual(await pagesOf(store, { index: "by_owner", after }), ["ead"]);
  },

  async "a watch tells of writes to its stores, and ends with its signal"({ createStore, db }) {
    const [store, other] = [await createStore(), await createStore()];
    const stop = new AbortController();
    const deadline = Date.now() + WATCH_TIMEOUT_MS;
    const feed = db.watch([store.name], { signal: stop.signal, deadline });
    assert.deepEqual((await feed.next()).value, []);
    for (const write of [() => store.put({ id: "a" }), () => store.delete("a")]) {
      await other.put({ id: "b" });
      await write();
      const next = await feed.next();
      assert.ok(!next.done && next.value.length > 0);
      for (const change of next.value) {
        assert.deepEqual({ id: "a", ...change }, { store: store.name, id: "a" });
      }
    }
    stop.abort();
    assert.equal((await feed.next()).done, true);
  },
};
