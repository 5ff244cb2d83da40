import { accessSync, closeSync, constants, existsSync, mkdirSync, openSync } from "node:fs";
import { dirname, resolve } from "node:path";
import Sqlite from "better-sqlite3";
import { GestaltError } from "gestaltd/sdk";

/** "GSTL", which tells our files from other programs'. */
const APPLICATION_ID = 0x4753544c;
/** The version of the tables. The SDK keeps another for what is in them. */
const FORMAT = 1;
/** How long to wait for another process's commit. */
const BUSY_TIMEOUT_MS = 5000;

/** Not WITHOUT ROWID: there, each comparison of keys would load a large value whole. */
const TABLES = `
  CREATE TABLE entries (space TEXT NOT NULL, key BLOB NOT NULL, value BLOB NOT NULL) STRICT;
  CREATE UNIQUE INDEX entries_by_key ON entries (space, key);
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT};
`;

/** Opens the database, making it if need be. A file that is not ours to use is left as it is. */
export function openSqliteFile(path: string): Sqlite.Database {
  let database: Sqlite.Database | undefined;
  try {
    if (path === ":memory:") throw new Error("records must outlast a restart; name a file");
    const file = resolve(path);
    prepareFile(file);
    database = new Sqlite(file, { timeout: BUSY_TIMEOUT_MS });
    initialize(database);
    return database;
  } catch (cause) {
    database?.close();
    const message = `cannot open the database ${path}: ${reasonOf(cause)}`;
    throw new GestaltError("failed_precondition", message, { cause });
  }
}

/** SQLite gives its -wal and -shm files the mode of the database. */
function prepareFile(file: string): void {
  if (!existsSync(dirname(file))) mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  // Closing any descriptor of a file drops all of this process's locks on it.
  if (!existsSync(file)) closeSync(openSync(file, "a", 0o600));
  accessSync(file, constants.R_OK | constants.W_OK);
  accessSync(dirname(file), constants.W_OK);
}

function initialize(database: Sqlite.Database): void {
  database.transaction(() => isBlank(database))();
  if (database.pragma("journal_mode = WAL", { simple: true }) !== "wal") {
    throw new Error("its file system cannot hold a write-ahead log; use a local disk");
  }
  database.pragma("synchronous = FULL");
  // Without it, fsync on macOS leaves the data in the drive's cache.
  database.pragma("fullfsync = ON");
  database.pragma(`journal_size_limit = ${64 * 1024 * 1024}`);
  // Another process may be making the tables at this moment.
  database.transaction(() => isBlank(database) && database.exec(TABLES)).immediate();
}

/** Throws for a database that is neither blank nor in our format. */
function isBlank(database: Sqlite.Database): boolean {
  const owner = database.pragma("application_id", { simple: true });
  if (owner === 0 && !database.prepare("SELECT 1 FROM sqlite_schema").get()) return true;
  if (owner !== APPLICATION_ID) throw new Error("it holds another program's data; name a new file");
  const format = database.pragma("user_version", { simple: true });
  if (format === FORMAT) return false;
  throw new Error(
    `it has format ${format}, and this version reads format ${FORMAT}; upgrade gestaltd`,
  );
}

const NOT_A_FOLDER = "a part of its path is a file, not a folder";
const NOT_WRITABLE = "it or its folder is not writable; fix the permissions, or change the dsn";
const REASONS: Readonly<Record<string, string>> = {
  EACCES: NOT_WRITABLE,
  EPERM: NOT_WRITABLE,
  EROFS: NOT_WRITABLE,
  SQLITE_READONLY: NOT_WRITABLE,
  ENOTDIR: NOT_A_FOLDER,
  EEXIST: NOT_A_FOLDER,
  SQLITE_CANTOPEN: "it is not a file that SQLite can open",
  SQLITE_NOTADB: "it is not a SQLite database",
  SQLITE_BUSY: "another process keeps it locked",
};

export function reasonOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const code = "code" in error ? String(error.code) : "";
  if (code === "ERR_DLOPEN_FAILED" || error.message.includes("the bindings file")) {
    return "the native part of better-sqlite3 is missing, or built for another Node; run `npm rebuild better-sqlite3`";
  }
  return REASONS[code] ?? error.message.replace(/\n.*/s, "");
}
