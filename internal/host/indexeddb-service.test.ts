import { describe, expect, onTestFinished, test } from "vitest";
import { provider } from "../../providers/indexeddb/relationaldb/provider.js";
import { IndexedDB } from "../../sdk/indexeddb/index.js";
import { type Channel, createChannel } from "../../sdk/rpc/index.js";
import { indexedDBContract, startProvider } from "../../sdk/testing/index.js";
import {
  scratchPath,
  serveOnSocket,
  spawnSqlite,
  withoutExtensions,
} from "../../test/support/storage.js";
import { scopedIndexedDB, scopedIndexedDBClient } from "./indexeddb-service.js";

async function connect(upstream: Channel, db: string, objectStores?: string[]) {
  const { socketPath } = await serveOnSocket(scopedIndexedDB(upstream, { db, objectStores }));
  const channel = createChannel(socketPath);
  onTestFinished(() => channel.close());
  return new IndexedDB(channel);
}

describe.each([
  ["with", provider],
  ["without", withoutExtensions(provider)],
])("a scope of a provider %s the extensions", (_, upstream) => {
  const start = async () => {
    const { channel, close } = await startProvider(upstream, { dsn: `sqlite://${scratchPath()}` });
    onTestFinished(close);
    return serveOnSocket(scopedIndexedDB(channel, { db: "app", objectStores: undefined }));
  };
  for (const { name, run } of indexedDBContract(start)) {
    test(name, () => expect(run()).resolves.toBeUndefined());
  }
});

test("no two pairs of db and store share records", async () => {
  const { channel } = await spawnSqlite();
  const pairs = [
    ["a", "b_c"],
    ["a_b", "c"],
    ["a", "b.c"],
    ["a.b", "c"],
    ["a", "b/c"],
    ["a", "../a_b/c"],
    ["a", "bc"],
    ["ab", "c"],
    ["A", "bc"],
    ["a", "bc:records"],
  ] as const;
  for (const [db, store] of pairs) {
    await (await connect(channel, db)).objectStore(store).add({ id: "1", db, store });
  }
  await (await connect(channel, "b")).deleteObjectStore("c");
  for (const [db, store] of pairs) {
    const records = await scopedIndexedDBClient(channel, db).objectStore(store).getAll();
    expect(records).toEqual([{ id: "1", db, store }]);
  }
  expect(() => scopedIndexedDBClient(channel, "a/b")).toThrow("cannot hold a slash");
});

test("a watch hears only its own db, and errors name stores as the caller does", async () => {
  const { channel } = await spawnSqlite();
  const [mine, theirs] = [await connect(channel, "mine"), await connect(channel, "theirs")];
  const feed = mine.watch(["notes"]);
  await feed.next();
  await theirs.objectStore("notes").put({ id: "b" });
  await mine.objectStore("notes").put({ id: "a" });
  expect((await feed.next()).value).toEqual([{ store: "notes", id: "a" }]);
  await feed.return(undefined);

  const message = 'in "notes", record "a" already exists';
  await expect(mine.objectStore("notes").add({ id: "a" })).rejects.toThrow(message);
  await expect(
    mine.transaction(["notes"], "readwrite", (tx) => tx.objectStore("notes").add({ id: "a" })),
  ).rejects.toThrow(message);
});

test("objectStores refuses every way to another store, and nothing is written", async () => {
  const { channel } = await spawnSqlite();
  const whole = await connect(channel, "app");
  await whole.createObjectStore("other", { indexes: [{ name: "by_id", keyPath: ["id"] }] });
  await whole.objectStore("other").put({ id: "a" });
  const db = await connect(channel, "app", ["notes"]);
  const other = db.objectStore("other");
  const index = other.index("by_id");
  const allowed = { store: "notes", put: { id: "a" } };
  for (const call of [
    () => db.createObjectStore("other"),
    () => db.deleteObjectStore("other"),
    () => other.get("a"),
    () => other.add({ id: "b" }),
    () => other.put({ id: "b" }),
    () => other.delete("a"),
    () => other.clear(),
    () => other.getAll(),
    () => other.getAllKeys(),
    () => other.count(),
    () => other.deleteRange({}),
    () => other.page(),
    () => other.openCursor(),
    () => index.get(["a"]),
    () => index.getKey(["a"]),
    () => index.getAll(),
    () => index.getAllKeys(),
    () => index.count(),
    () => index.delete(["a"]),
    () => db.watch(["notes", "other"]).next(),
    () => db.batch({ writes: [allowed, { store: "other", delete: "a" }] }),
    () => db.batch({ preconditions: [{ store: "other", id: "a" }], writes: [allowed] }),
    () => db.transaction(["notes", "other"], "readonly", () => {}),
    () =>
      db.transaction(["notes"], "readwrite", async (transaction) => {
        await transaction.objectStore("notes").put({ id: "a" });
        await transaction.objectStore("other").clear();
      }),
  ]) {
    await expect(call(), String(call)).rejects.toMatchObject({
      code: "permission_denied",
      message: `object store "other" is not in this entry's indexeddb.objectStores`,
    });
  }
  await db.objectStore("notes").put({ id: "b" });
  expect(await whole.objectStore("notes").getAllKeys()).toEqual(["b"]);
  expect(await whole.objectStore("other").getAllKeys()).toEqual(["a"]);
});

test("an empty objectStores allows no store", async () => {
  const db = await connect((await spawnSqlite()).channel, "app", []);
  await expect(db.objectStore("notes").count()).rejects.toMatchObject({
    code: "permission_denied",
  });
});
