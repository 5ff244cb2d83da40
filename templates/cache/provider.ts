import { type CacheBackend, defineCacheProvider } from "gestaltd/sdk";

/** Mirrors config.schema.json. */
interface Config {
  readonly maxEntries?: number;
}

export default defineCacheProvider({
  configure: ({ maxEntries = 10_000 }: Config) => memoryBackend(maxEntries),
});

/** Replace this with a client of your cache. Each method may be async. */
function memoryBackend(maxEntries: number): CacheBackend {
  const entries = new Map<string, { value: Uint8Array; expiresAt: number }>();
  const expiry = (ttlMs: number | undefined) => Date.now() + (ttlMs ?? Number.POSITIVE_INFINITY);
  const live = (key: string) => {
    const entry = entries.get(key);
    return entry && entry.expiresAt > Date.now() ? entry : undefined;
  };
  return {
    get: (key) => live(key)?.value,
    set(key, value, ttlMs) {
      entries.delete(key);
      // The value is a view of the request's buffer, so it is copied.
      entries.set(key, { value: new Uint8Array(value), expiresAt: expiry(ttlMs) });
      const [oldest = key] = entries.keys();
      if (entries.size > maxEntries) entries.delete(oldest);
    },
    delete: (key) => live(key) !== undefined && entries.delete(key),
    touch(key, ttlMs) {
      const entry = live(key);
      if (entry) entry.expiresAt = expiry(ttlMs);
      return entry !== undefined;
    },
  };
}
