import { createHash } from "node:crypto";
import { once } from "node:events";
import type {
  BackendAddress,
  BackendEntry,
  BackendMutation,
  BackendRange,
  BackendScan,
} from "gestaltd/sdk";
import driver from "mysql2/promise";
import { CommitCounter } from "./commit-counter.js";
import {
  bufferOf,
  type Connection,
  codeOf,
  type Dialect,
  type InTable,
  type Report,
  TABLE_FORMAT,
  tablesOf,
  type Value,
} from "./dialect.js";
import type { ServerDsn } from "./dsn.js";

/** A byte more than the longest that is stored, so that a longer one, cut to this, equals none. */
const SPACE_BYTES = 300;
const KEY_BYTES = 2049;
/** A record of 8 MiB takes 11 as base64, and shares its statement with this much at most. */
const FULL_STATEMENT_BYTES = 1024 * 1024;
const MIN_PACKET_BYTES = 16 * 1024 * 1024;

const ADDRESS = `space VARBINARY(${SPACE_BYTES}) NOT NULL, \`key\` VARBINARY(${KEY_BYTES}) NOT NULL`;
/** Older row formats index no more than 767 bytes. */
const INNODB = "ENGINE = InnoDB ROW_FORMAT = DYNAMIC";

/** A MySQL schema is a database of its own, outside the DSN's and its grants. So a db is a table. */
const tableOf = (name?: string) => (name ? `\`gestalt_db_${name}\`` : "gestalt_entries");

/** `size` is there because the server would load a value to measure it. */
const createTable = (name?: string) => `CREATE TABLE IF NOT EXISTS ${tableOf(name)} (
  ${ADDRESS}, size INT NOT NULL, value LONGBLOB NOT NULL, PRIMARY KEY (space, \`key\`)) ${INNODB}`;

const SET_UP = `${createTable()};
  CREATE TABLE IF NOT EXISTS gestalt_state
    (id INT PRIMARY KEY, format INT NOT NULL, commits BIGINT NOT NULL) ${INNODB};
  INSERT IGNORE INTO gestalt_state VALUES (1, ${TABLE_FORMAT}, 0)`;

/** `expected` is a SHA-256, since two whole records would not fit a packet. */
const CREATE_STAGE = `CREATE TEMPORARY TABLE gestalt_stage (
  n INT PRIMARY KEY, t INT NOT NULL, ${ADDRESS},
  checked BOOL NOT NULL, expected BINARY(32), written BOOL NOT NULL, value LONGBLOB) ${INNODB}`;

/** By default, a sort compares only the first 1,024 bytes of keys. */
const sessionSettings = (timeoutMs: number) => `
  SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED;
  SET autocommit = 1, completion_type = 'NO_CHAIN', sql_safe_updates = 0,
    sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', time_zone = '+00:00',
    max_sort_length = ${2 * KEY_BYTES},
    innodb_lock_wait_timeout = ${Math.ceil(timeoutMs / 1000)},
    lock_wait_timeout = ${Math.ceil(timeoutMs / 1000)}`;

export function mysql(dsn: ServerDsn, timeoutMs: number): Dialect {
  const { host, port, user, password, database, tls } = dsn;
  const counter = new CommitCounter();
  const options: driver.ConnectionOptions = {
    ...{ host, port, user, password, database },
    connectTimeout: 0,
    multipleStatements: true,
    rowsAsArray: true,
    flags: ["-LOCAL_FILES"],
    ...(tls && {
      ssl: {
        ...tls.files,
        rejectUnauthorized: tls.verify !== "nothing",
        verifyIdentity: tls.verify === "chain and name",
      },
    }),
  };
  return {
    pollMs: 100,
    tableOf,
    isConflict: (error) => codeOf(error) === "ER_LOCK_DEADLOCK",
    async connect(socket) {
      socket.setNoDelay().connect(dsn.socket ? { path: dsn.socket } : { host, port });
      await once(socket, "connect");
      // Given an IP address, the driver names no host to TLS, which would then expect "localhost".
      Object.assign(socket, { _host: host });
      const client = await driver.createConnection({ ...options, stream: socket });
      client.on("error", () => socket.destroy());
      const connection = new MysqlConnection(client, counter);
      await connection.prepare(timeoutMs);
      return connection;
    },
  };
}

