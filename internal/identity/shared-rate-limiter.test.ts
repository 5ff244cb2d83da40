import { expect, test } from "vitest";
import { GestaltError } from "../../sdk/errors.js";
import { IndexedDB } from "../../sdk/indexeddb/index.js";
import type { Channel } from "../../sdk/rpc/index.js";
import { newDatabase } from "../../test/support/sandbox-rig.js";
import { bucketAddressOf, RateRecords } from "../store/rate-records.js";
import { SharedRateLimiter } from "./shared-rate-limiter.js";

const HOUR_MS = 3_600_000;

async function rig(requests: number, perMs = HOUR_MS) {
  const database = await newDatabase();
  const world = { now: 1_000_000, isDown: false, calls: [] as string[], warnings: [] as string[] };
  const channel: Channel = {
    async unary(method, request, options) {
      world.calls.push(method.descriptor.name);
      if (world.isDown) throw new GestaltError("unavailable", "the database is down");
      return database.channel.unary(method, request, options);
    },
    stream: (...call) => database.channel.stream(...call),
    close() {},
  };
  const records = new RateRecords(new IndexedDB(channel));
  const replica = (skewMs = 0) =>
    new SharedRateLimiter({
      ...{ name: "login", rate: { requests, perMs }, records, now: () => world.now + skewMs },
      log: { warn: (text) => world.warnings.push(text) },
    });
  const commits = () => world.calls.filter((name) => name === "Batch").length;
  return { world, records, replica, commits };
}

/** How many of `count` requests, sent at once and by turns, are let in. */
async function admitted(replicas: SharedRateLimiter[], count: number, key = "a") {
  const takes = Array.from({ length: count }, (_, at) => replicas[at % replicas.length].take(key));
  return (await Promise.all(takes)).filter((waitMs) => waitMs === 0).length;
}

test("a small limit is exact across replicas, and a wait that it names is enough", async () => {
  const { world, replica } = await rig(10);
  const replicas = [replica(), replica(), replica()];
  expect(await admitted(replicas, 24)).toBe(10);
  const late = replica();
  await late.learn("a");
  expect([late.peek("a"), late.peek("b")]).toEqual([HOUR_MS / 10, 0]);

  world.calls = [];
  expect(await admitted([late], 100)).toBe(0);
  expect(world.calls).toEqual([]);
  world.now += HOUR_MS / 10;
  expect(await admitted([late, ...replicas], 8)).toBe(1);
});

test("a large limit takes one commit for each block, and no promise between", async () => {
  const { replica, commits } = await rig(5000);
  const replicas = [replica(), replica()];
  let [count, promises] = [0, 0];
  for (let at = 0; at < 6000; at++) {
    const answer = replicas[at % 2].take("a");
    if (typeof answer !== "number") promises++;
    if ((await answer) === 0) count++;
  }
  expect({ count, commits: commits(), promises }).toEqual({
    count: 5000,
    commits: 50,
    promises: 52,
  });
});

test("clocks that differ do not refill a bucket by turns", async () => {
  const { replica } = await rig(10, 10_000);
  const replicas = [replica(), replica(2000)];
  let count = 0;
  for (let at = 0; at < 20; at++) count += await admitted([replicas[at % 2]], 1);
  expect(count).toBeLessThanOrEqual(12);
});

test("while the database is down each replica counts alone, and then they share again", async () => {
  const { world, replica } = await rig(4);
  const replicas = [replica(), replica()];
  world.isDown = true;
  expect(await admitted(replicas, 20)).toBe(8);
  expect([world.calls.length, world.warnings.length]).toEqual([2, 2]);
  world.isDown = false;
  world.now += 5000;
  expect(await admitted(replicas, 20, "b")).toBe(4);
});

test("many keys fill no more than their row, push out no spent bucket, and are pruned", async () => {
  const { world, records, replica } = await rig(3);
  const limiter = replica();
  await admitted([limiter], 3);
  const { row } = bucketAddressOf("login", "a");
  for (let key = 0, found = 0; found < 40; key++)
    if (bucketAddressOf("login", `${key}`).row === row)
      found += await admitted([limiter], 1, `${key}`);
  expect((await records.rows.getAll()).map(({ buckets }) => buckets.length)).toEqual([32]);
  expect(await admitted([replica()], 1)).toBe(0);

  await records.prune(world.now + HOUR_MS - 1);
  expect(await records.rows.count()).toBe(1);
  await records.prune(world.now + HOUR_MS);
  expect(await records.rows.count()).toBe(0);
});
