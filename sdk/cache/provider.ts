import type { Duration } from "@bufbuild/protobuf/wkt";
import { GestaltError } from "../errors.js";
import { Cache } from "../gen/gestalt/provider/v1/cache_pb.js";
import {
  defineProvider,
  type Lifecycle,
  type Provider,
  type ProviderDefinition,
} from "../provider/provider.js";
import { type Implementation, implement, MAX_MESSAGE_BYTES } from "../rpc/index.js";

const MAX_KEYS = 10_000;

type Eventually<T> = T | Promise<T>;

/**
 * `ttlMs` is a positive whole number, or undefined for an entry that never expires. A value is a
 * view of the request's buffer: copy it to keep it in memory.
 */
export interface CacheBackend extends Lifecycle {
  get(key: string): Eventually<Uint8Array | undefined>;
  set(key: string, value: Uint8Array, ttlMs: number | undefined): Eventually<unknown>;
  /** Whether there was such an entry. */
  delete(key: string): Eventually<boolean>;
  /** Whether there was such an entry. */
  touch(key: string, ttlMs: number | undefined): Eventually<boolean>;
  /** One value for each key, in order. */
  getMany?(keys: readonly string[]): Eventually<readonly (Uint8Array | undefined)[]>;
  setMany?(
    entries: readonly { readonly key: string; readonly value: Uint8Array }[],
    ttlMs: number | undefined,
  ): Eventually<unknown>;
  /** The number of entries deleted. */
  deleteMany?(keys: readonly string[]): Eventually<number>;
}

/**
 * Makes a cache provider. The `*Many` methods are optional, for a backend that has a faster way.
 *
 * @example
 * export default defineCacheProvider({ configure: (config: Config) => connect(config.address) });
 */
export function defineCacheProvider<Config>(
  definition: ProviderDefinition<Config, CacheBackend>,
): Provider {
  return defineProvider("cache", definition, (backend) => [cacheService(backend)]);
}

function cacheService(backend: () => CacheBackend): Implementation {
  return implement(Cache, {
    async get({ key }) {
      const value = await backend().get(key);
      return { found: value !== undefined, value };
    },
    async getMany({ keys }) {
      const cache = backend();
      checkCount(keys);
      const values = await (cache.getMany?.(keys) ?? each(keys, (key) => cache.get(key)));
      // One large entry, asked for many times, must not be encoded only to be refused.
      if (values.reduce((bytes, value) => bytes + (value?.length ?? 0), 0) > MAX_MESSAGE_BYTES) {
        throw new GestaltError("resource_exhausted", "the values overflow a reply; ask for fewer");
      }
      return { entries: keys.map((key, i) => ({ key, found: !!values[i], value: values[i] })) };
    },
    async set({ key, value, ttl }) {
      await backend().set(key, value, millisecondsOf(ttl));
      return {};
    },
    async setMany({ entries, ttl }) {
      const cache = backend();
      const ttlMs = millisecondsOf(ttl);
      checkCount(entries);
      if (cache.setMany) await cache.setMany(entries, ttlMs);
      else await each(entries, ({ key, value }) => cache.set(key, value, ttlMs));
      return {};
    },
    delete: async ({ key }) => ({ deleted: await backend().delete(key) }),
    async deleteMany({ keys }) {
      const cache = backend();
      checkCount(keys);
      if (cache.deleteMany) return { deleted: BigInt(await cache.deleteMany(keys)) };
      const outcomes = await each(keys, (key) => cache.delete(key));
      return { deleted: BigInt(outcomes.filter(Boolean).length) };
    },
    touch: async ({ key, ttl }) => ({ touched: await backend().touch(key, millisecondsOf(ttl)) }),
  });
}

/** One at a time, so that a key given twice ends with its last value. */
async function each<In, Out>(items: readonly In[], run: (item: In) => Eventually<Out>) {
  const results: Out[] = [];
  for (const item of items) results.push(await run(item));
  return results;
}

function checkCount({ length }: readonly unknown[]): void {
  if (length <= MAX_KEYS) return;
  throw new GestaltError("invalid_argument", `${length} keys in a call; the limit is ${MAX_KEYS}`);
}

/** Rounds up, so that a lifetime under a millisecond does not become an endless one. */
function millisecondsOf(ttl: Duration | undefined): number | undefined {
  if (!ttl) return undefined;
  if (ttl.seconds < 0n || ttl.nanos < 0) {
    throw new GestaltError("invalid_argument", "a ttl cannot be negative");
  }
  return Number(ttl.seconds) * 1000 + Math.ceil(ttl.nanos / 1e6) || undefined;
}
