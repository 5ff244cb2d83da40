import { within } from "../../async/within.js";
import { GestaltError } from "../../errors.js";
import type { Lifecycle } from "../../provider/provider.js";
import type { CallContext } from "../../rpc/index.js";
import { MAX_STORES } from "../limits.js";
import type { IndexedDBBackend } from "./backend.js";
import { Committer } from "./committer.js";
import type { Draft } from "./draft.js";
import { ChangeFeed } from "./feed.js";
import { StoreLocks } from "./locks.js";
import { type Address, backendReader, type Reader } from "./reader.js";
import { checkName, claimFormat, invalid } from "./schema.js";

/** Less than the daemon waits by default, so that a silent database does not pass for a hung provider. */
const HEALTH_MS = 3000;

/** A configured backend, with what all of its calls share. */
export class Database implements Lifecycle {
  readonly backend: IndexedDBBackend;
  /** What is committed. */
  readonly reader: Reader;
  readonly committer: Committer;
  readonly feed = new ChangeFeed();
  readonly locks = new StoreLocks();
  /** False while a restore is unfinished. */
  isWhole = true;

  static async open(backend: IndexedDBBackend): Promise<Database> {
    const database = new Database(backend);
    try {
      database.isWhole = await database.committer.submit(claimFormat);
      backend.watch?.((changes) => database.feed.announce(changes));
    } catch (error) {
      await database.close();
      throw error;
    }
    return database;
  }

  private constructor(backend: IndexedDBBackend) {
    this.backend = backend;
    this.reader = backendReader(backend);
    this.committer = new Committer(backend, (changes) => this.feed.announce(changes));
  }

  /** Commits what `work` writes, once no transaction has these stores. See Committer.submit. */
  async write<T>(
    stores: readonly string[],
    call: CallContext,
    work: (draft: Draft) => Promise<T>,
    reads?: readonly Address[],
  ): Promise<T> {
    checkStores(stores);
    const release = await this.locks.acquire(stores, "write", call);
    try {
      return await this.committer.submit(work, reads);
    } finally {
      release();
    }
  }

  async start(): Promise<void> {
    await this.backend.start?.();
  }

  async checkHealth(): Promise<void> {
    const answered = Promise.resolve(this.backend.checkHealth?.()).then(() => true);
    if (await within(HEALTH_MS, answered)) return;
    throw new GestaltError(
      "unavailable",
      `the database gave no answer within ${HEALTH_MS / 1000} s`,
    );
  }

  async drain(): Promise<void> {
    this.feed.end();
    await this.backend.drain?.();
  }

  async close(): Promise<void> {
    this.feed.end();
    await this.committer.close();
    await this.backend.close?.();
  }
}

export function checkStores(stores: readonly string[]): void {
  if (stores.length > MAX_STORES) throw invalid(`one call may name ${MAX_STORES} stores at most`);
  for (const store of stores) checkName(store, "an object store");
}
