import fc from "fast-check";
import type { IndexedDB } from "gestaltd/sdk";
import { expect, test } from "vitest";
import { scratchPath, spawnSqlite } from "../../../test/support/storage.js";

const SEED = 1;
const WRITERS = 12;
const STORES = ["left", "right"] as const;
const schema = { indexes: [{ name: "by_writer", keyPath: ["writer"] }] };

/** Even writers commit by batch, and odd ones by transaction. Each commit writes both stores. */
function commit(db: IndexedDB, id: string, writer: number): Promise<void> {
  const add = { id, writer, text: id.repeat(200) };
  if (writer % 2 === 0) return db.batch({ writes: STORES.map((store) => ({ store, add })) });
  return db.transaction(STORES, "readwrite", async (transaction) => {
    for (const store of STORES) await transaction.objectStore(store).add(add);
  });
}

test("kill -9 during writes loses nothing acknowledged, and tears no commit", async () => {
  const file = scratchPath();
  const acknowledged: string[] = [];
  let running = await spawnSqlite(file);
  for (const store of STORES) await running.db.createObjectStore(store, schema);

  for (const commits of fc.sample(fc.integer({ min: 1, max: 150 }), { seed: SEED, numRuns: 5 })) {
    const { db, kill } = running;
    const round = acknowledged.length;
    const write = async (_: unknown, writer: number) => {
      for (let n = 0; ; n++) {
        const id = `${round}-${writer}-${n}`;
        await commit(db, id, writer);
        if (acknowledged.push(id) === round + commits) await kill();
      }
    };
    for (const outcome of await Promise.allSettled(Array.from({ length: WRITERS }, write))) {
      expect(outcome).toMatchObject({ reason: { code: "unavailable" } });
    }

    running = await spawnSqlite(file);
    const ids = await running.db.objectStore("left").getAllKeys();
    expect(acknowledged.filter((id) => !ids.includes(id))).toEqual([]);
    for (const store of STORES.map((name) => running.db.objectStore(name))) {
      expect(await store.getAllKeys()).toEqual(ids);
      expect(await store.index("by_writer").count()).toBe(ids.length);
    }
  }
});
