import Sqlite from "better-sqlite3";
import {
  type BackendAddress,
  type BackendEntry,
  type BackendMutation,
  type BackendRange,
  type BackendScan,
  type BackendSnapshot,
  GestaltError,
  type IndexedDBBackend,
} from "gestaltd/sdk";
import { reasonOf } from "./sqlite-file.js";

const OTHER_WRITERS_POLL_MS = 100;

const IN_RANGE = "FROM entries WHERE space = ? AND key >= ? AND key < ?";

/** Every statement that looks for rows. Each must be a search of the index. */
export const SEARCHES = {
  get: "SELECT value FROM entries WHERE space = ? AND key = ?",
  forward: `SELECT key, value ${IN_RANGE} ORDER BY key`,
  backward: `SELECT key, value ${IN_RANGE} ORDER BY key DESC`,
  count: `SELECT count(*) ${IN_RANGE}`,
  delete: "DELETE FROM entries WHERE space = ? AND key = ?",
};

type At = [space: string, key: Uint8Array];
type Between = [space: string, from: Uint8Array, to: Uint8Array];

function prepare(database: Sqlite.Database) {
  return {
    get: database.prepare<At, Buffer>(SEARCHES.get).pluck(),
    forward: database.prepare<Between, BackendEntry>(SEARCHES.forward),
    backward: database.prepare<Between, BackendEntry>(SEARCHES.backward),
    count: database.prepare<Between, number>(SEARCHES.count).pluck(),
    delete: database.prepare<At>(SEARCHES.delete),
    put: database.prepare<[...At, value: Uint8Array]>(
      "INSERT INTO entries VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET value = excluded.value",
    ),
    version: database.prepare<[], number>("PRAGMA data_version").pluck(),
  };
}

/** No call yields in mid-transaction, so one connection serves all and shows nothing uncommitted. */
export class SqliteBackend implements IndexedDBBackend {
  readonly #database: Sqlite.Database;
  readonly #sql: ReturnType<typeof prepare>;
  readonly #get: Sqlite.Transaction<SqliteBackend["get"]>;
  readonly #commit: Sqlite.Transaction<SqliteBackend["commit"]>;
  #poll: NodeJS.Timeout | undefined;

  constructor(database: Sqlite.Database) {
    this.#database = database;
    this.#sql = prepare(database);
    this.#get = database.transaction(this.#read.bind(this));
    this.#commit = database.transaction(this.#apply.bind(this));
  }

  get(addresses: readonly BackendAddress[], maxBytes: number): (Uint8Array | null)[] {
    // Outside a transaction, each statement takes and drops a file lock.
    return addresses.length > 1 ? this.#get(addresses, maxBytes) : this.#read(addresses, maxBytes);
  }

  scan({ space, from, to, reverse, limit, maxBytes }: BackendScan): BackendEntry[] {
    const entries: BackendEntry[] = [];
    let bytes = 0;
    for (const entry of this.#sql[reverse ? "backward" : "forward"].iterate(space, from, to)) {
      bytes += entry.value.length;
      if (entries.push(entry) >= limit || bytes >= maxBytes) break;
    }
    return entries;
  }

  count({ space, from, to }: BackendRange): number {
    return this.#sql.count.get(space, from, to) ?? 0;
  }

  commit(mutations: readonly BackendMutation[]): boolean {
    try {
      return this.#commit.immediate(mutations);
    } catch (cause) {
      if (!(cause instanceof Sqlite.SqliteError)) throw cause;
      const message = `cannot write to the database: ${reasonOf(cause)}`;
      throw new GestaltError("unavailable", message, { cause });
    }
  }

  /** SQLite cannot signal another process, but it counts their commits. */
  watch(report: () => void): void {
    let seen = this.#sql.version.get();
    this.#poll = setInterval(() => {
      try {
        const version = this.#sql.version.get();
        if (version !== seen) report();
        seen = version;
      } catch {
        // The health check says what is wrong, and a missed report only delays.
      }
    }, OTHER_WRITERS_POLL_MS).unref();
  }

  /** A second connection, in a read transaction. In WAL mode that holds up no writer. */
  snapshot(): BackendSnapshot {
    const database = new Sqlite(this.#database.name, { readonly: true, fileMustExist: true });
    try {
      // The first read fixes the moment.
      database.exec("BEGIN; SELECT 1 FROM entries LIMIT 1");
      return new SqliteBackend(database);
    } catch (error) {
      database.close();
      throw error;
    }
  }

  checkHealth(): void {
    this.#sql.version.get();
  }

  close(): void {
    clearInterval(this.#poll);
    this.#database.close();
  }

  #read(addresses: readonly BackendAddress[], maxBytes: number): (Uint8Array | null)[] {
    const values: (Uint8Array | null)[] = [];
    let bytes = 0;
    for (const { space, key } of addresses) {
      const value = this.#sql.get.get(space, key) ?? null;
      values.push(value);
      bytes += value?.length ?? 0;
      if (bytes >= maxBytes) break;
    }
    return values;
  }

  #apply(mutations: readonly BackendMutation[]): boolean {
    for (const { space, key, expected } of mutations) {
      if (expected === undefined) continue;
      const stored = this.#sql.get.get(space, key);
      if (expected ? !stored?.equals(expected) : stored) return false;
    }
    for (const { space, key, value } of mutations) {
      if (value) this.#sql.put.run(space, key, value);
      else if (value === null) this.#sql.delete.run(space, key);
    }
    return true;
  }
}
