import { readFileSync } from "node:fs";
import { gunzipSync, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { provider as relationaldb } from "../../../providers/indexeddb/relationaldb/provider.js";
import { SqliteBackend } from "../../../providers/indexeddb/relationaldb/sqlite-backend.js";
import { openSqliteFile } from "../../../providers/indexeddb/relationaldb/sqlite-file.js";
import { defineIndexedDBProvider } from "../../../sdk/indexeddb/index.js";
import { createChannel } from "../../../sdk/rpc/index.js";
import {
  backupOf,
  contentsOf,
  NEVER,
  openDatabase,
  restoreFrom,
  sourceOf,
} from "../../../test/support/backups.js";
import { format1 } from "../../../test/support/format-1.js";
import { scratchPath, serveOnSocket } from "../../../test/support/storage.js";
import { scopedIndexedDB } from "../../host/indexeddb-service.js";
import { verifyBackup } from "./contents.js";
import { databaseOf } from "./databases.js";
import { readBackup } from "./format.js";
import { restoreInto } from "./restore.js";

const BY_RANK = { indexes: [{ name: "by_rank", keyPath: ["rank"], unique: true }] };

const sqlite = (name = "main", file = scratchPath()) =>
  openDatabase(relationaldb, { dsn: `sqlite://${file}` }, name);

/** SQLite, with some of its backend's members replaced. */
function altered(changes, name = "main", file = scratchPath()) {
  const backend = new SqliteBackend(openSqliteFile(file));
  Object.assign(backend, changes(backend.commit.bind(backend)));
  return openDatabase(defineIndexedDBProvider({ configure: () => backend }), {}, name);
}

async function withNotes(count: number, opening = sqlite()) {
  const database = await opening;
  await database.db.createObjectStore("a/notes", BY_RANK);
  const writes = Array.from({ length: count }, (_, rank) => ({
    store: "a/notes",
    add: { id: `${rank}`, rank },
  }));
  await database.db.batch({ writes });
  return database;
}

test("every kind of name, value and declaration comes back", async () => {
  const [from, to] = [await withNotes(10), await sqlite()];
  const odd = "b/\u0001é世🌍:records \n";
  const record = {
    ...{ id: "\0 é", big: 2n ** 63n - 1n, at: new Date(5), bytes: Buffer.from([0, 255]) },
    ...{ nothing: null, nan: Number.NaN, json: { list: [1, "2"] } },
  };
  await from.db.objectStore(odd).add(record);
  await from.db.createObjectStore(odd, { columns: [{ name: "owner", notNull: true }] });
  await from.db.createObjectStore("c/empty", BY_RANK);

  const file = await backupOf([from]);
  const tally = await restoreFrom(file, [to]);
  expect(tally.byProvider.get("main")).toEqual({ stores: 3, records: 11 });
  expect(await contentsOf(await backupOf([to]))).toEqual(await contentsOf(file));
  expect(await to.db.objectStore(odd).get(record.id)).toEqual(
    await from.db.objectStore(odd).get(record.id),
  );
  const notes = to.db.objectStore("a/notes");
  expect(await notes.index("by_rank").get([9])).toEqual({ id: "9", rank: 9 });
  await expect(notes.add({ id: "x", rank: 7 })).rejects.toMatchObject({ code: "already_exists" });
  await expect(to.db.objectStore(odd).add({ id: "x" })).rejects.toThrow('lacks "owner"');
});

test("a database without snapshots is copied only when it is said to be stopped", async () => {
  const from = await withNotes(
    3,
    altered(() => ({ snapshot: undefined })),
  );
  await expect(backupOf([from])).rejects.toThrow(/"main" can take no snapshot.*--stopped/);
  const contents = await contentsOf(await backupOf([from], { stopped: true }));
  expect(contents["main a/notes"].records).toHaveLength(3);
});

test("an empty database makes no backup", async () => {
  await expect(backupOf([await sqlite()])).rejects.toThrow("there is no data to back up");
});

test("what a plugin is served has no backup service, and a provider like it is named", async () => {
  const from = await withNotes(1);
  const scope = { db: "a", objectStores: undefined };
  const channel = createChannel(
    (await serveOnSocket(scopedIndexedDB(from.channel, scope))).socketPath,
  );
  const plain = databaseOf("plain", channel);
  const refusal = /"plain" does not support backups.*--skip plain/;
  await expect(backupOf([from, plain])).rejects.toThrow(refusal);
  await expect(restoreFrom(await backupOf([from]), [plain])).rejects.toThrow(refusal);
  await expect(plain.rpc.beginRestore({ restoreId: "x" })).rejects.toMatchObject({
    code: "unimplemented",
  });
  channel.close();
});

describe("a file", () => {
  const FIRST_LINE = "gestaltd backup 1\n";
  const read = (bytes: Uint8Array) => readBackup(sourceOf(bytes), () => {});
  const small = async () => backupOf([await withNotes(1)]);

  test("that is cut short anywhere is refused", async () => {
    const file = await small();
    for (let length = 0; length < file.length; length++) {
      await expect(read(file.subarray(0, length))).rejects.toThrow(/ends too early|not a gestaltd/);
    }
  });

  test("whose contents were changed, cut or added to is refused, though gzip finds it whole", async () => {
    const frames = gunzipSync((await small()).subarray(FIRST_LINE.length));
    const packed = (bytes: Uint8Array) => Buffer.concat([Buffer.from(FIRST_LINE), gzipSync(bytes)]);
    await read(packed(frames));
    const variants = Array.from(frames.keys()).flatMap((at) => [
      frames.map((byte, i) => (i === at ? byte ^ 1 : byte)),
      frames.subarray(0, at),
    ]);
    for (const variant of [...variants, Buffer.concat([frames, frames])]) {
      await expect(read(packed(variant))).rejects.toMatchObject({ code: "data_loss" });
    }
  });

  test("of a newer format is refused", async () => {
    await expect(read(Buffer.from("gestaltd backup 2\nanything"))).rejects.toThrow(
      "a backup of format 2, and this release reads up to 1; upgrade gestaltd",
    );
  });

  const entry = (kind: string, db: string, source: object = { firstParty: "x" }) => ({
    ...{ kind, source, indexeddb: { provider: "main", db }, namedIndexedDB: [] },
  });
  const verify = (file: Uint8Array, encryptionKey: string, ...previousEncryptionKeys: string[]) => {
    const providers = [
      entry("agent", "simple"),
      entry("authorization", "grants"),
      entry("agent", "theirs", { path: "." }),
      entry("plugin", "notes"),
    ];
    const config = { server: { encryptionKey, previousEncryptionKeys }, providers };
    return verifyBackup(sourceOf(file), config, []);
  };

  test.each([
    ["_gestaltd", true],
    ["simple", true],
    ["grants", true],
    ["theirs", false],
    ["notes", false],
  ])("with newer data in %s: refused is %s", async (db, isRefused) => {
    const from = await sqlite();
    await from.db.objectStore(`${db}/format`).put({ id: "format", version: 99 });
    const outcome = await verify(await backupOf([from]), "0".repeat(64)).then(() => "ok", String);
    expect(outcome).toContain(isRefused ? `holds data in "${db}" of format 99` : "ok");
  });

  test("says whether the config has its encryption key", async () => {
    const file = readFileSync(format1("gestalt.backup"));
    const [right, wrong] = ["f1".repeat(32), "0".repeat(64)];
    expect((await verify(file, wrong)).lacksKey).toBe(true);
    expect((await verify(file, wrong, right)).lacksKey).toBe(false);
  });
});

describe("a restore", () => {
  test("touches no database if one of them has data", async () => {
    const file = await backupOf([await withNotes(1), await withNotes(1, sqlite("other"))]);
    const [main, other] = [await sqlite(), await withNotes(2, sqlite("other"))];
    await expect(restoreFrom(file, [main, other])).rejects.toThrow(
      'indexeddb provider "other" already has data, in "a/notes"',
    );
    expect(await main.db.objectStore("a/notes").count()).toBe(0);
    expect(await other.db.objectStore("a/notes").count()).toBe(2);
    await expect(other.rpc.beginRestore({ restoreId: "x" })).rejects.toThrow("already has records");
  });

  test("takes a database that has only what providers write as they start", async () => {
    const to = await sqlite();
    await to.db.objectStore("a/format").put({ id: "format", version: 1 });
    await to.db.createObjectStore("a/notes", { indexes: [{ name: "by_rank", keyPath: ["x"] }] });
    const file = await backupOf([await withNotes(2)]);
    await restoreFrom(file, [to]);
    expect(await contentsOf(await backupOf([to]))).toEqual(await contentsOf(file));
  });

  test("that fails at any commit is not served, and can be repeated, within maxMutations", async () => {
    const names = ["main", "other"];
    const file = await backupOf(await Promise.all(names.map((one) => withNotes(5, sqlite(one)))));
    const expected = await contentsOf(file);
    let failures = 0;
    for (let allowed = 1; ; allowed++) {
      const paths = names.map(() => scratchPath());
      let left = Infinity;
      const limited = (commit) => ({
        maxMutations: 8,
        commit(mutations) {
          if (mutations.length > 8) throw new Error("too many mutations");
          if (left-- <= 0) throw new Error("the power is out");
          return commit(mutations);
        },
      });
      const open = () => Promise.all(names.map((name, at) => altered(limited, name, paths[at])));
      const before = await open();
      left = allowed;
      const failure = await restoreFrom(file, before).then(() => undefined, String);
      if (!failure) break;
      expect(failure).toMatch(/the power is out.*unfinished/);
      failures++;
      left = Infinity;
      await Promise.all(before.map(({ close }) => close()));

      const after = await open();
      await expect(after[0].db.objectStore("a/notes").count()).rejects.toThrow("partly restored");
      await expect(backupOf(after)).rejects.toThrow("partly restored");
      await restoreFrom(file, after);
      expect(await contentsOf(await backupOf(after))).toEqual(expected);
      expect(await after[0].db.objectStore("a/notes").index("by_rank").count()).toBe(5);
    }
    expect(failures).toBe(8);
  });

  test("that another has taken over writes no more", async () => {
    const { rpc } = await sqlite();
    await rpc.beginRestore({ restoreId: "first" });
    await rpc.beginRestore({ restoreId: "second" });
    const late = { restoreId: "first", page: { store: "a/notes" } };
    for (const call of [rpc.restorePage, rpc.finishRestore])
      await expect(call(late)).rejects.toMatchObject({ code: "aborted" });
  });

  test("is left unfinished if the file changes after it was verified", async () => {
    const to = await sqlite();
    const backup = { source: sourceOf(await backupOf([await withNotes(1)])), checksum: "another" };
    await expect(restoreInto([to], backup, NEVER)).rejects.toThrow("changed while it was read");
    await expect(to.db.objectStore("a/notes").count()).rejects.toThrow("partly restored");
  });
});
