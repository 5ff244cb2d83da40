import { randomBytes } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { type Config, openBackend } from "../../providers/indexeddb/relationaldb/open-backend.js";
import { provider } from "../../providers/indexeddb/relationaldb/provider.js";
import {
  type BackendMutation,
  IndexedDB,
  type IndexedDBBackend,
} from "../../sdk/indexeddb/index.js";
import { MAX_KEY_BYTES, MAX_NAME_BYTES, MAX_RECORD_BYTES } from "../../sdk/indexeddb/limits.js";
import { startProvider } from "../../sdk/testing/index.js";
import { checkAgainstModel } from "./storage-model.js";

export const SPACE = "app/notes:records";
export const ALL = { space: SPACE, from: Buffer.of(), to: Buffer.of(255, 255) };

export const at = (key: string, space = SPACE) => ({ space, key: Buffer.from(key) });

export function put(key: string, value: string | null, expected?: string | null): BackendMutation {
  const bytesOf = <None>(text: string | None) =>
    typeof text === "string" ? Buffer.from(text) : text;
  return { ...at(key), value: bytesOf<null>(value), expected: bytesOf<null | undefined>(expected) };
}

/** The backend of `relationaldb`, until the test ends. */
export async function backendOn(dsn: string, config: Omit<Config, "dsn"> = {}) {
  const backend = await openBackend({ dsn, ...config });
  onTestFinished(() => backend.close());
  return backend;
}

/** A client of `relationaldb`, which runs in this process until the test ends. */
export async function clientOn(dsn: string): Promise<IndexedDB> {
  const { channel, close } = await startProvider(provider, { dsn });
  const db = new IndexedDB(channel);
  onTestFinished(() => {
    db.close();
    return close();
  });
  return db;
}

/** Opens a provider on a database, until the test ends. */
interface Opener {
  backendOn(
    dsn: string,
    config?: Omit<Config, "dsn">,
  ): Promise<IndexedDBBackend & Required<Pick<IndexedDBBackend, "snapshot">>>;
  clientOn(dsn: string): Promise<IndexedDB>;
}

const RELATIONALDB: Opener = { backendOn, clientOn };

