import { randomBytes } from "node:crypto";
import { basename, dirname } from "node:path";
import type {
  BackendAddress,
  BackendEntry,
  BackendMutation,
  BackendRange,
  BackendScan,
} from "gestaltd/sdk";
import pg from "pg";
import {
  type Changes,
  type Connection,
  codeOf,
  type Dialect,
  type InTable,
  type Report,
  tablesOf,
  type Value,
} from "./dialect.js";
import type { ServerDsn } from "./dsn.js";
import { readNotice, writeNotice } from "./notice.js";
import { CHANNEL, createTable, SET_UP, tableOf } from "./postgres-tables.js";

const SERIALIZATION_FAILURE = "40001";
const DEADLOCK = "40P01";
const BYTEA_OID = 17;
const MAX_PREPARED_STATEMENTS = 256;
const IN_RANGE = "WHERE space = $1 AND key >= $2 AND key < $3";

/** Every read is a walk of the primary key, whatever the statistics of a young table suggest. */
const sessionSettings = (timeoutMs: number) => `
  SET statement_timeout = ${timeoutMs};
  SET default_transaction_isolation = 'read committed';
  SET enable_seqscan = off;
  SET enable_bitmapscan = off;
  SET jit = off;
  SET plan_cache_mode = force_generic_plan;
  SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'`;

export function postgres(dsn: ServerDsn, timeoutMs: number): Dialect {
  const sender = randomBytes(8).toString("hex");
  const { user, password, database, tls } = dsn;
  const config: pg.ClientConfig = {
    ...addressOf(dsn),
    user,
    // As a function, so that the driver looks for none in the environment or a file.
    password: () => password,
    database,
    application_name: "gestaltd",
    ssl: tls
      ? {
          ...tls.files,
          rejectUnauthorized: tls.verify !== "nothing",
          ...(tls.verify === "chain" && { checkServerIdentity: () => undefined }),
        }
      : false,
  };
  return {
    // Notices come by themselves. The poll only finds out that the connection has died.
    pollMs: 1000,
    tableOf,
    isConflict: (error) => [SERIALIZATION_FAILURE, DEADLOCK].includes(codeOf(error)),
    async connect(socket) {
      const client = new pg.Client({ ...config, stream: () => socket });
      client.on("error", () => socket.destroy());
      await client.connect();
      await client.query(sessionSettings(timeoutMs));
      // A standby's reads lag, and after a failover the name may lead to the primary next time.
      const { rows } = await client.query("SHOW transaction_read_only");
      if (rows[0]?.transaction_read_only === "on") {
        throw new Error("it is read-only; name the primary server");
      }
      return new PostgresConnection(client, sender);
    },
  };
}

/** The driver takes a socket as its folder and the port in its name. */
function addressOf({ host, port, socket }: ServerDsn): { host: string; port: number } {
  if (!socket) return { host, port };
  const [, named] = /^\.s\.PGSQL\.(\d+)$/.exec(basename(socket)) ?? [];
  return named ? { host: dirname(socket), port: Number(named) } : { host: socket, port };
}

class PostgresConnection implements Connection {
  readonly #client: pg.Client;
  readonly #sender: string;
  readonly #prepared = new Map<string, string>();

  constructor(client: pg.Client, sender: string) {
    this.#client = client;
    this.#sender = sender;
  }

  async checkSettings(): Promise<string[]> {
    const fsync = await this.#one<string>("SELECT current_setting('fsync')");
    return fsync === "off" ? ["fsync is off"] : [];
  }

