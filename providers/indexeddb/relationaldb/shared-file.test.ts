import type { IndexedDB } from "gestaltd/sdk";
import { expect, test } from "vitest";
import { scratchPath, spawnSqlite } from "../../../test/support/storage.js";

async function twoProcesses(): Promise<[IndexedDB, IndexedDB]> {
  const file = scratchPath();
  const [one, other] = await Promise.all([spawnSqlite(file), spawnSqlite(file)]);
  const indexes = [{ name: "by_slug", keyPath: ["slug"], unique: true }];
  await one.db.createObjectStore("notes", { indexes });
  return [one.db, other.db];
}

test("of two processes that add one unique value, exactly one wins", async () => {
  const dbs = await twoProcesses();
  for (let slug = 0; slug < 50; slug++) {
    const adds = dbs.map((db, i) => db.objectStore("notes").add({ id: `${slug}-${i}`, slug }));
    const lost = (await Promise.allSettled(adds)).filter(({ status }) => status === "rejected");
    expect(lost).toMatchObject([{ reason: { code: "already_exists" } }]);
  }
});

test("a transaction aborts when another process changes what it looked up", async () => {
  const [db, other] = await twoProcesses();
  // The first two find nothing, and the last finds a record.
  for (const [by, change] of [
    ["id", { id: "a" }],
    ["slug", { id: "b", slug: "a" }],
    ["id", { id: "a", version: 2 }],
  ] as const) {
    const outcome = db.transaction(["notes"], "readwrite", async (transaction) => {
      const notes = transaction.objectStore("notes");
      await (by === "id" ? notes.get("a") : notes.index("by_slug").get(["a"]));
      await other.objectStore("notes").put(change);
      await notes.put({ id: "conclusion" });
    });
    await expect(outcome).rejects.toMatchObject({ code: "aborted" });
  }
  expect(await db.objectStore("notes").getAllKeys()).toEqual(["a", "b"]);
});

test("a watch hears of another process's commit", async () => {
  const [db, other] = await twoProcesses();
  const feed = other.watch(["notes"]);
  await feed.next();
  await db.objectStore("notes").put({ id: "a" });
  expect((await feed.next()).value).toEqual([{ store: "notes" }]);
  await feed.return(undefined);
});
