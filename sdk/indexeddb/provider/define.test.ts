import { expect, onTestFinished, test, vi } from "vitest";
import { SqliteBackend } from "../../../providers/indexeddb/relationaldb/sqlite-backend.js";
import { openSqliteFile } from "../../../providers/indexeddb/relationaldb/sqlite-file.js";
import { scratchPath } from "../../../test/support/storage.js";
import { GestaltError } from "../../errors.js";
import { collect } from "../../testing/contract.js";
import { startProvider } from "../../testing/index.js";
import { defineIndexedDBProvider, IndexedDB } from "../index.js";
import { MAX_KEY_BYTES, MAX_RECORD_BYTES } from "../limits.js";

const BY_RANK = { indexes: [{ name: "by_rank", keyPath: ["rank"] }] };

/** A store of `count` notes, on a real database whose calls can be observed. */
async function notesOf(
  count: number,
  limits: { maxMutations?: number } = {},
  file = scratchPath(),
) {
  const backend = Object.assign(new SqliteBackend(openSqliteFile(file)), limits);
  const provider = defineIndexedDBProvider({ configure: () => backend });
  const { channel, close } = await startProvider(provider);
  onTestFinished(close);
  const db = new IndexedDB(channel);
  const notes = db.objectStore("notes");
  await Promise.all(Array.from({ length: count }, (_, rank) => notes.add({ id: `${rank}`, rank })));
  return { backend, db, notes };
}

test("writes that arrive together share a commit, and one that fails spoils no other", async () => {
  const { backend, notes } = await notesOf(1);
  const commit = vi.spyOn(backend, "commit");
  const adds = Array.from({ length: 200 }, (_, i) => notes.add({ id: `${199 - i}` }));
  const failures = (await Promise.allSettled(adds)).filter(({ status }) => status === "rejected");
  expect(failures).toMatchObject([{ reason: { code: "already_exists" } }]);
  expect(commit.mock.calls.length).toBeLessThan(10);
  expect(await notes.count()).toBe(200);
});

test("a batch that races another process fails for its precondition, not for a torn read", async () => {
  const file = scratchPath();
  const [ours, theirs] = await Promise.all([notesOf(0, {}, file), notesOf(0, {}, file)]);
  const indexes = [{ name: "by_rank", keyPath: ["rank"], unique: true }];
  await ours.db.createObjectStore("notes", { indexes });
  const claim = (db: IndexedDB, id: string) =>
    db.batch({
      preconditions: [{ store: "notes", id: "head", absent: true }],
      writes: [
        { store: "notes", add: { id, rank: 1 } },
        { store: "notes", put: { id: "head" } },
      ],
    });
  const get = ours.backend.get.bind(ours.backend);
  vi.spyOn(ours.backend, "get").mockImplementationOnce(async (addresses) => {
    const before = get(addresses);
    await claim(theirs.db, "theirs");
    return before;
  });
  await expect(claim(ours.db, "ours")).rejects.toMatchObject({ code: "failed_precondition" });
});

test("a commit that fails is neither acknowledged nor visible, and the next one works", async () => {
  const { backend, notes } = await notesOf(0);
  vi.spyOn(backend, "commit").mockImplementationOnce(() => {
    throw new GestaltError("unavailable", "the disk is full");
  });
  await expect(notes.put({ id: "lost" })).rejects.toThrow("the disk is full");
  await notes.put({ id: "kept" });
  expect(await notes.getAllKeys()).toEqual(["kept"]);
});

test("range and index reads fetch their matches and no more", async () => {
  const { backend, db, notes } = await notesOf(2500);
  await db.createObjectStore("notes", BY_RANK);
  const scan = vi.spyOn(backend, "scan");
  await notes.getAll({ lower: "1000", upper: "1004" });
  await notes.index("by_rank").getAll([], { lower: 2000, upper: 2002 });
  await notes.index("by_rank").get([]);
  await notes.page({ index: "by_rank", reverse: true, limit: 10 });
  expect(scan.mock.results.map(({ value }) => value.length)).toEqual([5, 3, 1, 11]);
});

test("indexing and clearing go in steps that fit the backend's commits", async () => {
  const { backend, db, notes } = await notesOf(100, { maxMutations: 10 });
  const commit = vi.spyOn(backend, "commit");
  await db.createObjectStore("notes", BY_RANK);
  expect(await notes.index("by_rank").count()).toBe(100);
  const writes = Array.from({ length: 10 }, (_, i) => ({ store: "notes", delete: `${i}` }));
  await expect(db.batch({ writes })).rejects.toThrow("commits at most 10 records");
  await notes.clear();
  expect([await notes.count(), await notes.index("by_rank").count()]).toEqual([0, 0]);
  expect(commit.mock.calls.filter(([mutations]) => mutations.length > 10)).toEqual([]);
});

test("records that overflow one reply are refused whole, and can be read by page", async () => {
  const { db, notes } = await notesOf(0);
  await db.createObjectStore("notes", BY_RANK);
  const bytes = new Uint8Array(MAX_RECORD_BYTES - 100);
  for (const rank of [0, 1, 2]) await notes.put({ id: `${rank}`, rank, bytes });
  await expect(notes.getAll()).rejects.toThrow("read them by page or with a cursor");
  for (const index of [undefined, "by_rank"]) {
    expect((await collect(notes.scan({ index }))).map(({ rank }) => rank)).toEqual([0, 1, 2]);
  }
});

test("a record, an id or an index key over its limit is refused", async () => {
  const { db, notes } = await notesOf(0);
  await db.createObjectStore("notes", BY_RANK);
  const long = "x".repeat(MAX_KEY_BYTES);
  for (const [record, limit] of [
    [{ id: "a", bytes: new Uint8Array(MAX_RECORD_BYTES) }, MAX_RECORD_BYTES],
    [{ id: long }, MAX_KEY_BYTES],
    [{ id: "a", rank: long }, MAX_KEY_BYTES],
  ] as const) {
    await expect(notes.put(record)).rejects.toMatchObject({
      code: "invalid_argument",
      message: expect.stringContaining(`the limit is ${limit}`),
    });
  }
  expect(await notes.count()).toBe(0);
});

test("a transaction left idle is rolled back, and frees its store", async () => {
  const { db, notes } = await notesOf(0);
  const outcome = db.transaction(["notes"], "readwrite", async (transaction) => {
    await transaction.objectStore("notes").put({ id: "inside" });
    await notes.put({ id: "outside" });
  });
  await expect(outcome).rejects.toMatchObject({ code: "aborted" });
  expect(await notes.getAllKeys()).toEqual(["outside"]);
});
