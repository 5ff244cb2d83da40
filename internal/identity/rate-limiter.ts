import { isIPv6 } from "node:net";
import { GestaltError } from "../../sdk/errors.js";
import type { Rate, RateLimits } from "../config/types.js";
import type { Bucket } from "../store/rate-records.js";
import { boundedMap } from "./bounded-map.js";

export const MAX_KEYS = 100_000;

/** Each answer is the milliseconds until `key` may make a request, and 0 if it may now. */
export interface LocalRateLimiter {
  /** Counts a request, unless it has to wait. */
  take(key: string): number;
  peek(key: string): number;
}

export class RateLimitError extends GestaltError {
  readonly retryAfterSeconds: number;

  constructor(what: string, setting: keyof RateLimits, waitMs: number) {
    const seconds = Math.ceil(waitMs / 1000);
    super(
      "resource_exhausted",
      `too many ${what} (server.rateLimit.${setting}); try again in ${seconds} s`,
    );
    this.retryAfterSeconds = seconds;
  }
}

/** What a bucket holds by `now`. One that was never used is full. */
export function tokensIn(bucket: Bucket | undefined, { requests, perMs }: Rate, now: number) {
  if (!bucket) return requests;
  return Math.min(requests, bucket.tokens + (Math.max(0, now - bucket.at) * requests) / perMs);
}

/** A token bucket for each key, in this process's memory. */
export function localRateLimiter(
  rate: Rate,
  now: () => number = () => performance.now(),
): LocalRateLimiter {
  const { requests, perMs } = rate;
  if (requests === Infinity) return { take: () => 0, peek: () => 0 };
  const buckets = boundedMap<Bucket>(MAX_KEYS);
  const ask = (key: string, cost: number) => {
    const at = now();
    const tokens = tokensIn(buckets.get(key), rate, at);
    if (tokens < 1) return ((1 - tokens) * perMs) / requests;
    if (cost > 0) buckets.set(key, { tokens: tokens - cost, at });
    return 0;
  };
  return { take: (key) => ask(key, 1), peek: (key) => ask(key, 0) };
}

/** What a limit by address counts. One IPv6 subscriber has a whole /64 to choose from. */
export function networkOf(address = ""): string {
  const [, mapped] = /^::ffff:(\d+\.[\d.]+)$/i.exec(address) ?? [];
  if (mapped || !isIPv6(address)) return mapped ?? address;
  const [head = [], tail = []] = address.split("::").map((part) => (part ? part.split(":") : []));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  const prefix = groups.slice(0, 4).map((group) => Number.parseInt(group, 16).toString(16));
  return `${prefix.join(":")}::/64`;
}
