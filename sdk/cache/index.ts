export { Cache, type CacheSetOptions } from "./client.js";
export { type CacheBackend, defineCacheProvider } from "./provider.js";
