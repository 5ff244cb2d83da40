import { randomBytes } from "node:crypto";
import { Cache, type JsonObject } from "gestaltd/sdk";
import { cacheContract, startProvider } from "gestaltd/testing";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { provider } from "../../providers/cache/valkey/provider.js";
import { ProviderLifecycle } from "../../sdk/gen/gestalt/provider/v1/lifecycle_pb.js";
import { createClient } from "../../sdk/rpc/index.js";
import { startDaemon } from "../support/daemon.js";
import { describeNeeding, program, REDIS } from "../support/needs.js";
import { Redis } from "../support/redis.js";
import { freePort } from "../support/service-process.js";

const OPENSSL = program("OpenSSL", "1.1.1", ["openssl", "version"]);
/** The rights that the README asks for. */
const RIGHTS = "~* +get +mget +strlen +set +del +exists +pexpire +persist +select +info";
const USER = { username: "gestalt", password: "dummy-password" };
const USER_FLAGS = ["--user", USER.username, "on", `>${USER.password}`, ...RIGHTS.split(" ")];

async function cacheOf(config: JsonObject): Promise<Cache> {
  const { channel, close } = await startProvider(provider, config);
  onTestFinished(close);
  return new Cache(channel);
}

function ownRedis(...flags: string[]): Promise<Redis> {
  const redis = new Redis();
  onTestFinished(() => redis.dispose());
  return redis.start(...flags);
}

/** The message of a call that fails, or "ok". */
const outcomeOf = (call: Promise<unknown>) =>
  call.then(
    () => "ok",
    (error: Error) => error.message,
  );

