import { createHash } from "node:crypto";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { type Argument, type Cell, SqlError, type TdsSession } from "./tds-server.js";

interface Database {
  readonly file: string;
  /** As `ALTER DATABASE` names them. */
  readonly settings: Map<string, string>;
  readonly schemas: Set<string>;
}

/**
 * A stand-in for SQL Server, which runs T-SQL by rewriting it for SQLite. It keeps the documented
 * rules on zero padding, index key size, XACT_ABORT, application locks and what outlasts a request.
 * A request runs to its end before the next, so nothing waits for a lock.
 */
export class SqlServerStandIn {
  static readonly PASSWORD = "p@ss/é";
  readonly databases = new Map<string, Database>();
  readonly counts = { requests: 0, rows: 0 };
  /** What the next calls of `sp_getapplock` return or raise. */
  readonly lockOutcomes: (number | SqlError)[] = [];
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
    this.create("master");
  }

  create(name: string): void {
    const settings = new Map([["COMPATIBILITY_LEVEL", "160"]]);
    this.databases.set(name, { file: join(this.#folder, name), settings, schemas: new Set() });
  }

  readonly logIn = (login: { user: string; password: string; database: string }): TdsSession => {
    const failed = new SqlError(18456, `Login failed for user '${login.user}'.`);
    if (login.password !== SqlServerStandIn.PASSWORD) throw failed;
    const database = this.databases.get(login.database);
    if (database) return new Session(this, database);
    const why = new SqlError(4060, `Cannot open database "${login.database}".`);
    throw new AggregateError([why, failed]);
  };
}

/** Bounded bytes are text in which a zero is a space, so that SQLite's RTRIM order ignores padding. */
const padded = (bytes: Buffer) => String.fromCharCode(...Array.from(bytes, (byte) => byte + 32));
const unpadded = (text: string) => Buffer.from(Array.from(text, (char) => char.charCodeAt(0) - 32));

const REWRITES: readonly (readonly [RegExp, string])[] = [
  [/ WITH \(FORCESEEK\)/g, ""],
  [/(?<!')\[([^\]]+)\]\.(\w+)/g, '"$1.$2"'],
  [/(?<!['"])\b(gestalt\.\w+)/g, '"$1"'],
  [/@stage\b/g, "temp.stage"],
  [/(\w+) INT ('\$\[\d+\]')/g, "value ->> $2 AS $1"],
  [/OPENJSON\((@\w+)\) WITH \((.*?)\) AS j/g, "(SELECT $2 FROM json_each($1))"],
  [/CAST\(0x00 AS/g, "CAST(x'00' AS"],
  [/CAST\((SUBSTRING\(.*?\)|x'00') AS (VAR)?BINARY\((\d+)\)\)/g, "bounded($1, $3, '$2')"],
  [/(\w+) (?:VAR)?BINARY\((\d+)\)/g, "$1 TEXT COLLATE RTRIM CHECK (length($1) <= $2)"],
  [/VARBINARY\(MAX\)/g, "BLOB"],
  [/DATALENGTH/g, "length"],
  [/COUNT_BIG/g, "count"],
  [/DATEDIFF_BIG\(MILLISECOND, '19700101', SYSUTCDATETIME\(\)\)/g, "now()"],
  [
    /^DELETE e (FROM .*?) INNER JOIN (\S+) (.*)/g,
    "DELETE FROM $2 WHERE rowid IN (SELECT e.rowid $1 CROSS JOIN $2 $3)",
  ],
  [
    /TOP \((@\w+)\) WITH TIES (.*?) (FROM .*?) ORDER BY (\w+) ASC/g,
    "$2 $3 AND $4 <= coalesce((SELECT $4 $3 ORDER BY $4 LIMIT 1 OFFSET $1 - 1), char(999))",
  ],
  [
    /TOP \((@\w+)\) WITH TIES (.*?) (FROM .*?) ORDER BY (\w+) DESC/g,
    "$2 $3 AND $4 >= coalesce((SELECT $4 $3 ORDER BY $4 DESC LIMIT 1 OFFSET $1 - 1), '')",
  ],
];

class Session implements TdsSession {
  readonly #server: SqlServerStandIn;
  readonly #database: Database;
  readonly #sqlite: Sqlite.Database;
  readonly #prepared = new Map<string, Sqlite.Statement<[object], unknown[]>>();
  #options = new Set<string>();
  #variables: Record<string, unknown> = {};
  #hasLock = false;
  #rows: Cell[][] = [];

  constructor(server: SqlServerStandIn, database: Database) {
    this.#server = server;
    this.#database = database;
    const sqlite = new Sqlite(database.file);
    this.#sqlite = sqlite;
    sqlite.exec("PRAGMA synchronous = OFF; PRAGMA journal_mode = WAL; PRAGMA temp_store = MEMORY");
    sqlite.function("bounded", { deterministic: true }, (bytes: Buffer, size: number, varying) =>
      padded(bytes.subarray(0, size)).padEnd(varying ? 0 : size),
    );
    sqlite.function("HASHBYTES", (_, bytes: Buffer | null) =>
      bytes ? padded(createHash("sha256").update(bytes).digest()) : null,
    );
    sqlite.function("now", () => Date.now());
    sqlite.function("DB_NAME", () => "current");
    sqlite.function("DATABASEPROPERTYEX", (_name, _property) =>
      database.settings.has("READ_ONLY") ? "READ_ONLY" : "READ_WRITE",
    );
    sqlite.function("SCHEMA_ID", (name: string) => (database.schemas.has(name) ? 1 : null));
  }

  run(sql: string, parameters?: ReadonlyMap<string, Argument>): Cell[][] {
    const [options, wasInTransaction] = [new Set(this.#options), this.#sqlite.inTransaction];
    this.#rows = [];
    this.#variables = {};
    for (const [name, value] of parameters ?? []) {
      const isBounded = typeof value === "object" && "bounded" in value;
      this.#variables[name] = isBounded ? padded(value.bounded) : value;
    }
    for (const statement of sql.split(/;|\n(?=set )/)) {
      try {
        if (statement.trim()) this.#execute(statement.trim().replace(/\s+/g, " "));
      } catch (error) {
        // Without XACT_ABORT, the statements after a failed one run.
        if (!this.#options.has("XACT_ABORT ON")) continue;
        if (this.#sqlite.inTransaction) this.#end("ROLLBACK");
        throw error;
      }
    }
    if (this.#hasLock) throw new Error("The request left a lock for its client to release.");
    if (parameters) {
      this.#options = options;
      if (this.#sqlite.inTransaction !== wasInTransaction) {
        throw new SqlError(266, "Transaction count after EXECUTE indicates a mismatch.");
      }
    }
    this.#server.counts.requests++;
    this.#server.counts.rows += this.#rows.length;
    return this.#rows;
  }

  close(): void {
    this.#sqlite.close();
  }

  #execute(statement: string): void {
    for (const [pattern, run] of this.#commands) {
      const match = pattern.exec(statement);
      if (match) {
        run(...match.slice(1));
        return;
      }
    }
    if (/^(INSERT INTO|DELETE|UPDATE|CREATE TABLE) (?!@stage)/.test(statement) && !this.#hasLock) {
      throw new Error("A write was made without the lock.");
    }
    const rows = this.#query(statement);
    if (rows.length > 0 && this.#hasLock) throw new Error("Rows were sent under the lock.");
    this.#rows.push(...rows);
  }

  readonly #commands: readonly (readonly [RegExp, (...parts: string[]) => unknown])[] = [
    [
      /^DECLARE @stage TABLE (.*)/,
      (columns) => {
        this.#query(`CREATE TABLE IF NOT EXISTS @stage ${columns}`);
        this.#query("DELETE FROM @stage");
      },
    ],
    [
      /^(?:DECLARE|SET) @(\w+)(?: \w+)?(?: = (.*))?$/,
      (name, value = "NULL") => {
        this.#variables[name] = this.#query(`SELECT ${value}`)[0]?.[0];
      },
    ],
    [/^SET (.*)/i, (option) => this.#options.add(option)],
    [
      /^IF (.+?) ((?:THROW|SET|EXEC|CREATE|SELECT format) .*)/,
      (condition, then) => {
        const test = condition.replace(
          /OBJECT_ID\('(.*?)'\)/,
          (_, name: string) =>
            `(SELECT 1 FROM sqlite_schema WHERE name = '${name.replace(/[[\]]/g, "")}')`,
        );
        if (this.#query(`SELECT ${test}`)[0]?.[0]) this.#execute(then);
      },
    ],
    [
      /^THROW (\d+), '(.*)', 1$/,
      (number, message) => {
        throw new SqlError(Number(number), message);
      },
    ],
    [/^BEGIN TRANSACTION$/, () => this.#sqlite.exec("BEGIN")],
    [/^COMMIT TRANSACTION$/, () => this.#end("COMMIT")],
    [
      /^EXEC @(\w+) = sp_getapplock .*'Exclusive', @LockOwner = 'Transaction'$/,
      (name) => {
        const outcome = this.#sqlite.inTransaction
          ? (this.#server.lockOutcomes.shift() ?? 0)
          : -999;
        if (outcome instanceof SqlError) throw outcome;
        this.#variables[name] = outcome;
        this.#hasLock = outcome >= 0;
      },
    ],
    [
      /^EXEC \('CREATE SCHEMA \[(.*)\]'\)$/,
      (name) => {
        if (/^(sys|information_schema|public)$/i.test(name)) throw new SqlError(2760, "Reserved.");
        this.#database.schemas.add(name);
      },
    ],
    [
      /^SELECT (.*) FROM sys.databases WHERE name = DB_NAME\(\)$/,
      (columns) => {
        const setting = (name: string) => this.#database.settings.get(name);
        const view = `SELECT ${setting("COMPATIBILITY_LEVEL")} compatibility_level,
        ${setting("READ_COMMITTED_SNAPSHOT") === "ON"} is_read_committed_snapshot_on,
        ${setting("ALLOW_SNAPSHOT_ISOLATION") === "ON"} snapshot_isolation_state,
        ${["ALLOWED", "FORCED"].indexOf(setting("DELAYED_DURABILITY") ?? "") + 1} delayed_durability`;
        this.#rows.push(...this.#query(`SELECT ${columns} FROM (${view})`));
      },
    ],
    [/^CREATE DATABASE (\w+)$/, (name) => this.#server.create(name)],
    [/^DROP DATABASE (\w+)$/, (name) => this.#server.databases.delete(name)],
    [
      /^ALTER DATABASE (\w+) SET (\w+)(?: =)? ?(.*)/,
      (name, setting, value) => this.#server.databases.get(name)?.settings.set(setting, value),
    ],
  ];

  #end(how: "COMMIT" | "ROLLBACK"): void {
    this.#sqlite.exec(how);
    this.#hasLock = false;
  }

  #query(sql: string): Cell[][] {
    const prepared =
      this.#prepared.get(sql) ?? this.#sqlite.prepare<[object], unknown[]>(rewrite(sql));
    this.#prepared.set(sql, prepared);
    if (!prepared.reader) {
      prepared.run(this.#variables);
      return [];
    }
    const rows = prepared
      .raw()
      .all(this.#variables)
      .map((row) => row.map(cellOf));
    // Under READ COMMITTED, a transaction's next statement would see later commits.
    const isSnapshot = this.#options.has("TRANSACTION ISOLATION LEVEL SNAPSHOT");
    if (this.#sqlite.inTransaction && !this.#hasLock && !isSnapshot)
      this.#sqlite.exec("END; BEGIN");
    return rows;
  }
}

function rewrite(sql: string): string {
  const keyColumns = /PRIMARY KEY \((.*?)\)/.exec(sql)?.[1]?.split(", ") ?? [];
  const sizes = keyColumns.map((name) => new RegExp(`\\b${name} \\w+\\((\\d+)\\)`).exec(sql)?.[1]);
  if (sizes.reduce((sum, size) => sum + Number(size ?? Infinity), 0) > 900) {
    throw new SqlError(1946, "An index entry may exceed the maximum length of 900 bytes.");
  }
  return REWRITES.reduce((text, [pattern, by]) => text.replace(pattern, by), sql);
}

function cellOf(value: unknown): Cell {
  if (typeof value === "string") return unpadded(value);
  return typeof value === "number" || Buffer.isBuffer(value) ? value : null;
}
