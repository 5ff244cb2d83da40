import { isIPv6 } from "node:net";
import { GestaltError } from "../../sdk/errors.js";
import type { Rate, RateLimits } from "../config/types.js";
import { boundedMap } from "./bounded-map.js";

const MAX_KEYS = 100_000;

/** Each answer is the milliseconds until `key` may make a request, and 0 if it may now. */
export interface RateLimiter {
  /** Counts a request, unless it has to wait. */
  take(key: string): number;
  peek(key: string): number;
}

export type RateLimiters = Readonly<Record<keyof RateLimits, RateLimiter>>;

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

/** A token bucket for each key, in this process's memory. */
export function localRateLimiter(
  { requests, perMs }: Rate,
  now: () => number = () => performance.now(),
): RateLimiter {
  if (requests === Infinity) return { take: () => 0, peek: () => 0 };
  const buckets = boundedMap<{ tokens: number; at: number }>(MAX_KEYS);
  const ask = (key: string, cost: number) => {
    const at = now();
    const last = buckets.get(key) ?? { tokens: requests, at };
    const tokens = Math.min(requests, last.tokens + ((at - last.at) * requests) / perMs);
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
