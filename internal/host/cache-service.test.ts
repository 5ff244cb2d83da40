import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { Cache } from "../../sdk/cache/index.js";
import { createChannel } from "../../sdk/rpc/index.js";
import { cacheContract, type SpawnedProvider, spawnProvider } from "../../sdk/testing/index.js";
import { mainOf, serveOnSocket } from "../../test/support/storage.js";
import { scopedCache } from "./cache-service.js";

let upstream: SpawnedProvider;

beforeAll(async () => {
  upstream = await spawnProvider([process.execPath, mainOf("cache/memory")]);
});
afterAll(() => upstream.close());

const serve = (plugin: string) => serveOnSocket(scopedCache(upstream.channel, plugin));

async function cacheOf(plugin: string): Promise<Cache> {
  const channel = createChannel((await serve(plugin)).socketPath);
  onTestFinished(() => channel.close());
  return new Cache(channel);
}

for (const { name, run } of cacheContract(() => serve("notes"))) {
  test(name, () => expect(run()).resolves.toBeUndefined());
}

test("a plugin can neither see nor change another's entries", async () => {
  const owner = await cacheOf("a");
  const keys = ["c", "bc", "b/c", "b_c", "b:c"];
  await owner.setMany(keys.map((key) => [key, "mine"] as const));
  for (const plugin of ["A", "ab", "a/b", "a_b", "a:b"]) {
    const other = await cacheOf(plugin);
    expect(await other.get("c")).toBeUndefined();
    expect(await other.getMany([...keys, "a/c", "../a/c"])).toEqual(new Map());
    expect([await other.touch("c", 1), await other.delete("c")]).toEqual([false, false]);
    expect(await other.deleteMany(keys)).toBe(0);
    await other.set("c", "theirs");
  }
  const values = [...(await owner.getMany(keys)).values()];
  expect(values.map((value) => Buffer.from(value).toString())).toEqual(keys.map(() => "mine"));
});
