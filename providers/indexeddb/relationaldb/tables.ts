import { createHash } from "node:crypto";
import type {
  BackendAddress,
  BackendEntry,
  BackendMutation,
  BackendRange,
  BackendScan,
  BackendSnapshot,
} from "gestaltd/sdk";
import type { Connection, Dialect, InTable, Value } from "./dialect.js";

export type Run = <T>(work: (connection: Connection) => Promise<T>) => Promise<T>;

/** Has a key for each db whose table is made. Unlike the server's catalog, it is part of a snapshot. */
const DBS = ":dbs";
const MAX_ADDRESSES_A_QUERY = 1024;
const PLAIN_NAME = /^(?!pg_|information_schema$)[a-z0-9_][a-z0-9_.-]{0,47}$/;

/** Servers cut long names short, reserve some, and may ignore case. Such a name gets a hash. */
function sqlNameOf(db: string): string {
  if (PLAIN_NAME.test(db)) return db;
  const hint = db.toLowerCase().replace(/\W/g, "_").slice(0, 30);
  return `_${hint}~${createHash("sha256").update(db).digest("hex").slice(0, 16)}`;
}

/** The daemon names each store `<db>/<store>`. */
function dbOf(space: string): string | undefined {
  const slash = space.indexOf("/");
  return slash > 0 ? space.slice(0, slash) : undefined;
}

/** Finds the table that holds a space, and reads it. A db has none until its first write. */
export class Tables implements Omit<BackendSnapshot, "close"> {
  readonly #dialect: Dialect;
  readonly #run: Run;
  readonly #root: string;
  readonly #known = new Map<string, string>();

  constructor(dialect: Dialect, run: Run) {
    this.#dialect = dialect;
    this.#run = run;
    this.#root = dialect.tableOf();
  }

  async get(addresses: readonly BackendAddress[], maxBytes: number): Promise<Value[]> {
    const tables = await this.#each(addresses, (space) => this.#find(space));
    // A space with no table has no rows in the root table either.
    const placed = addresses.map(({ space, key }) => ({
      table: tables.get(space) ?? this.#root,
      space,
      key,
    }));
    const values: Value[] = [];
    for (let room = maxBytes; room > 0 && values.length < placed.length; ) {
      const next = placed.slice(values.length, values.length + MAX_ADDRESSES_A_QUERY);
      for (const value of await this.#run((connection) => connection.get(next, room))) {
        values.push(value);
        room -= value?.length ?? 0;
      }
    }
    return values;
  }

  async scan(scan: BackendScan): Promise<BackendEntry[]> {
    const table = await this.#find(scan.space);
    return table ? this.#run((connection) => connection.scan({ ...scan, table })) : [];
  }

  async count(range: BackendRange): Promise<number> {
    const table = await this.#find(range.space);
    return table ? this.#run((connection) => connection.count({ ...range, table })) : 0;
  }

  /** Gives each row its table, and makes those that are missing. */
  async place(rows: readonly BackendMutation[]): Promise<InTable<BackendMutation>[]> {
    const tables = await this.#each(rows, async (space) => {
      const db = dbOf(space);
      return (await this.#find(space)) ?? (db && this.#create(db));
    });
    return rows.map(({ space, key, expected, value }) => {
      return { table: tables.get(space) ?? this.#root, space, key, expected, value };
    });
  }

  async #each(
    rows: readonly BackendAddress[],
    tableOf: (space: string) => Promise<string | undefined>,
  ): Promise<Map<string, string | undefined>> {
    const tables = new Map<string, string | undefined>();
    for (const { space } of rows) if (!tables.has(space)) tables.set(space, await tableOf(space));
    return tables;
  }

  async #find(space: string): Promise<string | undefined> {
    const db = dbOf(space);
    if (db === undefined) return this.#root;
    if (!this.#known.has(db)) {
      const [isMade] = await this.#run((connection) => connection.get([this.#markOf(db)], 1));
      if (isMade) this.#known.set(db, this.#dialect.tableOf(sqlNameOf(db)));
    }
    return this.#known.get(db);
  }

  async #create(db: string): Promise<string> {
    const name = sqlNameOf(db);
    const table = this.#dialect.tableOf(name);
    const mark = { ...this.#markOf(db), expected: undefined, value: Buffer.from(table) };
    await this.#run(async (connection) => {
      await connection.createTable(name);
      await connection.commit([mark], []);
    });
    this.#known.set(db, table);
    return table;
  }

  #markOf(db: string): InTable<BackendAddress> {
    return { table: this.#root, space: DBS, key: Buffer.from(db) };
  }
}
