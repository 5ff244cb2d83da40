import { LRUCache } from "lru-cache";

/** Forgets the entry that was used least recently. It takes its memory only as it fills. */
export const boundedMap = <Value extends NonNullable<unknown>>(entries: number) =>
  new LRUCache<string, Value>({ maxSize: entries, sizeCalculation: () => 1 });
