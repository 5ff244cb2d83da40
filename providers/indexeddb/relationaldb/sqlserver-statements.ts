import { createHash } from "node:crypto";
import type { BackendAddress, BackendMutation, BackendRange, BackendScan } from "gestaltd/sdk";
import { bufferOf, type InTable, TABLE_FORMAT, tablesOf } from "./dialect.js";

/** The size of bytes is declared, so that all calls of a statement share one plan. */
export type Parameter = string | number | { readonly bytes: Buffer; readonly size: number };

export interface Statement {
  readonly sql: string;
  readonly parameters?: Readonly<Record<string, Parameter>>;
}

/** A byte more than the longest that is stored, so that a longer one, cut to this, equals none. */
const SPACE_BYTES = 300;
const KEY_BYTES = 2049;
/**
 * A clustered index takes 900 bytes and any other 1,700, and both hold 0x01 and 0x0100 to be equal.
 * So the index has the head of a key, for order, and a digest of the address, for identity.
 */
const HEAD_BYTES = 512;
const DIGEST_BYTES = 32;
const ADDRESS = `space VARBINARY(${SPACE_BYTES}) NOT NULL, head VARBINARY(${HEAD_BYTES}) NOT NULL,
  digest BINARY(${DIGEST_BYTES}) NOT NULL, full_key VARBINARY(${KEY_BYTES}) NOT NULL`;
const COLUMNS = `(${ADDRESS}, value VARBINARY(MAX) NOT NULL, PRIMARY KEY (space, head, digest))`;
const SAME_ADDRESS = "e.space = s.space AND e.head = s.head AND e.digest = s.digest";

/** Ours, for a deadlock over an application lock, of which the server raises no error. */
export const LOCK_DEADLOCK = 51205;

/** Every database has these names. No db's name has a `~` at its end. */
const BUILT_IN = /^(sys|dbo|guest|public|db_.*)$/;
const schemaOf = (name: string) => (BUILT_IN.test(name) ? `${name}~` : name);

export const tableOf = (name?: string) =>
  name ? `[${schemaOf(name)}].gestalt_entries` : "gestalt.entries";

/**
 * With XACT_ABORT, an error ends the request and its transaction, not just its statement. With
 * NOCOUNT, a commit sends nothing until it is over, so it cannot wait for a client that reads nothing.
 */
export const sessionSettings = (timeoutMs: number) => `
  SET XACT_ABORT ON; SET NOCOUNT ON; SET LOCK_TIMEOUT ${timeoutMs};
  SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
  SELECT CASE WHEN DATABASEPROPERTYEX(DB_NAME(), 'Updateability') = 'READ_ONLY' THEN 1 ELSE 0 END;`;

/** By name, since on Azure `DB_ID()` need not be the id in this view. */
export const SETTINGS = `SELECT compatibility_level, is_read_committed_snapshot_on,
  snapshot_isolation_state, delayed_durability FROM sys.databases WHERE name = DB_NAME();`;
export const FORMAT = `IF OBJECT_ID('gestalt.state') IS NOT NULL SELECT format FROM gestalt.state;`;
export const COMMITS = "SELECT commits FROM gestalt.state;";
export const NOW = "SELECT DATEDIFF_BIG(MILLISECOND, '19700101', SYSUTCDATETIME());";
/** The first read fixes the moment. */
export const BEGIN_SNAPSHOT = `SET TRANSACTION ISOLATION LEVEL SNAPSHOT; BEGIN TRANSACTION; ${COMMITS}`;

/** `sp_getapplock` tells of failure only by its result, and rolls nothing back. */
const underLock = (resource: string, statements: readonly string[]) => `
  DECLARE @granted INT;
  BEGIN TRANSACTION;
  EXEC @granted = sp_getapplock
    @Resource = '${resource}', @LockMode = 'Exclusive', @LockOwner = 'Transaction';
  IF @granted = -3 THROW ${LOCK_DEADLOCK}, 'the wait for the lock ${resource} was a deadlock', 1;
  IF @granted = -1 THROW 51222, 'another session keeps the lock ${resource}', 1;
  IF @granted < 0 THROW 51000, 'the request for the lock ${resource} failed', 1;
  ${statements.join(";\n  ")};
  COMMIT TRANSACTION;`;

/** CREATE SCHEMA must be alone in its batch. One that was made beforehand needs no right to make one. */
const newSchema = (schema: string) =>
  `IF SCHEMA_ID('${schema}') IS NULL EXEC ('CREATE SCHEMA [${schema}]')`;
const newTable = (table: string, columns: string) =>
  `IF OBJECT_ID('${table}') IS NULL CREATE TABLE ${table} ${columns}`;

export const createTable = (name: string) =>
  underLock("gestalt_creation", [newSchema(schemaOf(name)), newTable(tableOf(name), COLUMNS)]);