  async format(): Promise<number | undefined> {
    const isSetUp = await this.#one<boolean>(
      "SELECT true FROM pg_tables WHERE schemaname = 'gestalt' AND tablename = 'state'",
    );
    return isSetUp ? this.#one<number>("SELECT format FROM gestalt.state") : undefined;
  }

  async setUp(): Promise<void> {
    await this.#client.query(SET_UP);
  }

  async createTable(name: string): Promise<void> {
    await this.#client.query(createTable(name));
  }

  async get(addresses: readonly InTable<BackendAddress>[], maxBytes: number): Promise<Value[]> {
    const tables = tablesOf(addresses);
    const lookups = tables.map(
      (table, t) => `WHEN ${t} THEN (SELECT value FROM ${table} WHERE space = a.s AND key = a.k)`,
    );
    // OFFSET 0 keeps the planner from repeating the lookup for each mention of `value`.
    const found = `SELECT n, CASE t ${lookups.join(" ")} END AS value
      FROM unnest($1::int[], $2::bytea[], $3::bytea[]) WITH ORDINALITY a (t, s, k, n) OFFSET 0`;
    const rows = await this.#rows<[Value]>(firstBytes("value", found, "n", "$4"), [
      ...columnsOf(addresses, tables),
      maxBytes,
    ]);
    return rows.map(([value]) => value);
  }

  async scan(scan: InTable<BackendScan>): Promise<BackendEntry[]> {
    const { table, space, from, to, reverse, limit, maxBytes } = scan;
    const order = reverse ? "key DESC" : "key";
    const found = `SELECT key, value FROM ${table} ${IN_RANGE} ORDER BY ${order} LIMIT $4`;
    const rows = await this.#rows<[Buffer, Buffer]>(firstBytes("key, value", found, order, "$5"), [
      Buffer.from(space),
      from,
      to,
      limit,
      maxBytes,
    ]);
    return rows.map(([key, value]) => ({ key, value }));
  }

  async count({ table, space, from, to }: InTable<BackendRange>): Promise<number> {
    const text = `SELECT count(*) FROM ${table} ${IN_RANGE}`;
    return Number(await this.#one<string>(text, [Buffer.from(space), from, to]));
  }

  async commit(mutations: readonly InTable<BackendMutation>[], changes: Changes): Promise<boolean> {
    const tables = tablesOf(mutations);
    const adds = mutations.filter(isAdd);
    const others = mutations.filter((mutation) => !isAdd(mutation));
    const rowsWith = (field: "expected" | "value", among: typeof mutations) => {
      const rows = among.filter((mutation) => mutation[field] !== undefined);
      return [...columnsOf(rows, tables), byteaArray(rows.map((row) => row[field] ?? null))];
    };
    const notice = changes.length > 0 ? writeNotice(this.#sender, changes) : null;
    const isApplied = await this.#one<boolean>(
      "SELECT gestalt.apply($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14)",
      [
        tables,
        ...rowsWith("expected", others),
        ...rowsWith("value", adds),
        ...rowsWith("value", others),
        notice,
      ],
    );
    return isApplied === true;
  }

  async now(): Promise<number> {
    return Number(await this.#one("SELECT floor(extract(epoch FROM clock_timestamp()) * 1000)"));
  }

  async beginSnapshot(): Promise<void> {
    // The first query fixes the moment.
    await this.#client.query("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT 1");
  }

  async follow(report: Report) {
    this.#client.on("notification", ({ payload = "" }) => {
      const changes = readNotice(this.#sender, payload);
      if (changes?.length !== 0) report(changes);
    });
    await this.#client.query(`LISTEN ${CHANNEL}`);
    return { poll: () => this.#one("SELECT 1") };
  }

  end(): void {
    void this.#client.end();
  }

  async #one<T>(text: string, values: unknown[] = []): Promise<T | undefined> {
    return (await this.#rows<[T]>(text, values))[0]?.[0];
  }

  async #rows<Row extends unknown[]>(text: string, values: unknown[]): Promise<Row[]> {
    const prepared = this.#prepared;
    if (!prepared.has(text) && prepared.size < MAX_PREPARED_STATEMENTS) {
      prepared.set(text, `gestalt_${prepared.size}`);
    }
    const name = prepared.get(text) ?? "";
    return (await this.#client.query<Row>({ name, text, values, rowMode: "array" })).rows;
  }
}

const isAdd = ({ expected, value }: BackendMutation) => expected === null && Boolean(value);

/** The rows up to the one whose value reaches `maxBytes`. The server loads no value to measure it. */
function firstBytes(columns: string, rows: string, order: string, maxBytes: string): string {
  return `SELECT ${columns} FROM (
    SELECT *, sum(length(value)) OVER
      (ORDER BY ${order} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS earlier
    FROM (${rows}) found
  ) summed WHERE coalesce(earlier, 0) < ${maxBytes} ORDER BY ${order}`;
}

function columnsOf(rows: readonly InTable<BackendAddress>[], tables: readonly string[]) {
  return [
    `{${rows.map(({ table }) => tables.indexOf(table))}}`,
    byteaArray(rows.map(({ space }) => space)),
    byteaArray(rows.map(({ key }) => key)),
  ];
}

/** A `bytea[]` in the binary wire format. The driver would send it as hex, at twice the size. */
function byteaArray(items: readonly (string | Value)[]): Buffer {
  const [dimensions, hasNulls, firstIndex] = [1, 1, 1];
  const header = [dimensions, hasNulls, BYTEA_OID, items.length, firstIndex];
  let size = 4 * (header.length + items.length);
  for (const item of items) size += item === null ? 0 : Buffer.byteLength(item);
  const bytes = Buffer.allocUnsafe(size);
  let at = 0;
  for (const number of header) at = bytes.writeInt32BE(number, at);
  for (const item of items) {
    const length = item === null ? -1 : Buffer.byteLength(item);
    at = bytes.writeInt32BE(length, at);
    if (typeof item === "string") bytes.write(item, at);
    else if (item) bytes.set(item, at);
    at += Math.max(length, 0);
  }
  return bytes;
}
