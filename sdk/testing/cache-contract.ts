import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { Cache } from "../cache/index.js";
import { Cache as CacheService } from "../gen/gestalt/provider/v1/cache_pb.js";
import { type Channel, type Client, createClient } from "../rpc/index.js";
import {
  type Checks,
  type ContractCase,
  type ContractTarget,
  casesOf,
  failsWith,
} from "./contract.js";

const BRIEF = { ttlMs: 20 };
const LONG = { ttlMs: 600_000 };
/** Long enough for the next call to arrive on a busy machine. */
const SOON = { ttlMs: 1000 };
const EXPIRY_TIMEOUT_MS = 10_000;

interface Fixture {
  readonly cache: Cache;
  readonly rpc: Client<typeof CacheService>;
  /** A key that no other case uses. */
  key(name: string): string;
}

/**
 * What every cache provider must do. Each case uses keys with a random prefix and deletes them, so
 * the cases may share a server.
 *
 * @example
 * for (const { name, run } of cacheContract(() => startProvider(provider))) test(name, run);
 */
export function cacheContract(target: ContractTarget): ContractCase[] {
  return casesOf(target, checks, withFixture);
}

async function withFixture(channel: Channel, check: (fixture: Fixture) => Promise<void>) {
  const cache = new Cache(channel);
  const prefix = `contract:${randomBytes(6).toString("hex")}:`;
  const used = new Set<string>();
  const key = (name: string) => {
    used.add(prefix + name);
    return prefix + name;
  };
  try {
    await check({ cache, rpc: createClient(CacheService, channel), key });
  } finally {
    // A failure here would hide the check's own.
    await cache.deleteMany([...used]).catch(() => {});
  }
}

async function expiryOf(cache: Cache, key: string): Promise<void> {
  const deadline = Date.now() + EXPIRY_TIMEOUT_MS;
  while (await cache.get(key)) {
    assert.ok(Date.now() < deadline, `"${key}" outlived its ttl`);
    await delay(10);
  }
}

const bytes = (text: string) => new TextEncoder().encode(text);

const checks: Checks<Fixture> = {
  async "a value comes back byte for byte, and an empty one is not a miss"({ cache, key }) {
    assert.equal(await cache.get(key("a")), undefined);
    for (const value of [new Uint8Array([0, 255, 13, 10]), new Uint8Array()]) {
      await cache.set(key("a"), value, LONG);
      assert.deepEqual(await cache.get(key("a")), value);
      assert.deepEqual(await cache.getMany([key("a")]), new Map([[key("a"), value]]));
    }
  },

  async "keys are exact"({ cache, key }) {
    const names = ["a", "A", "a ", "a\0", "a/b", "*", "😀"];
    for (const name of names) await cache.set(key(name), name);
    for (const name of names) assert.deepEqual(await cache.get(key(name)), bytes(name));
  },

  async "getMany answers each key in order, and setMany keeps the last"({ cache, rpc, key }) {
    await cache.setMany([
      [key("a"), "old"],
      [key("c"), "3"],
      [key("a"), "1"],
    ]);
    const { entries } = await rpc.getMany({ keys: ["c", "b", "a"].map(key) });
    assert.deepEqual(
      entries.map((entry) => [entry.key, entry.found, Buffer.from(entry.value).toString()]),
      [
        [key("c"), true, "3"],
        [key("b"), false, ""],
        [key("a"), true, "1"],
      ],
    );
  },

  async "the calls on many keys accept none"({ cache }) {
    await cache.setMany([]);
    assert.deepEqual([await cache.getMany([]), await cache.deleteMany([])], [new Map(), 0]);
  },

  async "deletes report what was there"({ cache, key }) {
    await cache.setMany(["a", "b", "c"].map((name) => [key(name), name] as const));
    assert.deepEqual([await cache.delete(key("a")), await cache.delete(key("a"))], [true, false]);
    assert.equal(await cache.deleteMany(["a", "b", "b"].map(key)), 1);
    assert.deepEqual([...(await cache.getMany(["a", "b", "c"].map(key))).keys()], [key("c")]);
  },

  async "an expired entry is gone for every call"({ cache, key }) {
    await cache.set(key("stays"), "1", LONG);
    await cache.setMany(
      ["a", "b", "c"].map((name) => [key(name), name] as const),
      BRIEF,
    );
    await cache.set(key("last"), "1", BRIEF);
    await expiryOf(cache, key("last"));
    assert.equal(await cache.touch(key("a"), LONG.ttlMs), false);
    assert.equal(await cache.delete(key("b")), false);
    assert.deepEqual([...(await cache.getMany(["c", "stays"].map(key))).keys()], [key("stays")]);
  },

  async "touch and set replace an entry's lifetime"({ cache, key }) {
    const kept = ["extended", "endless", "replaced"].map(key);
    await cache.set(key("shortened"), "1");
    await cache.setMany(
      [...kept, key("left")].map((name) => [name, "1"] as const),
      SOON,
    );
    const [extended, endless, shortened] = await Promise.all([
      cache.touch(key("extended"), LONG.ttlMs),
      cache.touch(key("endless"), 0),
      cache.touch(key("shortened"), BRIEF.ttlMs),
      cache.set(key("replaced"), "2"),
    ]);
    assert.deepEqual([extended, endless, shortened], [true, true, true]);
    await expiryOf(cache, key("shortened"));
    await expiryOf(cache, key("left"));
    assert.deepEqual([...(await cache.getMany(kept)).keys()], kept);
  },

  async "a negative ttl is INVALID_ARGUMENT"({ cache, rpc, key }) {
    await failsWith("invalid_argument", rpc.set({ key: key("a"), ttl: { seconds: -1n } }));
    assert.equal(await cache.get(key("a")), undefined);
  },
};
