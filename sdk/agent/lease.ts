import { randomUUID } from "node:crypto";
import { readFileSync, readlinkSync } from "node:fs";
import { hostname } from "node:os";
import { hasCode } from "../errors.js";
import { isProcessAlive } from "../provider/process-alive.js";
import type { WorkerRecord } from "./records.js";
import type { AgentStore } from "./store.js";

/** A worker that has not renewed for this long loses its turns. */
const LEASE_MS = 10_000;
const BEAT_MS = 2500;
/**
 * A lease cannot run out in an outage shorter than this. After a longer one, every worker has this
 * long to renew.
 */
const GRACE_MS = 5000;

/** One value of another worker's heartbeat. The times are of this process's monotonic clock. */
interface Sighting {
  readonly beat: number;
  readonly firstAt: number;
  expiredAt?: number;
}

/**
 * This worker's one lease on all its turns, and its view of the other workers. Expiry is judged by
 * the database's clock. A wrong verdict is safe, since a turn's fence shuts its old worker out.
 */
export class Lease {
  readonly worker = randomUUID();
  readonly #workers: AgentStore["workers"];
  readonly #machine = machineName();
  #seen = new Map<string, Sighting>();
  #beat = 0;
  #beatAt = -Infinity;
  #surveyedAt = performance.now();
  /** The end of the last long gap between surveys, in which the database may have been away. */
  #gapEndedAt = -Infinity;

  constructor({ workers }: Pick<AgentStore, "workers">) {
    this.#workers = workers;
  }

  async renew(): Promise<void> {
    const askedAt = performance.now();
    if (askedAt - this.#beatAt < BEAT_MS) return;
    const renewedAt = await this.#workers.db.now();
    await this.#workers.put({
      id: this.worker,
      machine: this.#machine,
      pid: process.pid,
      beat: ++this.#beat,
      renewedAt,
    });
    this.#beatAt = askedAt;
  }

  /** Removes the workers that are gone, and names the others that live. */
  async survey(): Promise<Set<string>> {
    const askedAt = performance.now();
    const others = (await this.#workers.getAll()).filter(({ id }) => id !== this.worker);
    const now = others.length > 0 ? (await this.#workers.db.now()).getTime() : 0;
    const answeredAt = performance.now();
    if (answeredAt - this.#surveyedAt > GRACE_MS) this.#gapEndedAt = answeredAt;
    this.#surveyedAt = askedAt;

    const seen = new Map<string, Sighting>();
    for (const other of others) {
      const { id, beat, renewedAt, machine, pid } = other;
      const last = this.#seen.get(id);
      const sighting: Sighting = last?.beat === beat ? last : { beat, firstAt: answeredAt };
      // The second test is for a record with no time, and for a clock that was set back.
      if (now - (renewedAt?.getTime() ?? now) > LEASE_MS || askedAt - sighting.firstAt > LEASE_MS)
        sighting.expiredAt ??= answeredAt;
      const { expiredAt } = sighting;
      const isGone =
        (machine === this.#machine && !isProcessAlive(pid)) ||
        (expiredAt !== undefined && askedAt - Math.min(expiredAt, this.#gapEndedAt) > GRACE_MS);
      if (!isGone || !(await this.#remove(other))) seen.set(id, sighting);
    }
    this.#seen = seen;
    return new Set(seen.keys());
  }

  async giveUp(): Promise<void> {
    await this.#workers.delete(this.worker);
  }

  /** False if the worker has renewed since it was read. */
  async #remove({ id, beat }: WorkerRecord): Promise<boolean> {
    const { db, name: store } = this.#workers;
    try {
      await db.batch({
        preconditions: [{ store, id, fields: { beat } }],
        writes: [{ store, delete: id }],
      });
      return true;
    } catch (error) {
      if (!hasCode(error, "failed_precondition")) throw error;
      return (await this.#workers.get(id)) === undefined;
    }
  }
}

/**
 * Two workers with the same name here can see each other's processes. Containers on two machines
 * can share a host name and a namespace's number, but not a kernel's boot id.
 */
function machineName(): string {
  if (process.platform !== "linux") return hostname();
  try {
    const boot = readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
    return `${hostname()} ${readlinkSync("/proc/self/ns/pid")} ${boot}`;
  } catch {
    return randomUUID();
  }
}
