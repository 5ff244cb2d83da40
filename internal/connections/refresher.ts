import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { retry } from "../../sdk/async/retry.js";
import { within } from "../../sdk/async/within.js";
import { GestaltError, messageOf } from "../../sdk/errors.js";
import type { ConnectionRecord } from "../store/index.js";
import type { Log, Provenance } from "../telemetry/index.js";
import type { Grant } from "./grant.js";
import { DeadGrantError, TOKEN_TIMEOUT_MS } from "./oauth/token-endpoint.js";
import type { Vault } from "./vault.js";

/** Longer than a refresh can take, so a lease that stands for this long has lost its holder. */
export const LEASE_MS = TOKEN_TIMEOUT_MS + 10_000;
const MAX_POLL_MS = 500;
/** After a refresh that failed, a token that still works is used for this long without another. */
const REST_MS = 10_000;
/** How long stopping waits for a store that takes no writes, beyond the request itself. */
const LAST_WRITES_MS = 10_000;

export interface RefresherParts {
  readonly vault: Vault;
  /** Asks the upstream, once. A grant that comes with a `failure` must be kept all the same. */
  exchange(
    record: ConnectionRecord,
    grant: Grant,
    from: Provenance,
  ): Promise<{ grant: Grant; failure?: Error }>;
  readonly log: Pick<Log, "warn" | "error">;
  readonly leaseMs?: number;
}

type Outcome = Promise<ConnectionRecord | undefined>;

/**
 * Uses each refresh token once. Calls in one process share a refresh, and processes take a lease in
 * the record. A refresh belongs to no caller, so none can cut it short.
 */
export class Refresher {
  readonly #parts: RefresherParts;
  readonly #running = new Map<string, Outcome>();
  readonly #abandoned = new AbortController();
  #isStopping = false;

  constructor(parts: RefresherParts) {
    this.#parts = parts;
  }

  /** Gives the record once it is newer than `seen` or is dead, and undefined if it was deleted. */
  refresh(seen: ConnectionRecord, from: Provenance): Outcome {
    let running = this.#running.get(seen.version);
    if (!running) {
      running = this.#refresh(seen, from);
      const forget = () => this.#running.delete(seen.version);
      running.then(forget, forget);
      this.#running.set(seen.version, running);
    }
    return running;
  }

  /** Begins no more refreshes, and waits until those that have begun are stored. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    const settled = Promise.allSettled(this.#running.values());
    await within(TOKEN_TIMEOUT_MS + LAST_WRITES_MS, settled);
    this.#abandoned.abort(stopping());
    await settled;
  }

  async #refresh({ id, version }: ConnectionRecord, from: Provenance): Outcome {
    const { vault, leaseMs = LEASE_MS } = this.#parts;
    const lease = randomUUID();
    const isDue = (record: ConnectionRecord) => record.version === version && !record.isDead;
    // Another's lease is judged by how long it is seen to stand, so no two clocks are compared.
    let watched: { lease: string | undefined; since: number } = { lease: undefined, since: 0 };
    const isFree = ({ lease: held }: ConnectionRecord) =>
      !held || (held === watched.lease && performance.now() - watched.since > leaseMs);

    for (let pollMs = 20; ; pollMs = Math.min(2 * pollMs, MAX_POLL_MS)) {
      if (this.#isStopping) throw stopping();
      const record = await vault
        .update(id, (now) => (isDue(now) && isFree(now) ? { lease } : undefined))
        .catch(async (error) => {
          // The write may have been applied, and nobody should wait out a lease that is not in use.
          await vault.update(id, released(lease)).catch(() => {});
          throw error;
        });
      if (!record || !isDue(record)) return record;
      if (record.lease === lease) return this.#exchange(record, lease, from);
      if (record.lease !== watched.lease)
        watched = { lease: record.lease, since: performance.now() };
      await sleep(pollMs);
    }
  }

  async #exchange(record: ConnectionRecord, lease: string, from: Provenance): Outcome {
    const { vault, exchange, log } = this.#parts;
    const { id, version } = record;
    let answer: Awaited<ReturnType<typeof exchange>>;
    try {
      answer = await exchange(record, await vault.open(record), from);
    } catch (error) {
      log.warn(contextOf(record), `a token was not refreshed: ${messageOf(error)}`);
      const isDead = error instanceof DeadGrantError;
      const after = await this.#write(record, (now) => {
        if (now.version !== version) return undefined;
        const free = released(lease)(now);
        return isDead ? { ...free, isDead } : { ...free, refreshAt: restedAt(now) };
      });
      if (isDead || after?.version !== version) return after;
      throw error;
    }
    // Whoever holds the lease by now, these are the only tokens that work.
    const change = { ...(await vault.fieldsFor(id, answer.grant)), lease: undefined };
    const after = await this.#write(record, (now) =>
      now.version === version ? change : undefined,
    );
    if (answer.failure) throw answer.failure;
    return after;
  }

  /** Tries for as long as the daemon runs, since the upstream will not give these tokens again. */
  async #write(record: ConnectionRecord, decide: Parameters<Vault["update"]>[1]): Outcome {
    const { vault, log } = this.#parts;
    let failures = 0;
    const again = (error: unknown) => {
      if (failures++ === 0)
        log.warn(contextOf(record), `a refresh is not stored yet: ${messageOf(error)}`);
      return true;
    };
    try {
      return await retry(this.#abandoned.signal, () => vault.update(record.id, decide), again);
    } catch (error) {
      log.error(contextOf(record), "a refresh was never stored; its owner may have to reconnect");
      throw error;
    }
  }
}

const stopping = () => new GestaltError("unavailable", "the daemon is stopping");

const released = (lease: string) => (record: ConnectionRecord) =>
  record.lease === lease ? { lease: undefined } : undefined;

const restedAt = ({ refreshAt, expiresAt = Infinity }: ConnectionRecord) =>
  refreshAt && Math.min(Math.max(refreshAt, Date.now() + REST_MS), expiresAt);

const contextOf = ({ plugin, connection, instance, subjectId }: ConnectionRecord) => ({
  provider: plugin,
  connection,
  instance,
  subject_id: subjectId,
});