/** Another program's `gestalt.entries` is an error, not taken for ours. */
export const SET_UP = underLock("gestalt_creation", [
  newSchema("gestalt"),
  `IF OBJECT_ID('gestalt.state') IS NULL CREATE TABLE ${tableOf()} ${COLUMNS}`,
  newTable("gestalt.state", "(id INT PRIMARY KEY, format INT NOT NULL, commits BIGINT NOT NULL)"),
  `INSERT INTO gestalt.state (id, format, commits)
    SELECT 1, ${TABLE_FORMAT}, 0 WHERE NOT EXISTS (SELECT 1 FROM gestalt.state)`,
]);

type Row = InTable<BackendAddress & Partial<BackendMutation>>;

/**
 * A request takes 2,100 parameters, so any number of rows travel in two. `@bytes` has each row's
 * digest, the digest of what it expects (zeros for no value), space, key and value. `@rows` says where.
 */
function pack(rows: readonly Row[], tables: readonly string[]): Record<string, Parameter> {
  const parts: Uint8Array[] = [];
  let next = 1;
  const layout = rows.map(({ table, space, key, expected, value }, n) => {
    const [name, cutKey] = [cut(Buffer.from(space), SPACE_BYTES), cut(key, KEY_BYTES)];
    const digest = sha256(`${name.length}:`, name, cutKey);
    const start = next;
    for (const part of [digest, expected ? sha256(expected) : NO_VALUE, name, cutKey, value]) {
      if (part) parts.push(part);
      next += part?.length ?? 0;
    }
    const sizes = [name.length, cutKey.length, value?.length ?? -1];
    const flags = [expected !== undefined, value !== undefined].map(Number);
    return [n, tables.indexOf(table), start, ...sizes, ...flags];
  });
  return { rows: JSON.stringify(layout), bytes: { bytes: Buffer.concat(parts), size: Infinity } };
}

const NO_VALUE = Buffer.alloc(DIGEST_BYTES);
const LAYOUT = ["n", "t", "pos", "space_size", "key_size", "value_size", "checked", "written"];
const PACKED = `OPENJSON(@rows) WITH (${LAYOUT.map((name, at) => `${name} INT '$[${at}]'`).join(", ")}) AS j`;
const SPACE_AT = `pos + ${2 * DIGEST_BYTES}`;
const KEY_AT = `${SPACE_AT} + space_size`;
const part = (at: string, size: string | number, type: string) =>
  `CAST(SUBSTRING(@bytes, ${at}, ${size}) AS ${type})`;
/** A cast to a shorter binary type cuts off the end. */
const UNPACKED_ADDRESS = `${part(SPACE_AT, "space_size", `VARBINARY(${SPACE_BYTES})`)} AS space,
  ${part(KEY_AT, "key_size", `VARBINARY(${HEAD_BYTES})`)} AS head,
  ${part("pos", DIGEST_BYTES, `BINARY(${DIGEST_BYTES})`)} AS digest`;

/** Gives the values in order, up to the one whose size reaches `maxBytes`. */
export function get(addresses: readonly InTable<BackendAddress>[], maxBytes: number): Statement {
  const tables = tablesOf(addresses);
  const lookUp = (column: string) => {
    const cases = tables.map(
      (table, t) =>
        `WHEN ${t} THEN (SELECT ${column} FROM ${table} AS e WITH (FORCESEEK) WHERE ${SAME_ADDRESS})`,
    );
    return `CASE s.t ${cases.join(" ")} END`;
  };
  const sql = `
    WITH wanted AS (SELECT n, t, ${UNPACKED_ADDRESS} FROM ${PACKED}),
    sized AS (SELECT s.*, ${lookUp("DATALENGTH(e.value)")} AS size FROM wanted AS s),
    summed AS (SELECT *, SUM(size) OVER (ORDER BY n ROWS UNBOUNDED PRECEDING) AS total FROM sized)
    SELECT ${lookUp("e.value")} FROM summed AS s
    WHERE COALESCE(total, 0) - COALESCE(size, 0) < @max_bytes ORDER BY n;`;
  return { sql, parameters: { ...pack(addresses, tables), max_bytes: maxBytes } };
}

/** The server compares bytes as if zeros followed the shorter. Length then tells equals apart. */
const inRange = (table: string) => `FROM ${table} WITH (FORCESEEK)
  WHERE space = @space AND head >= @from_head AND head <= @to_head
    AND (full_key > @from_key OR (full_key = @from_key AND DATALENGTH(full_key) >= DATALENGTH(@from_key)))
    AND (full_key < @to_key OR (full_key = @to_key AND DATALENGTH(full_key) < DATALENGTH(@to_key)))`;

