import { expect, onTestFinished, test, vi } from "vitest";
import { scratchPath, spawnSqlite } from "../../test/support/storage.js";
import type { Channel } from "../rpc/index.js";
import { IndexedDB } from "./index.js";

test("a client dials the socket that the daemon names, or says what to configure", async () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv("GESTALT_INDEXEDDB_SOCKET", "");
  const db = new IndexedDB();
  onTestFinished(() => db.close());
  await expect(db.objectStore("notes").count()).rejects.toThrow("entry an `indexeddb`");
  vi.stubEnv("GESTALT_INDEXEDDB_SOCKET", (await spawnSqlite()).socketPath);
  expect(await db.objectStore("notes").count()).toBe(0);
});

test("a value that would not come back as it went in is refused by its field's name", async () => {
  const notes = (await spawnSqlite()).db.objectStore("notes");
  const cycle: unknown[] = [];
  cycle.push(cycle);
  for (const value of [new Map(), [new Date()], [NaN], new Date(NaN), 2n ** 63n, cycle]) {
    await expect(notes.put({ id: "a", value })).rejects.toThrow('cannot store "value"');
  }
});

test("a watch outlasts a crash of the provider, and says that anything may have changed", async () => {
  const file = scratchPath();
  let running = await spawnSqlite(file);
  const current: Channel = {
    unary: (...call) => running.channel.unary(...call),
    stream: (...call) => running.channel.stream(...call),
    close() {},
  };
  const db = new IndexedDB(current);
  const feed = db.watch(["notes"]);
  await feed.next();
  const next = feed.next();
  await running.kill();
  running = await spawnSqlite(file);
  expect((await next).value).toEqual([{ store: "notes" }]);
  db.close();
  expect((await feed.next()).done).toBe(true);
});
