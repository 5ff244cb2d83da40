import { type CacheBackend, defineCacheProvider, GestaltError } from "gestaltd/sdk";
import { LRUCache } from "lru-cache";

const DEFAULT_MAX_BYTES = 64 * 1024 * 1024;
/** The typed array, its buffer, the key's header and the entry's slots in the LRU's tables. */
const ENTRY_OVERHEAD_BYTES = 320;

interface Config {
  readonly maxBytes?: number;
}

export const provider = defineCacheProvider({
  displayName: "Memory",
  description: "A cache in the provider's own memory.",
  configure: ({ maxBytes = DEFAULT_MAX_BYTES }: Config) => memoryCache(maxBytes),
});

function memoryCache(maxBytes: number): CacheBackend {
  // By default the clock is read once a millisecond, by a timer that a busy process runs late.
  const entries = new LRUCache<string, Uint8Array>({ maxSize: maxBytes, ttlResolution: 0 });
  const keep = (key: string, value: Uint8Array, ttlMs: number | undefined) => {
    const size = 2 * key.length + value.length + ENTRY_OVERHEAD_BYTES;
    if (size <= maxBytes) return entries.set(key, value, { size, ttl: ttlMs ?? 0 });
    // The caller meant to replace the old value, so it must not be served again.
    entries.delete(key);
    throw new GestaltError(
      "resource_exhausted",
      `an entry of ${size} bytes cannot fit the cache; its maxBytes is ${maxBytes}`,
    );
  };
  return {
    get: (key) => entries.get(key),
    set: (key, value, ttlMs) => keep(key, new Uint8Array(value), ttlMs),
    delete: (key) => entries.get(key) !== undefined && entries.delete(key),
    touch(key, ttlMs) {
      const value = entries.get(key);
      if (value) keep(key, value, ttlMs);
      return value !== undefined;
    },
  };
}
