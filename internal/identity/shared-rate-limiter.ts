import { KeyedQueue } from "../../sdk/async/keyed-queue.js";
import { messageOf } from "../../sdk/errors.js";
import type { Rate, RateLimits } from "../config/types.js";
import { bucketAddressOf, type RateRecords } from "../store/rate-records.js";
import type { Log } from "../telemetry/index.js";
import { boundedMap } from "./bounded-map.js";
import { untilUncontended } from "./contention.js";
import { type LocalRateLimiter, localRateLimiter, MAX_KEYS, tokensIn } from "./rate-limiter.js";

/** One commit reserves this share of a limit. So one of under 100 requests is exact. */
const BLOCK_SHARE = 1 / 50;
/** A key that is at its limit waits for this much of a refill, so that it does not commit for each request. */
const LEAST_REFILL_MS = 100;
const PATIENCE_MS = 2000;
/** After a failure, requests do not wait for the database for this long. */
const REST_MS = 5000;

export type RateLimiters = Readonly<Record<keyof RateLimits, SharedRateLimiter>>;

export interface SharedLimitParts {
  readonly name: keyof RateLimits;
  readonly rate: Rate;
  readonly records: RateRecords;
  readonly log: Pick<Log, "warn">;
  readonly now?: () => number;
}

/** What this replica knows of a key. Times are by `now`. */
interface Standing {
  reserved: number;
  refusedUntil: number;
}

/**
 * A token bucket for each key, which all replicas draw from. A request must also pass this replica's own
 * count, which keeps a flood off the database, and is what remains while that is down.
 *
 * Each answer is the milliseconds until `key` may make a request, and 0 if it may now.
 */
export class SharedRateLimiter {
  readonly #parts: SharedLimitParts;
  readonly #now: () => number;
  readonly #local: LocalRateLimiter;
  readonly #standings = boundedMap<Standing>(MAX_KEYS);
  readonly #rows = new KeyedQueue();
  #failedAt: number | undefined;

  constructor(parts: SharedLimitParts) {
    this.#parts = parts;
    this.#now = parts.now ?? (() => Date.now());
    this.#local = localRateLimiter(parts.rate, parts.now);
  }

  /** Counts a request, unless it has to wait. It gives a promise only if it has to ask the database. */
  take(key: string): number | Promise<number> {
    if (this.#parts.rate.requests === Infinity) return 0;
    const waitMs = this.peek(key) || this.#local.take(key);
    if (waitMs > 0 || this.#spend(key) || this.#isResting()) return waitMs;
    const deadline = Date.now() + PATIENCE_MS;
    return this.#rows.run(bucketAddressOf(this.#parts.name, key).row, async () => {
      if (this.#spend(key)) return 0;
      if (this.#refusal(key) === 0) await this.#ask(() => this.#reserve(key, deadline));
      return this.#spend(key) || this.#refusal(key) === 0 ? 0 : this.peek(key);
    });
  }

  /** By what this replica knows. It has no I/O, so that nothing comes between it and a `take`. */
  peek(key: string): number {
    return Math.max(this.#refusal(key), this.#local.peek(key));
  }

  /** Reads what other replicas have counted, for a `peek`. */
  async learn(key: string): Promise<void> {
    if (this.#parts.rate.requests === Infinity || this.peek(key) > 0) return;
    if (this.#standings.get(key)?.reserved) return;
    await this.#ask(() => this.#open(key, Date.now() + PATIENCE_MS));
  }

  async #reserve(key: string, deadline: number): Promise<void> {
    const { requests, perMs } = this.#parts.rate;
    await untilUncontended(async () => {
      const opened = await this.#open(key, deadline);
      if (!opened) return;
      const reserved = Math.min(this.#block, Math.floor(opened.tokens));
      const { at } = opened;
      const tokens = opened.tokens - reserved;
      await opened.replace({ tokens, at, fullAt: at + ((requests - tokens) * perMs) / requests });
      this.#standings.set(key, { reserved, refusedUntil: 0 });
    });
  }

  /** Undefined if the bucket has too little, which is then remembered until it has enough. */
  async #open(key: string, deadline: number) {
    const { name, rate, records } = this.#parts;
    const { bucket, replace } = await records.open(bucketAddressOf(name, key), deadline);
    const now = this.#now();
    const tokens = tokensIn(bucket, rate, now);
    const refill = Math.floor((LEAST_REFILL_MS * rate.requests) / rate.perMs);
    const lacking = Math.max(1, Math.min(this.#block, refill)) - tokens;
    // A bucket's time never goes back, or replicas whose clocks differ would refill it by turns.
    if (lacking <= 0) return { tokens, at: Math.max(now, bucket?.at ?? now), replace };
    const refusedUntil = now + (lacking * rate.perMs) / rate.requests;
    if (!this.#standings.get(key)?.reserved)
      this.#standings.set(key, { reserved: 0, refusedUntil });
    return undefined;
  }

  async #ask(work: () => Promise<unknown>): Promise<void> {
    if (this.#isResting()) return;
    try {
      await work();
      this.#failedAt = undefined;
    } catch (error) {
      const { name, log } = this.#parts;
      if (this.#failedAt === undefined)
        log.warn(`this replica counts server.rateLimit.${name} alone for now: ${messageOf(error)}`);
      this.#failedAt = this.#now();
    }
  }

  get #block(): number {
    return Math.max(1, Math.floor(this.#parts.rate.requests * BLOCK_SHARE));
  }

  #spend(key: string): boolean {
    const standing = this.#standings.get(key);
    if (!standing?.reserved) return false;
    standing.reserved--;
    return true;
  }

  #refusal(key: string): number {
    const until = this.#standings.get(key)?.refusedUntil;
    return until ? Math.max(0, until - this.#now()) : 0;
  }

  #isResting(): boolean {
    return this.#failedAt !== undefined && Math.abs(this.#now() - this.#failedAt) < REST_MS;
  }
}
