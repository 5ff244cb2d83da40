import { setTimeout as delay } from "node:timers/promises";
import {
  type BackendAddress,
  type BackendMutation,
  type BackendRange,
  type BackendScan,
  type BackendSnapshot,
  GestaltError,
  type IndexedDBBackend,
} from "gestaltd/sdk";
import {
  type Changes,
  type Connection,
  codeOf,
  type Dialect,
  type Report,
  TABLE_FORMAT,
} from "./dialect.js";
import { Link, Pool, Timeout } from "./pool.js";
import { type Run, Tables } from "./tables.js";

const MAX_ATTEMPTS = 8;
const FOLLOW_AGAIN_MS = 250;

export interface ServerOptions {
  /** Where the database is, for messages. */
  readonly label: string;
  readonly maxConnections: number;
  readonly timeoutMs: number;
}

/** A database server that any number of processes share. */
export class ServerBackend implements IndexedDBBackend {
  readonly #dialect: Dialect;
  readonly #options: ServerOptions;
  readonly #pool: Pool;
  readonly #tables: Tables;
  /** Those of snapshots and of the watch, which are outside the pool so as to hold up nothing. */
  readonly #links = new Set<Link>();
  #closed = false;

  /** Makes the tables if need be. A database that is not ours to use is left as it is. */
  static async open(dialect: Dialect, options: ServerOptions): Promise<ServerBackend> {
    const backend = new ServerBackend(dialect, options);
    try {
      const risks = await backend.#attempt(prepare, { isRepeatable: true });
      for (const risk of risks) {
        console.error(`the database ${options.label} can lose commits in a crash: ${risk}`);
      }
      return backend;
    } catch (cause) {
      backend.close();
      const message = `cannot open the database ${options.label}: ${backend.#reasonOf(cause)}`;
      throw new GestaltError("failed_precondition", message, { cause });
    }
  }

  private constructor(dialect: Dialect, options: ServerOptions) {
    this.#dialect = dialect;
    this.#options = options;
    this.#pool = new Pool(dialect, options.maxConnections);
    this.#tables = new Tables(dialect, this.#repeatable);
  }

  get(addresses: readonly BackendAddress[], maxBytes: number) {
    return this.#tables.get(addresses, maxBytes);
  }

  scan(scan: BackendScan) {
    return this.#tables.scan(scan);
  }

  count(range: BackendRange) {
    return this.#tables.count(range);
  }

  async commit(mutations: readonly BackendMutation[], changes: Changes): Promise<boolean> {
    const placed = await this.#tables.place(mutations);
    // A commit whose answer was lost may have happened. A second try would then find its own
    // writes, and report them as another's.
    return this.#attempt((connection) => connection.commit(placed, changes), {
      isRepeatable: false,
    }).catch(this.#fail("write to"));
  }

  now(): Promise<number> {
    return this.#repeatable((connection) => connection.now());
  }

  async checkHealth(): Promise<void> {
    await this.now();
  }

  async snapshot(): Promise<BackendSnapshot> {
    const link = this.#link();
    let previous: Promise<unknown> = Promise.resolve();
    const run: Run = (work) => {
      const result = previous.then(() => link.run(this.#options.timeoutMs, work));
      previous = result.catch(() => link.isOpen || this.#unlink(link));
      return result.catch(this.#fail("read a snapshot of"));
    };
    await run((connection) => connection.beginSnapshot());
    const tables = new Tables(this.#dialect, run);
    return {
      get: (addresses, maxBytes) => tables.get(addresses, maxBytes),
      scan: (scan) => tables.scan(scan),
      count: (range) => tables.count(range),
      close: () => this.#unlink(link),
    };
  }

  watch(report: Report): void {
    void this.#follow(report);
  }

  close(): void {
    this.#closed = true;
    this.#pool.close();
    for (const link of this.#links) this.#unlink(link);
  }

  async #follow(report: Report): Promise<void> {
    const { timeoutMs } = this.#options;
    while (!this.#closed) {
      const link = this.#link();
      try {
        const { poll } = await link.run(timeoutMs, (connection) => connection.follow(report));
        // Nobody was following until now.
        report();
        for (;;) {
          await delay(this.#dialect.pollMs, undefined, { ref: false });
          await link.run(timeoutMs, poll);
        }
      } catch {
        // The health check says what is wrong, and a missed report only delays.
        this.#unlink(link);
        await delay(FOLLOW_AGAIN_MS, undefined, { ref: false });
      }
    }
  }

  readonly #repeatable: Run = (work) =>
    this.#attempt(work, { isRepeatable: true }).catch(this.#fail("use"));

  /** Repeatable work gets a second connection, since the first may have died while it was idle. */
  async #attempt<T>(
    work: (connection: Connection) => Promise<T>,
    { isRepeatable }: { readonly isRepeatable: boolean },
  ): Promise<T> {
    const deadline = performance.now() + this.#options.timeoutMs;
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#pool.run(deadline - performance.now(), work);
      } catch (error) {
        if (error instanceof Timeout || attempt === MAX_ATTEMPTS) throw error;
        if (this.#dialect.isConflict(error)) await delay(Math.random() * 2 ** attempt);
        else if (!isRepeatable || attempt > 1) throw error;
      }
    }
  }

  #link(): Link {
    const link = new Link(this.#dialect);
    this.#links.add(link);
    return link;
  }

  #unlink(link: Link): void {
    this.#links.delete(link);
    link.close();
  }

  #fail(action: string): (cause: unknown) => never {
    return (cause) => {
      const message = `cannot ${action} the database: ${this.#reasonOf(cause)}`;
      throw new GestaltError("unavailable", message, { cause });
    };
  }

  #reasonOf(error: unknown): string {
    if (error instanceof Timeout) return `no answer within ${this.#options.timeoutMs / 1000} s`;
    const message = error instanceof Error ? error.message : String(error);
    if (UNKNOWN_AUTHORITY.test(message)) {
      const { authorityAdvice = "name that with sslrootcert" } = this.#dialect;
      return `its certificate is from an unknown authority; ${authorityAdvice}`;
    }
    // The failure to reach any of a host's several addresses has a code and no message.
    return REASONS[codeOf(error)] ?? (message || codeOf(error));
  }
}

async function prepare(connection: Connection): Promise<string[]> {
  const risks = await connection.checkSettings();
  if ((await connection.format()) === undefined) await connection.setUp();
  const format = await connection.format();
  if (format === TABLE_FORMAT) return risks;
  throw new Error(
    `it has format ${format}, and this version reads format ${TABLE_FORMAT}; upgrade gestaltd`,
  );
}

/** By the message, since a driver may replace the code. */
const UNKNOWN_AUTHORITY = /^(self.signed cert|unable to (get local issuer|verify the first) cert)/;
const REASONS: Readonly<Record<string, string>> = {
  ECONNREFUSED: "it refuses connections; is it running?",
  ECONNRESET: "the connection was lost",
  EPIPE: "the connection was lost",
  ENOTFOUND: "its host name is unknown",
};