describeNeeding("cache/valkey", [REDIS, OPENSSL], () => {
  const redis = new Redis();
  let tls: Awaited<ReturnType<Redis["withTls"]>>;
  beforeAll(async () => {
    tls = await redis.withTls();
    await redis.start(...USER_FLAGS);
  });
  afterAll(() => redis.dispose());

  const start = () => startProvider(provider, { address: redis.address, database: 3, ...USER });
  for (const { name, run } of cacheContract(start)) {
    test(name, () => expect(run()).resolves.toBeUndefined());
  }

  test("the largest calls pass, and a reply that would overflow is never fetched", async () => {
    const cache = await cacheOf({ address: redis.address, database: 4, ...USER });
    const keys = Array.from({ length: 10_000 }, (_, i) => String(i));
    const pairs = keys.map((key) => [key, key] as const);
    await cache.setMany(pairs, { ttlMs: Number.MAX_SAFE_INTEGER });
    expect((await cache.getMany(keys)).size).toBe(10_000);
    expect(await cache.deleteMany(keys)).toBe(10_000);

    const value = randomBytes(8 * 1024 * 1024);
    await cache.set("large", value);
    expect(value.equals((await cache.get("large")) ?? new Uint8Array())).toBe(true);
    await redis.command("CONFIG", "RESETSTAT");
    await expect(cache.getMany(Array(9).fill("large"))).rejects.toThrow("ask for fewer");
    expect(await redis.command("INFO", "commandstats")).not.toContain("mget");
  });

  test("touch finds an entry that never had a lifetime", async () => {
    const cache = await cacheOf({ address: redis.address });
    await cache.set("endless", "1");
    expect([await cache.touch("endless", 0), await cache.touch("absent", 0)]).toEqual([
      true,
      false,
    ]);
  });

  test("TLS verifies the server, and can present a certificate", async () => {
    const { cert, key } = tls;
    const address = `127.0.0.1:${tls.port}`;
    const trust = { ca: cert, serverName: "localhost" };
    await expect(cacheOf({ address, tls: true })).rejects.toThrow(/self.signed.*"tls.ca"/);
    await expect(cacheOf({ address, tls: { ca: cert } })).rejects.toThrow('"tls.serverName"');
    await expect(cacheOf({ address, tls: { cert, key: "no key" } })).rejects.toThrow(address);
    await expect(cacheOf({ address })).rejects.toThrow('"tls"');
    await (await cacheOf({ address: `localhost:${tls.port}`, tls: { ca: cert } })).set("tls", "1");

    await redis.command("CONFIG", "SET", "tls-auth-clients", "yes");
    await expect(cacheOf({ address, tls: trust })).rejects.toThrow(address);
    const cache = await cacheOf({ address, tls: { ...trust, cert, key } });
    expect(await cache.delete("tls")).toBe(true);
  });

  test("a wrong config fails the start with its cause, and never shows the password", async () => {
    const { address } = await ownRedis("--requirepass", "right-password");
    const withoutAuth = await ownRedis("--rename-command", "AUTH", "");
    for (const [config, cause] of [
      [{ address }, /NOAUTH.*check "username" and "password"/],
      [{ address, password: "wrong-password" }, /WRONGPASS.*check "username" and "password"/],
      [{ address, password: "right-password", username: "stranger" }, /WRONGPASS/],
      [{ address, password: "right-password", database: 16 }, /out of range; check "database"/],
      [{ address: withoutAuth.address, password: "right-password" }, /unknown command/],
      [{ address: `localhost:${await freePort()}` }, /ECONNREFUSED/],
    ] as const) {
      const message = await outcomeOf(cacheOf(config));
      expect(message).toMatch(cause);
      expect(message).not.toMatch(/(right|wrong)-password/);
    }
    await (await cacheOf({ address, username: "", password: "right-password" })).set("a", "1");
  });

  test("calls fail while the server is down, and none is sent when it returns", async () => {
    const server = await ownRedis(...USER_FLAGS);
    const config = { address: server.address, database: 2, ...USER };
    const { channel, close } = await startProvider(provider, config);
    onTestFinished(close);
    const cache = new Cache(channel);
    await server.stop();
    await expect.poll(() => outcomeOf(cache.get("a"))).toContain("ECONNREFUSED");
    await expect(cache.set("lost", "1")).rejects.toMatchObject({ code: "unavailable" });
    // Otherwise every replica would leave its load balancer.
    expect((await createClient(ProviderLifecycle, channel).healthCheck({})).ready).toBe(true);

    await server.start(...USER_FLAGS, "--databases", "1");
    await expect.poll(() => outcomeOf(cache.set("astray", "1"))).toContain('check "database"');
    expect(await server.command("DBSIZE")).toBe("0");
    await server.stop();

    await server.start(...USER_FLAGS);
    await expect.poll(() => outcomeOf(cache.set("new", "1"))).toBe("ok");
    expect(await server.command("-n", "2", "KEYS", "*")).toBe("new");
  });

  test("a frozen server fails a call at its deadline, and is used again when it thaws", async () => {
    const server = await ownRedis();
    const cache = await cacheOf({ address: server.address });
    process.kill(Number(server.process.pid), "SIGSTOP");
    const outcomes = await Promise.all([cache.get("a"), cache.set("a", "1")].map(outcomeOf));
    expect(outcomes).toEqual(Array(2).fill(expect.stringContaining("no answer in 5000 ms")));
    process.kill(Number(server.process.pid), "SIGCONT");
    await expect.poll(() => outcomeOf(cache.set("a", "2"))).toBe("ok");
  });

  test("a full server refuses writes, and one that became a replica is dialled again", async () => {
    const server = await ownRedis("--maxmemory", "1");
    const cache = await cacheOf({ address: server.address });
    await expect(cache.set("a", "1")).rejects.toMatchObject({
      code: "resource_exhausted",
      message: expect.stringContaining("maxmemory-policy"),
    });
    await server.command("CONFIG", "SET", "maxmemory", "0");
    const connection = async () =>
      /^id=\d+(?=.*cmd=set)/m.exec(await server.command("CLIENT", "LIST"))?.[0];
    const before = await connection();
    await server.command("REPLICAOF", "127.0.0.1", String(await freePort()));
    await expect(cache.set("a", "1")).rejects.toThrow("READONLY");
    await server.command("REPLICAOF", "NO", "ONE");
    await expect.poll(() => outcomeOf(cache.set("a", "1"))).toBe("ok");
    expect(await connection()).not.toBe(before);
  });

  test("a plugin's named bindings stay apart, and work again after an outage", async () => {
    const server = await ownRedis(...USER_FLAGS);
    const entry = (database: number) => ({
      source: "valkey",
      config: { address: server.address, database, ...USER },
    });
    const daemon = await startDaemon({
      sources: { search: "plugin:test/fixtures/caching-plugin.ts" },
      overlay: {
        providers: {
          agent: null,
          authorization: null,
          cache: { memory: null, session: entry(0), rate_limit: entry(1) },
        },
        plugins: {
          notes: null,
          httpbin: null,
          search: { source: "./search", cache: ["session", "rate_limit"] },
        },
      },
    });
    const call = (operation: string, input: object) =>
      fetch(`${daemon.url}/api/v1/search/${operation}`, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify({ key: "ada", ...input }),
      });
    const read = async (cache: string) => (await call("get", { cache })).json();
    await call("set", { cache: "session", value: "alpha" });
    await call("set", { cache: "rate_limit", value: "7" });
    expect(await read("session")).toEqual({ value: "alpha" });
    expect(await read("rate_limit")).toEqual({ value: "7" });
    expect(await server.command("-n", "1", "GET", "search/ada")).toBe("7");

    await server.stop();
    await expect.poll(() => JSON.stringify(daemon.logs())).toContain("; reconnecting");
    expect((await call("get", { cache: "session" })).status).toBe(503);
    await server.start(...USER_FLAGS);
    await expect.poll(() => read("session")).toEqual({ value: null });
    expect(JSON.stringify(daemon.logs())).not.toContain(USER.password);

    await server.command("ACL", "SETUSER", USER.username, "resetpass", ">another");
    const refusal = await outcomeOf(daemon.restart());
    expect(refusal).toMatch(/cache provider "\w+".*WRONGPASS/s);
    expect(refusal).not.toContain(USER.password);
  });
});
