import type {
  BackendAddress,
  BackendEntry,
  BackendMutation,
  BackendRange,
  BackendScan,
} from "gestaltd/sdk";
import { CommitCounter } from "./commit-counter.js";
import type { Connection, Dialect, InTable, Report, Value } from "./dialect.js";
import type { SqlServerDsn } from "./dsn.js";
import { numberOf, SqlServerClient } from "./sqlserver-client.js";
import * as statements from "./sqlserver-statements.js";

/**
 * Out of locks, and deadlocks. Azure's transient errors are left out: most end the connection, and
 * do not say whether a commit happened.
 */
const CONFLICTS = [1204, 1205, statements.LOCK_DEADLOCK];
/** That of SQL Server 2016, which brought OPENJSON. */
const MIN_COMPATIBILITY_LEVEL = 130;
const ON = 1;
const FORCED = 2;

export function sqlserver(dsn: SqlServerDsn, timeoutMs: number): Dialect {
  const counter = new CommitCounter();
  return {
    pollMs: 100,
    authorityAdvice: "name that with the option certificate, or write TrustServerCertificate=true",
    tableOf: statements.tableOf,
    isConflict: (error) => CONFLICTS.includes(numberOf(error) ?? 0),
    async connect(socket) {
      const client = await SqlServerClient.open(dsn, socket, timeoutMs);
      const connection = new SqlServerConnection(client, counter);
      await connection.prepare(timeoutMs);
      return connection;
    },
  };
}

class SqlServerConnection implements Connection {
  readonly #client: SqlServerClient;
  readonly #counter: CommitCounter;

  constructor(client: SqlServerClient, counter: CommitCounter) {
    this.#client = client;
    this.#counter = counter;
  }

  async prepare(timeoutMs: number): Promise<void> {
    // A secondary's reads lag, and after a failover the name may lead to the primary next time.
    if (await this.#number({ sql: statements.sessionSettings(timeoutMs) })) {
      throw new Error("it is read-only; name the primary server");
    }
  }

  async checkSettings(): Promise<string[]> {
    const [level = 0, readsVersions, allowsSnapshots, delay] = await this.#numbers({
      sql: statements.SETTINGS,
    });
    const missing = [
      level < MIN_COMPATIBILITY_LEVEL && `COMPATIBILITY_LEVEL = ${MIN_COMPATIBILITY_LEVEL}`,
      // Otherwise a read waits for commits, may see part of one, and holds locks while it is sent.
      readsVersions !== ON && "READ_COMMITTED_SNAPSHOT ON",
      allowsSnapshots !== ON && "ALLOW_SNAPSHOT_ISOLATION ON",
    ].filter(Boolean);
    if (missing.length > 0) {
      const commands = missing.map((setting) => `ALTER DATABASE CURRENT SET ${setting}`);
      throw new Error(`it lacks a setting; run this in it: ${commands.join("; ")}`);
    }
    // Where delay is only allowed, a commit that does not ask for it waits for the disk.
    return delay === FORCED ? ["DELAYED_DURABILITY is FORCED"] : [];
  }

  async format(): Promise<number | undefined> {
    return (await this.#numbers({ sql: statements.FORMAT }))[0];
  }

  async setUp(): Promise<void> {
    await this.#client.rows({ sql: statements.SET_UP });
  }

  async createTable(name: string): Promise<void> {
    await this.#client.rows({ sql: statements.createTable(name) });
  }

  async get(addresses: readonly InTable<BackendAddress>[], maxBytes: number): Promise<Value[]> {
    const rows = await this.#client.rows<[Value]>(statements.get(addresses, maxBytes));
    return rows.map(([value]) => value);
  }

  async scan(scan: InTable<BackendScan>): Promise<BackendEntry[]> {
    const rows = await this.#client.rows<[Buffer, Buffer]>(statements.scan(scan));
    return rows.map(([key, value]) => ({ key, value }));
  }

  count(range: InTable<BackendRange>): Promise<number> {
    return this.#number(statements.count(range));
  }

  async commit(mutations: readonly InTable<BackendMutation>[]): Promise<boolean> {
    const [ok, before] = await this.#numbers(statements.commit(mutations));
    if (ok) this.#counter.made(before);
    return ok === 1;
  }

  now(): Promise<number> {
    return this.#number({ sql: statements.NOW });
  }

  async beginSnapshot(): Promise<void> {
    await this.#client.rows({ sql: statements.BEGIN_SNAPSHOT });
  }

  follow(report: Report) {
    return this.#counter.follow(() => this.#number({ sql: statements.COMMITS }), report);
  }

  end(): void {
    this.#client.close();
  }

  async #number(statement: statements.Statement): Promise<number> {
    return Number((await this.#numbers(statement))[0]);
  }

  /** The first row. The driver gives a BIGINT as a string, and a BIT as a boolean. */
  async #numbers(statement: statements.Statement): Promise<number[]> {
    return (await this.#client.rows(statement))[0]?.map(Number) ?? [];
  }
}
