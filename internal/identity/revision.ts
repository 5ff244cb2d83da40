import { randomUUID } from "node:crypto";
import type { IndexedDB } from "../../sdk/indexeddb/index.js";
import type { Store } from "../store/index.js";

const ID = "revision";
/** Read again this early, so that under load no request waits for it. */
const REFRESH_MS = 200;
/** The longest that another process's change can go unnoticed. */
const MAX_AGE_MS = 600;

type Batch = Parameters<IndexedDB["batch"]>[0];

/**
 * Tells a cache of credentials when to forget. Every write that takes rights away also changes one
 * record, in the same commit, so a process reads just that one to learn that its cache still holds.
 */
export class Revision {
  readonly #store: Store;
  #generation = 0;
  #seen: string | undefined;
  #readAt = -Infinity;
  #reading = false;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Take it before reading what is to be cached, and later ask `holds`. */
  get generation(): number {
    return this.#generation;
  }

  /** False too while the database has not said so lately, so an outage hides no revocation. */
  holds(generation: number): boolean {
    const age = performance.now() - this.#readAt;
    if (age > REFRESH_MS && !this.#reading) void this.#read();
    return age < MAX_AGE_MS && generation === this.#generation;
  }

  async commit({ preconditions, writes }: Batch): Promise<void> {
    const { db, identity } = this.#store;
    const revision = { store: identity.revision.name, put: { id: ID, value: randomUUID() } };
    try {
      await db.batch({ preconditions, writes: [...writes, revision] });
    } finally {
      // A write that failed may still have been applied.
      this.#generation++;
    }
  }

  async #read(): Promise<void> {
    this.#reading = true;
    const startedAt = performance.now();
    try {
      const value = (await this.#store.identity.revision.get(ID))?.value ?? "";
      if (value !== this.#seen) this.#generation++;
      this.#seen = value;
      this.#readAt = startedAt;
    } catch {
      // The cache goes out of use, and the reads that take its place report the cause.
    } finally {
      this.#reading = false;
    }
  }
}
