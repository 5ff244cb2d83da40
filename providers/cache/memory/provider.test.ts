import { Cache } from "gestaltd/sdk";
import { cacheContract, startProvider } from "gestaltd/testing";
import { expect, onTestFinished, test } from "vitest";
import { provider } from "./provider.js";

for (const { name, run } of cacheContract(() => startProvider(provider))) {
  test(name, () => expect(run()).resolves.toBeUndefined());
}

async function cacheOf(maxBytes: number) {
  const { channel, close } = await startProvider(provider, { maxBytes });
  onTestFinished(close);
  return new Cache(channel);
}

test("a full cache drops the least recently used", async () => {
  const cache = await cacheOf(35_000);
  for (const key of ["a", "b", "c"]) await cache.set(key, new Uint8Array(10_000));
  await cache.get("a");
  await cache.set("d", new Uint8Array(10_000));
  expect([...(await cache.getMany(["a", "b", "c", "d"])).keys()]).toEqual(["a", "c", "d"]);
});

test("empty values count against the bound too", async () => {
  const cache = await cacheOf(4096);
  const keys = Array.from({ length: 1000 }, (_, i) => String(i));
  await cache.setMany(keys.map((key) => [key, ""] as const));
  expect((await cache.getMany(keys)).size).toBeLessThan(20);
});

test("an entry that cannot fit is refused, and takes only its old value with it", async () => {
  const cache = await cacheOf(4096);
  await cache.set("a", "old");
  await cache.set("b", "kept");
  await expect(cache.set("a", new Uint8Array(4096))).rejects.toMatchObject({
    code: "resource_exhausted",
    message: expect.stringContaining("maxBytes is 4096"),
  });
  expect([...(await cache.getMany(["a", "b"])).keys()]).toEqual(["b"]);
});

test("calls that are too large are refused", async () => {
  const cache = await cacheOf(4 * 1024 * 1024);
  await cache.set("a", new Uint8Array(1024 * 1024));
  await expect(cache.getMany(Array(17).fill("a"))).rejects.toThrow("ask for fewer");
  await expect(cache.deleteMany(Array(10_001).fill("a"))).rejects.toThrow("the limit is 10000");
});
