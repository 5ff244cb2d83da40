import { randomUUID } from "node:crypto";
import { readlinkSync } from "node:fs";
import { hostname } from "node:os";
import { isProcessAlive } from "../provider/process-alive.js";
import type { AgentStore } from "./store.js";

/** A worker whose heartbeat stands still this long loses its turns. */
const LEASE_MS = 10_000;
const BEAT_MS = 2500;

/**
 * This worker's one lease on all its turns, and its view of the other workers. Expiry is judged by
 * how long we have seen a heartbeat stand still, so no two clocks need agree. A wrong verdict is
 * safe, since a turn's fence shuts its old worker out.
 */
export class Lease {
  readonly worker = randomUUID();
  readonly #store: Pick<AgentStore, "workers">;
  readonly #machine = machineName();
  #seen = new Map<string, { beat: number; since: number }>();
  #beat = 0;
  #beatAt = -Infinity;

  constructor(store: Pick<AgentStore, "workers">) {
    this.#store = store;
  }

  async renew(): Promise<void> {
    if (performance.now() - this.#beatAt < BEAT_MS) return;
    const record = {
      id: this.worker,
      machine: this.#machine,
      pid: process.pid,
      beat: ++this.#beat,
    };
    await this.#store.workers.put(record);
    this.#beatAt = performance.now();
  }

  /** Removes the workers that are gone, and names the others that live. */
  async survey(): Promise<Set<string>> {
    const before = this.#seen;
    // Forgotten if the read fails: while storage is away, nobody can renew.
    this.#seen = new Map();
    const askedAt = performance.now();
    for (const { id, machine, pid, beat } of await this.#store.workers.getAll()) {
      if (id === this.worker) continue;
      const last = before.get(id);
      const since = last?.beat === beat ? last.since : performance.now();
      const exited = machine === this.#machine && !isProcessAlive(pid);
      if (exited || askedAt - since > LEASE_MS) await this.#store.workers.delete(id);
      else this.#seen.set(id, { beat, since });
    }
    return new Set(this.#seen.keys());
  }

  async giveUp(): Promise<void> {
    await this.#store.workers.delete(this.worker);
  }
}

/** Two workers with the same name here can see each other's processes. */
function machineName(): string {
  try {
    return `${hostname()} ${readlinkSync("/proc/self/ns/pid")}`;
  } catch {
    return hostname();
  }
}
