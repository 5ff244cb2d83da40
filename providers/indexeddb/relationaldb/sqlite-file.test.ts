import { chmodSync, cpSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import Sqlite from "better-sqlite3";
import { spawnProvider, startProvider } from "gestaltd/testing";
import { expect, onTestFinished, test } from "vitest";
import { mainOf, scratchPath, spawnSqlite } from "../../../test/support/storage.js";
import { provider } from "./provider.js";
import { SEARCHES } from "./sqlite-backend.js";
import { openSqliteFile } from "./sqlite-file.js";

const MAIN = mainOf("indexeddb/relationaldb");
const ROOT = fileURLToPath(new URL("../../..", import.meta.url));

const start = (file: string) => startProvider(provider, { dsn: `sqlite://${file}` });
const refusal = (file: string, reason: string) => ({
  code: "failed_precondition",
  message: `cannot open the database ${file}: ${reason}`,
});

function open(file = scratchPath()) {
  const database = openSqliteFile(file);
  onTestFinished(() => void database.close());
  return database;
}

function alter(file: string, sql: string): void {
  new Sqlite(file).exec(sql).close();
}

test("a new database, and one opened again, syncs its log at every commit", () => {
  const file = scratchPath();
  for (const database of [open(file), open(file)]) {
    expect(database.pragma("journal_mode")).toEqual([{ journal_mode: "wal" }]);
    expect(database.pragma("synchronous")).toEqual([{ synchronous: 2 }]);
  }
});

test("the file, its log and a folder made for it are their owner's alone", () => {
  const file = scratchPath("data/gestalt.db");
  open(file);
  const modes = [dirname(file), file, `${file}-wal`].map((path) => statSync(path).mode & 0o777);
  expect(modes).toEqual([0o700, 0o600, 0o600]);
});

test.each(Object.entries(SEARCHES))("%s searches the index, and sorts nothing", (_, sql) => {
  const parameters = sql.match(/\?/g) ?? [];
  const plan = open().prepare(`EXPLAIN QUERY PLAN ${sql}`).all(parameters);
  const search = /^SEARCH entries .*INDEX entries_by_key \(space=\? AND key(=\?|>\? AND key<\?)\)$/;
  expect(plan).toMatchObject([{ detail: expect.stringMatching(search) }]);
});

test("tables of a newer format are refused, and left as they are", async () => {
  const file = scratchPath();
  await (await start(file)).close();
  alter(file, "PRAGMA user_version = 2");
  const before = readFileSync(file);
  await expect(spawnSqlite(file)).rejects.toMatchObject(
    refusal(file, "it has format 2, and this version reads format 1; upgrade gestaltd"),
  );
  expect(readFileSync(file).equals(before)).toBe(true);
});

test("records of a newer format are refused", async () => {
  const file = scratchPath();
  await (await start(file)).close();
  alter(file, "UPDATE entries SET value = CAST('2' AS BLOB) WHERE key = CAST('format' AS BLOB)");
  await expect(spawnSqlite(file)).rejects.toThrow(
    "the stored records have format 2, and this version reads format 1; upgrade gestaltd",
  );
});

test.each<[string, (file: string) => void]>([
  ["it holds another program's data; name a new file", (file) => alter(file, "CREATE TABLE t (a)")],
  ["it is not a SQLite database", (file) => writeFileSync(file, "notes\n".repeat(100))],
])("a file is refused, and left as it is: %s", async (reason, make) => {
  const file = scratchPath();
  make(file);
  const before = readFileSync(file);
  await expect(start(file)).rejects.toMatchObject(refusal(file, reason));
  expect(readFileSync(file).equals(before)).toBe(true);
});

test("a path that cannot be a database says why", async () => {
  const file = scratchPath();
  writeFileSync(file, "");
  for (const [path, reason] of [
    [join(file, "gestalt.db"), "a part of its path is a file, not a folder"],
    [dirname(file), "it is not a file that SQLite can open"],
    [":memory:", "records must outlast a restart; name a file"],
  ] as const) {
    await expect(start(path)).rejects.toMatchObject(refusal(path, reason));
  }
});

test("a folder that is not writable gives one clear error", async () => {
  const file = scratchPath();
  chmodSync(dirname(file), 0o555);
  // Permissions do not bind root, so the provider becomes `nobody` once it listens.
  const script = `await import("${pathToFileURL(MAIN)}"); process.getuid() || process.setuid(65534)`;
  const command = [process.execPath, "--input-type=module", "-e", script] as const;
  await expect(spawnProvider(command, { dsn: `sqlite://${file}` })).rejects.toMatchObject(
    refusal(file, "it or its folder is not writable; fix the permissions, or change the dsn"),
  );
});

/** An installation of the provider in which better-sqlite3's install script never ran. */
function installWithoutBinding(): string {
  const folder = scratchPath("provider");
  cpSync(join(ROOT, "dist"), join(folder, "dist"), { recursive: true });
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  const packages = ["better-sqlite3/lib", "better-sqlite3/package.json", "bindings"];
  for (const path of [...packages, "file-uri-to-path"]) {
    cpSync(join(ROOT, "node_modules", path), join(folder, "node_modules", path), {
      recursive: true,
    });
  }
  symlinkSync(join(ROOT, "node_modules/@grpc"), join(folder, "node_modules/@grpc"));
  return folder;
}

test.each(["missing", "unloadable"])("a %s native binding gives one clear error", async (state) => {
  const [folder, file] = [installWithoutBinding(), scratchPath()];
  if (state === "unloadable") {
    const binding = join(folder, "node_modules/better-sqlite3/build/better_sqlite3.node");
    cpSync(join(folder, "package.json"), binding);
  }
  const command = [process.execPath, join(folder, relative(ROOT, MAIN))] as const;
  await expect(spawnProvider(command, { dsn: `sqlite://${file}` })).rejects.toMatchObject(
    refusal(
      file,
      "the native part of better-sqlite3 is missing, or built for another Node; run `npm rebuild better-sqlite3`",
    ),
  );
});