/** What must be the same on every database that has snapshots and takes the largest records. */
export function testBackend(
  newDatabase: () => Promise<string>,
  { backendOn, clientOn } = RELATIONALDB,
): void {
  test("random operations do what a simple model does", async () => {
    await checkAgainstModel(await clientOn(await newDatabase()));
  });

  test("a commit applies nothing unless all is as expected, even keys that it only read", async () => {
    const backend = await backendOn(await newDatabase());
    await backend.commit([put("full", "a"), put("empty", "")], []);
    for (const [key, expected, holds] of [
      ["full", "A", false],
      ["full", "a ", false],
      ["full", null, false],
      ["empty", null, false],
      ["none", "", false],
      ["full", "a", true],
      ["empty", "", true],
      ["none", null, true],
    ] as const) {
      const elsewhere = { ...put("", "written"), ...at(`${key} ${expected}`, "other/a:records") };
      const check = { ...put(key, null, expected), value: undefined };
      expect(await backend.commit([elsewhere, check], [])).toBe(holds);
      expect(await backend.get([elsewhere], 100)).toEqual([holds ? elsewhere.value : null]);
    }
    const added = { ...put("new", "a", null), space: "a/a:records" };
    expect(await backend.commit([added, put("empty", null), put("full", "b", null)], [])).toBe(
      false,
    );
    expect(await backend.get([added], 1)).toEqual([null]);
    expect(await backend.count(ALL)).toBe(2);
  });

  test("the longest keys of the longest store keep their byte order", async () => {
    const backend = await backendOn(await newDatabase());
    const space = `app/${randomBytes(200).toString("hex")}`
      .slice(0, MAX_NAME_BYTES)
      .concat(":0123456789ab");
    // Random, so that no index can compress them.
    const stem = Buffer.concat([Buffer.of(1), randomBytes(MAX_KEY_BYTES - 3)]);
    const endings = [[], [0], [0, 0], [32], [32, 32], [65], [97], [255, 255]];
    const keys = endings.map((ending) => Buffer.concat([stem, Buffer.from(ending)]));
    const rows = keys.map((key) => ({ space, key, value: key, expected: null }));
    expect(await backend.commit(rows.toReversed(), [])).toBe(true);
    const scan = { ...ALL, space, limit: 100, maxBytes: 1e6, reverse: false };
    const keysIn = async (range: object) =>
      (await backend.scan({ ...scan, ...range })).map(({ key }) => key);
    expect(await keysIn({})).toEqual(keys);
    expect(await keysIn({ reverse: true, limit: 3 })).toEqual(keys.slice(-3).reverse());
    expect(await keysIn({ maxBytes: 2 * MAX_KEY_BYTES })).toEqual(keys.slice(0, 3));
    const tooLong = Buffer.concat([stem, Buffer.alloc(5000)]);
    expect(await keysIn({ from: tooLong })).toEqual(keys.slice(3));
    expect(await keysIn({ to: tooLong })).toEqual(keys.slice(0, 3));
    expect(await backend.get([{ space, key: tooLong }], 1)).toEqual([null]);
  });

  test("the largest records are replaced together, and read one at a time", async () => {
    const backend = await backendOn(await newDatabase());
    const [old, value] = [Buffer.alloc(MAX_RECORD_BYTES, "'"), Buffer.alloc(MAX_RECORD_BYTES, 0)];
    const addresses = [at("a"), at("b")];
    const commit = (expected: Buffer | null, value: Buffer) =>
      backend.commit(
        addresses.map((address) => ({ ...address, expected, value })),
        [],
      );
    expect([await commit(null, old), await commit(old, value)]).toEqual([true, true]);
    const got = await backend.get(addresses, 1024);
    expect(got.map((bytes) => bytes && value.equals(bytes))).toEqual([true]);
    const found = await backend.scan({ ...ALL, reverse: true, limit: 10, maxBytes: 1024 });
    expect(found.map(({ key }) => String(key))).toEqual(["b"]);
  });

  test("thousands of keys are read in the order asked for", async () => {
    const backend = await backendOn(await newDatabase());
    const rows = Array.from({ length: 2500 }, (_, n) => put(`${n}`, n % 3 ? `${n}` : null));
    await backend.commit(rows, []);
    expect(await backend.get(rows, 1e6)).toEqual(rows.map(({ value }) => value));
  });

  test("dbs with long or odd names, or names that differ in case, stay apart", async () => {
    const db = await clientOn(await newDatabase());
    const long = "n".repeat(200);
    const names = ["notes", "Notes", "notes ", `${long}1`, `${long}2`, "pg_catalog", "gestalt"];
    names.push("public", "information_schema", "agent.a-b", "a\"'`$creation$ %s;", "😀", "");
    const stores = names.map((name) => `${name}/a`);
    await db.batch({ writes: stores.map((store) => ({ store, put: { id: store } })) });
    for (const store of stores) expect(await db.objectStore(store).getAllKeys()).toEqual([store]);
  });

  test("a snapshot sees no later commit, and holds none up", async () => {
    const backend = await backendOn(await newDatabase(), { maxConnections: 1 });
    await backend.commit([put("a", "old"), put("b", "old")], []);
    const snapshot = await backend.snapshot();
    const inNewDb = { ...put("a", "new"), space: "later/a:records" };
    await backend.commit([put("a", "new"), put("b", null), put("c", "new"), inNewDb], []);
    const old = Buffer.from("old");
    expect(
      await Promise.all([
        snapshot.get([at("a"), at("b"), at("c"), inNewDb], 100),
        snapshot.scan({ ...ALL, reverse: true, limit: 1, maxBytes: 100 }),
        snapshot.count({ ...ALL, space: inNewDb.space }),
      ]),
    ).toEqual([[old, old, null, null], [{ key: Buffer.from("b"), value: old }], 0]);
    await snapshot.close();
    expect(await backend.get([at("a")], 100)).toEqual([Buffer.from("new")]);
  });
}
