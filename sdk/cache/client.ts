import { type Duration, durationFromMs } from "@bufbuild/protobuf/wkt";
import { GestaltError } from "../errors.js";
import { Cache as CacheService } from "../gen/gestalt/provider/v1/cache_pb.js";
import { hostChannel } from "../provider/host-channel.js";
import { type CallOptions, type Channel, type Client, createClient } from "../rpc/index.js";

export interface CacheSetOptions extends CallOptions {
  /** Left out or 0, the entry never expires, though the cache may still evict it. */
  readonly ttlMs?: number | undefined;
}

/**
 * Short-lived bytes by key, in a cache that the plugin's entry lists under `cache`. The name may be
 * left out where the entry lists only one.
 *
 * @example
 * const cache = new Cache("session");
 * await cache.set("user:1", "alpha", { ttlMs: 300_000 });
 */
export class Cache {
  readonly #rpc: Client<typeof CacheService>;
  readonly #dialed: Channel | undefined;

  /** Connects at the first call. A channel that is passed in stays its owner's to close. */
  constructor(binding?: string | Channel) {
    const remedy =
      "list the cache under `cache` in this plugin's entry, and name it if there are several";
    const channel = typeof binding === "object" ? binding : hostChannel("CACHE", remedy, binding);
    this.#dialed = channel === binding ? undefined : channel;
    this.#rpc = createClient(CacheService, channel);
  }

  async get(key: string, options?: CallOptions): Promise<Uint8Array | undefined> {
    const { found, value } = await this.#rpc.get({ key }, options);
    return found ? new Uint8Array(value) : undefined;
  }

  /** The entries that were found. */
  async getMany(keys: readonly string[], options?: CallOptions): Promise<Map<string, Uint8Array>> {
    const { entries } = await this.#rpc.getMany({ keys: [...keys] }, options);
    const found = entries.filter((entry) => entry.found);
    return new Map(found.map(({ key, value }) => [key, new Uint8Array(value)]));
  }

  /** A string is stored as UTF-8. */
  async set(key: string, value: Uint8Array | string, options?: CacheSetOptions): Promise<void> {
    await this.#rpc.set({ key, value: toBytes(value), ttl: toTtl(options?.ttlMs) }, options);
  }

  async setMany(
    pairs: Iterable<readonly [key: string, value: Uint8Array | string]>,
    options?: CacheSetOptions,
  ): Promise<void> {
    const entries = Array.from(pairs, ([key, value]) => ({ key, value: toBytes(value) }));
    await this.#rpc.setMany({ entries, ttl: toTtl(options?.ttlMs) }, options);
  }

  /** Resolves to whether there was such an entry. */
  async delete(key: string, options?: CallOptions): Promise<boolean> {
    return (await this.#rpc.delete({ key }, options)).deleted;
  }

  /** Resolves to the number of entries deleted. */
  async deleteMany(keys: readonly string[], options?: CallOptions): Promise<number> {
    return Number((await this.#rpc.deleteMany({ keys: [...keys] }, options)).deleted);
  }

  /** Gives an entry a new lifetime from now, or none with 0. Resolves to whether it was there. */
  async touch(key: string, ttlMs: number, options?: CallOptions): Promise<boolean> {
    return (await this.#rpc.touch({ key, ttl: toTtl(ttlMs) }, options)).touched;
  }

  close(): void {
    this.#dialed?.close();
  }
}

function toBytes(value: Uint8Array | string): Uint8Array {
  return typeof value === "string" ? Buffer.from(value) : value;
}

function toTtl(ttlMs = 0): Duration {
  if (ttlMs >= 0 && ttlMs <= Number.MAX_SAFE_INTEGER) return durationFromMs(Math.ceil(ttlMs));
  throw new GestaltError("invalid_argument", `ttlMs is ${ttlMs}; use 0 or a positive number`);
}