/** Bytes reach a statement only as hex or base64, so nothing in one needs escaping. */
class MysqlConnection implements Connection {
  readonly #client: driver.Connection;
  readonly #counter: CommitCounter;
  #hasStage = false;

  constructor(client: driver.Connection, counter: CommitCounter) {
    this.#client = client;
    this.#counter = counter;
  }

  async prepare(timeoutMs: number): Promise<void> {
    await this.#client.query(sessionSettings(timeoutMs));
    // A replica's reads lag, and after a failover the name may lead to the primary next time.
    if (await this.#number("SELECT @@read_only NOT IN ('0', 'OFF')")) {
      throw new Error("it is read-only; name the primary server");
    }
  }

  async checkSettings(): Promise<string[]> {
    if ((await this.#number("SELECT @@max_allowed_packet")) < MIN_PACKET_BYTES) {
      throw new Error("its max_allowed_packet is too small for a record; set it to 16M or more");
    }
    const flush = await this.#number("SELECT @@innodb_flush_log_at_trx_commit");
    return flush === 0 || flush === 2 ? [`innodb_flush_log_at_trx_commit is ${flush}`] : [];
  }

  async format(): Promise<number | undefined> {
    try {
      return (await this.#rows<[number]>("SELECT format FROM gestalt_state"))[0]?.[0];
    } catch (error) {
      if (codeOf(error) === "ER_NO_SUCH_TABLE") return undefined;
      throw error;
    }
  }

  async setUp(): Promise<void> {
    await this.#client.query(SET_UP);
  }

  async createTable(name: string): Promise<void> {
    await this.#client.query(createTable(name));
  }

  async get(addresses: readonly InTable<BackendAddress>[], maxBytes: number): Promise<Value[]> {
    const tables = tablesOf(addresses);
    const wanted = addresses.map(
      ({ table, space, key }, n) =>
        `SELECT ${n} n, ${tables.indexOf(table)} t, ${spaceOf(space)} s, ${keyOf(key)} k`,
    );
    const lookUp = (column: string) => {
      const cases = tables.map(
        (table, t) =>
          `WHEN ${t} THEN (SELECT ${column} FROM ${table} e WHERE e.space = a.s AND e.key = a.k)`,
      );
      return `CASE a.t ${cases.join(" ")} END`;
    };
    const sized = `SELECT a.*, ${lookUp("size")} size FROM (${wanted.join(" UNION ALL ")}) a`;
    const rows = await this.#rows<[number, Value]>(
      `SELECT n, ${lookUp("value")} FROM ${firstBytes(sized, "n", maxBytes)}`,
    );
    return rows.sort(([a], [b]) => a - b).map(([, value]) => value);
  }

  async scan(scan: InTable<BackendScan>): Promise<BackendEntry[]> {
    const { table, space, reverse, limit, maxBytes } = scan;
    const order = reverse ? "k DESC" : "k";
    const sized = `SELECT e.key k, size ${inRange(scan)} ORDER BY ${order} LIMIT ${limit}`;
    const rows = await this.#rows<[Buffer, Buffer]>(
      `SELECT k, (SELECT value FROM ${table} e WHERE e.space = ${spaceOf(space)} AND e.key = a.k)
       FROM ${firstBytes(sized, order, maxBytes)}`,
    );
    rows.sort(([a], [b]) => (reverse ? b.compare(a) : a.compare(b)));
    return rows.map(([key, value]) => ({ key, value }));
  }

  count(range: InTable<BackendRange>): Promise<number> {
    return this.#number(`SELECT count(*) ${inRange(range)}`);
  }