function boundsOf({ space, from, to }: BackendRange): Record<string, Parameter> {
  const sized = (bytes: Uint8Array, size: number) => ({ bytes: cut(bytes, size), size });
  return {
    space: sized(Buffer.from(space), SPACE_BYTES),
    from_head: sized(from, HEAD_BYTES),
    to_head: sized(to, HEAD_BYTES),
    from_key: sized(from, KEY_BYTES),
    to_key: sized(to, KEY_BYTES),
  };
}

/** Walks the index for `limit` rows and any that share the last one's head, and sorts only those. */
export function scan(range: InTable<BackendScan>): Statement {
  const way = range.reverse ? "DESC" : "ASC";
  const order = `ORDER BY full_key ${way}, DATALENGTH(full_key) ${way}`;
  const sql = `
    WITH walked AS (
      SELECT TOP (@max_rows) WITH TIES full_key, value ${inRange(range.table)} ORDER BY head ${way}),
    summed AS (
      SELECT full_key, value, ROW_NUMBER() OVER (${order}) AS n,
        SUM(DATALENGTH(value)) OVER (${order} ROWS UNBOUNDED PRECEDING) AS total FROM walked)
    SELECT full_key, value FROM summed
    WHERE n <= @max_rows AND total - DATALENGTH(value) < @max_bytes ORDER BY n;`;
  const parameters = { ...boundsOf(range), max_rows: range.limit, max_bytes: range.maxBytes };
  return { sql, parameters };
}

export function count(range: InTable<BackendRange>): Statement {
  return { sql: `SELECT COUNT_BIG(*) ${inRange(range.table)};`, parameters: boundsOf(range) };
}

/**
 * One request, which the server has whole before it takes the lock. Each statement after the lock
 * sees every earlier commit. Gives 1 if it was applied, and the count of commits before it.
 */
export function commit(mutations: readonly InTable<BackendMutation>[]): Statement {
  const tables = tablesOf(mutations);
  const forTables = (has: (row: Row) => boolean, sql: (table: string, mine: string) => string) =>
    tablesOf(mutations.filter(has)).map((table) => sql(table, `s.t = ${tables.indexOf(table)}`));
  const joined = (table: string) => `JOIN ${table} AS e WITH (FORCESEEK) ON ${SAME_ADDRESS}`;
  const digest = `BINARY(${DIGEST_BYTES})`;
  const apply = underLock("gestalt_commit", [
    "SET @commits = (SELECT commits FROM gestalt.state)",
    ...forTables(
      ({ expected }) => expected !== undefined,
      (table, mine) => `IF EXISTS (SELECT 1 FROM @stage AS s LEFT ${joined(table)}
        WHERE ${mine} AND s.checked = 1
          AND s.expected <> COALESCE(HASHBYTES('SHA2_256', e.value), CAST(0x00 AS ${digest})))
        SET @ok = 0`,
    ),
    ...forTables(
      ({ value }) => value !== undefined,
      (table, mine) => `DELETE e FROM @stage AS s INNER ${joined(table)}
        WHERE @ok = 1 AND ${mine} AND s.written = 1`,
    ),
    ...forTables(
      ({ value }) => Boolean(value),
      (table, mine) => `INSERT INTO ${table} (space, head, digest, full_key, value)
        SELECT space, head, digest, full_key, value FROM @stage AS s
        WHERE @ok = 1 AND ${mine} AND value IS NOT NULL`,
    ),
    "UPDATE gestalt.state SET commits = commits + 1 WHERE @ok = 1",
  ]);
  const sql = `
    DECLARE @ok INT = 1;
    DECLARE @commits BIGINT;
    DECLARE @stage TABLE (t INT NOT NULL, checked INT NOT NULL, written INT NOT NULL,
      ${ADDRESS}, expected ${digest} NOT NULL, value VARBINARY(MAX) NULL);
    INSERT INTO @stage (t, checked, written, space, head, digest, full_key, expected, value)
      SELECT t, checked, written, ${UNPACKED_ADDRESS},
        ${part(KEY_AT, "key_size", `VARBINARY(${KEY_BYTES})`)},
        ${part(`pos + ${DIGEST_BYTES}`, DIGEST_BYTES, digest)},
        CASE WHEN value_size >= 0 THEN SUBSTRING(@bytes, ${KEY_AT} + key_size, value_size) END
      FROM ${PACKED};
    ${apply}
    SELECT @ok, @commits;`;
  return { sql, parameters: pack(mutations, tables) };
}

const cut = (bytes: Uint8Array, size: number) => bufferOf(bytes).subarray(0, size);

function sha256(...parts: readonly (string | Uint8Array)[]): Buffer {
  return parts.reduce((hash, part) => hash.update(part), createHash("sha256")).digest();
}
