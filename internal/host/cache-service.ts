import { Cache } from "../../sdk/gen/gestalt/provider/v1/cache_pb.js";
import { type Channel, createClient, type Implementation, implement } from "../../sdk/rpc/index.js";

/** The Cache service as one plugin sees it: only its own keys. */
export function scopedCache(upstream: Channel, plugin: string): Implementation[] {
  const cache = createClient(Cache, upstream);
  // Escaping leaves no slash in the name, so no plugin's prefix starts with another's.
  const prefix = `${encodeURIComponent(plugin)}/`;
  const scoped = (key: string) => prefix + key;
  const service = implement(Cache, {
    get: ({ key }, call) => cache.get({ key: scoped(key) }, call),
    async getMany({ keys }, call) {
      const { entries } = await cache.getMany({ keys: keys.map(scoped) }, call);
      for (const entry of entries) entry.key = entry.key.slice(prefix.length);
      return { entries };
    },
    set: ({ key, value, ttl }, call) => cache.set({ key: scoped(key), value, ttl }, call),
    setMany: ({ entries, ttl }, call) =>
      cache.setMany(
        { entries: entries.map(({ key, value }) => ({ key: scoped(key), value })), ttl },
        call,
      ),
    delete: ({ key }, call) => cache.delete({ key: scoped(key) }, call),
    deleteMany: ({ keys }, call) => cache.deleteMany({ keys: keys.map(scoped) }, call),
    touch: ({ key, ttl }, call) => cache.touch({ key: scoped(key), ttl }, call),
  });
  return [service];
}