  /** The rows go to a table of this session's first. Then one request locks, applies and commits. */
  async commit(mutations: readonly InTable<BackendMutation>[]): Promise<boolean> {
    if (!this.#hasStage) await this.#client.query(CREATE_STAGE);
    this.#hasStage = true;
    const tables = tablesOf(mutations);
    let staging = "";
    for (const [n, mutation] of mutations.entries()) {
      if (staging.length >= FULL_STATEMENT_BYTES) {
        await this.#client.query(staging);
        staging = "";
      }
      staging += staging ? "," : "INSERT INTO gestalt_stage VALUES ";
      staging += stagedRow(n, tables.indexOf(mutation.table), mutation);
    }
    const statements = [staging, ...applyStage(mutations, tables), "SELECT @ok, @commits"];
    const results = await this.#rows<[unknown, unknown][]>(statements.filter(Boolean).join(";"));
    const [ok, before] = (results.at(-1)?.[0] ?? []).map(Number);
    if (ok) this.#counter.made(before);
    return ok === 1;
  }

  now(): Promise<number> {
    return this.#number("SELECT FLOOR(UNIX_TIMESTAMP(NOW(3)) * 1000)");
  }

  async beginSnapshot(): Promise<void> {
    await this.#client.query(`SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ;
      START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY`);
  }

  follow(report: Report) {
    return this.#counter.follow(() => this.#number("SELECT commits FROM gestalt_state"), report);
  }

  end(): void {
    this.#client.end().catch(() => {});
  }

  async #number(sql: string): Promise<number> {
    return Number((await this.#rows<[unknown]>(sql))[0]?.[0]);
  }

  async #rows<Row>(sql: string): Promise<Row[]> {
    return (await this.#client.query<(Row & driver.RowDataPacket)[]>(sql))[0];
  }
}

function stagedRow(n: number, t: number, { space, key, expected, value }: BackendMutation): string {
  const hash = expected ? `x'${createHash("sha256").update(expected).digest("hex")}'` : "NULL";
  const bytes = value ? `FROM_BASE64('${bufferOf(value).toString("base64")}')` : "NULL";
  const [checked, written] = [expected !== undefined, value !== undefined];
  return `(${[n, t, spaceOf(space), keyOf(key), checked, hash, written, bytes]})`;
}

/** The one row of `gestalt_state` is the lock that makes commits take turns. */
function applyStage(mutations: readonly InTable<BackendMutation>[], tables: string[]): string[] {
  const forTables = (has: (row: BackendMutation) => boolean, sql: (table: string) => string) =>
    tablesOf(mutations.filter(has)).map(sql);
  const staged = (table: string) => `s.t = ${tables.indexOf(table)}`;
  const same = "e.space = s.space AND e.key = s.key";
  return [
    "START TRANSACTION",
    "SELECT 1, commits INTO @ok, @commits FROM gestalt_state WHERE id = 1 FOR UPDATE",
    ...forTables(
      ({ expected }) => expected !== undefined,
      (table) => `SELECT @ok AND count(*) = 0 INTO @ok
        FROM gestalt_stage s LEFT JOIN ${table} e FORCE INDEX (PRIMARY) ON ${same}
        WHERE ${staged(table)} AND checked AND NOT (expected <=> UNHEX(SHA2(e.value, 256)))`,
    ),
    ...forTables(
      ({ value }) => value === null,
      (table) => `DELETE e FROM gestalt_stage s STRAIGHT_JOIN ${table} e FORCE INDEX (PRIMARY)
        ON ${same} WHERE @ok AND ${staged(table)} AND written AND s.value IS NULL`,
    ),
    ...forTables(
      ({ value }) => Boolean(value),
      (table) => `REPLACE INTO ${table} SELECT space, s.key, LENGTH(value), value
        FROM gestalt_stage s WHERE @ok AND ${staged(table)} AND value IS NOT NULL`,
    ),
    "UPDATE gestalt_state SET commits = commits + 1 WHERE id = 1 AND @ok",
    "DELETE FROM gestalt_stage",
    "COMMIT",
  ];
}

/** As `a`, the rows up to the one whose size reaches `maxBytes`. They come in no order. */
function firstBytes(rows: string, order: string, maxBytes: number): string {
  return `(
    SELECT sized.*, SUM(size) OVER (ORDER BY ${order} ROWS UNBOUNDED PRECEDING) total
    FROM (${rows}) sized
  ) a WHERE COALESCE(total, 0) - COALESCE(size, 0) < ${maxBytes}`;
}

function inRange({ table, space, from, to }: InTable<BackendRange>): string {
  return `FROM ${table} e FORCE INDEX (PRIMARY)
    WHERE e.space = ${spaceOf(space)} AND e.key >= ${keyOf(from)} AND e.key < ${keyOf(to)}`;
}

const spaceOf = (space: string) => `x'${Buffer.from(space).toString("hex", 0, SPACE_BYTES)}'`;
const keyOf = (key: Uint8Array) => `x'${bufferOf(key).toString("hex", 0, KEY_BYTES)}'`;
