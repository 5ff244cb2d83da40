import assert from "node:assert/strict";
import { grpcStatusOf } from "../../errors.js";
import { TransactionMode } from "../../gen/gestalt/provider/v1/indexeddb_pb.js";
import { toRecord } from "../../indexeddb/values.js";
import { type Checks, collect, failsWith } from "../contract.js";
import { type Fixture, idsOf, TASK_SCHEMA, TASKS, withIds } from "./fixture.js";

function framesFor(store: string) {
  const mode = TransactionMode.TRANSACTION_READWRITE;
  const add = { case: "add", value: { store, record: toRecord({ id: "a" }) } } as const;
  return {
    begin: { msg: { case: "begin" as const, value: { stores: [store], mode } } },
    add: (requestId: bigint) =>
      ({ msg: { case: "operation", value: { requestId, operation: add } } }) as const,
    commit: { msg: { case: "commit", value: {} } } as const,
    abort: { msg: { case: "abort", value: {} } } as const,
  };
}

export const transactionChecks: Checks<Fixture> = {
  async "a transaction commits to several stores, unseen until then"({ createStore, db }) {
    const [from, to] = [await createStore(withIds("a")), await createStore()];
    await db.transaction([from.name, to.name], "readwrite", async (transaction) => {
      await transaction.objectStore(from.name).delete("a");
      await transaction.objectStore(to.name).add({ id: "a" });
      assert.deepEqual([await from.count(), await to.count()], [1, 0]);
    });
    assert.deepEqual([await from.count(), await to.count()], [0, 1]);
  },

  async "a transaction reads its own writes, through indexes too"({ createStore, db }) {
    const { name } = await createStore(TASKS, TASK_SCHEMA);
    await db.transaction([name], "readwrite", async (transaction) => {
      const store = transaction.objectStore(name);
      const index = store.index("by_owner");
      await store.delete("b");
      await store.put({ id: "a", owner: "ada" });
      await store.add({ id: "f", owner: "ada", slug: "two" });
      assert.equal(await store.get("b"), undefined);
      assert.deepEqual(await store.getAllKeys(), ["a", "c", "d", "e", "f"]);
      assert.deepEqual(idsOf(await index.getAll(["ada"])), ["a", "c", "e", "f"]);
      assert.deepEqual([await index.count(["ada"]), await index.getKey(["bob"])], [4, "d"]);
      assert.equal(await index.delete(["bob"]), 1);
      assert.equal(await index.get(["bob"]), undefined);
      assert.equal(await store.deleteRange({ lower: "e" }), 2);
      await store.clear();
      await store.add({ id: "c" });
      assert.equal(await store.count(), 1);
    });
    assert.deepEqual(await db.objectStore(name).getAll(), withIds("c"));
    assert.equal(await db.objectStore(name).index("by_owner").count(), 0);
  },

  async "a failed operation rolls back, even if its error is caught"({ createStore, db }) {
    const store = await createStore(withIds("a"));
    const outcome = db.transaction([store.name], "readwrite", async (transaction) => {
      await transaction.objectStore(store.name).add({ id: "b" });
      await failsWith("already_exists", transaction.objectStore(store.name).add({ id: "a" }));
    });
    await failsWith("failed_precondition", outcome);
    assert.deepEqual(await store.getAllKeys(), ["a"]);
  },

  async "an abort, or a stream that ends early, rolls back"({ createStore, rpc }) {
    const store = await createStore();
    const { begin, add, abort } = framesFor(store.name);
    await collect(rpc.transaction([begin, add(1n), abort]));
    await collect(rpc.transaction([begin, add(1n)]));
    await store.add({ id: "b" });
    assert.deepEqual(await store.getAllKeys(), ["b"]);
  },

  async "work that throws rolls back and frees the store"({ createStore, db }) {
    const store = await createStore();
    const outcome = db.transaction([store.name], "readwrite", async (transaction) => {
      await transaction.objectStore(store.name).add({ id: "a" });
      throw new Error("changed my mind");
    });
    await assert.rejects(outcome, /changed my mind/);
    await store.add({ id: "b" });
    assert.deepEqual(await store.getAllKeys(), ["b"]);
  },

  async "operations are answered in order, under their request ids"({ createStore, rpc }) {
    const { begin, add } = framesFor((await createStore()).name);
    const answers = (await collect(rpc.transaction([begin, add(7n), add(8n)]))).flatMap(
      ({ msg }) => (msg.case === "operation" ? [msg.value] : []),
    );
    assert.deepEqual(
      answers.map(({ requestId, error }) => [requestId, error?.code ?? 0]),
      [
        [7n, 0],
        [8n, grpcStatusOf("already_exists")],
      ],
    );
  },

  async "a read-only transaction reads, and refuses to write"({ createStore, db }) {
    const { name } = await createStore(withIds("a"));
    const outcome = db.transaction([name], "readonly", async (transaction) => {
      assert.deepEqual(await transaction.objectStore(name).get("a"), { id: "a" });
      await transaction.objectStore(name).put({ id: "b" });
    });
    await failsWith("failed_precondition", outcome);
    assert.equal(await db.objectStore(name).count(), 1);
  },

  async "a malformed transaction is INVALID_ARGUMENT"({ createStore, db, rpc }) {
    const [inside, outside] = [await createStore(), await createStore()];
    const { begin, add, commit } = framesFor(inside.name);
    for (const frames of [[add(1n)], [commit], [begin, begin]]) {
      await failsWith("invalid_argument", collect(rpc.transaction(frames)));
    }
    for (const stores of [[], [inside.name]]) {
      const outcome = db.transaction(stores, "readwrite", (transaction) =>
        transaction.objectStore(outside.name).put({ id: "a" }),
      );
      await failsWith("invalid_argument", outcome);
    }
  },

  async "concurrent transactions lose no update, and do not deadlock"({ createStore, db }) {
    const store = await createStore([{ id: "counter", value: 0 }]);
    const names = [store.name, (await createStore()).name];
    const increment = (_: unknown, i: number) =>
      db.transaction(i % 2 ? names : names.toReversed(), "readwrite", async (transaction) => {
        const counters = transaction.objectStore(store.name);
        const value = Number((await counters.get("counter"))?.value) + 1;
        await counters.put({ id: "counter", value });
      });
    await Promise.all(Array.from({ length: 8 }, increment));
    assert.equal((await store.get("counter"))?.value, 8);
  },
};
