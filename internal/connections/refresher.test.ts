import { expect, onTestFinished, test, vi } from "vitest";
import { GestaltError } from "../../sdk/errors.js";
import { IndexedDB } from "../../sdk/indexeddb/index.js";
import { startProvider } from "../../sdk/testing/index.js";
import { memoryStorage } from "../../sdk/testing/memory-storage.js";
import { LOCAL_USER } from "../identity/caller.js";
import { registerKey, rotateKeys } from "../identity/key-rotation.js";
import { deriveKeys } from "../identity/keys.js";
import { Store } from "../store/index.js";
import { Attempts } from "./attempts.js";
import { DeadGrantError } from "./oauth/token-endpoint.js";
import { Refresher } from "./refresher.js";
import { Resolver } from "./resolver.js";
import { idOf, Vault } from "./vault.js";

const [OLD, NEW] = ["1".repeat(64), "2".repeat(64)];
const from = { requestId: "r", source: "http", depth: 0, subject: LOCAL_USER };
const address = {
  subjectId: "user:local",
  plugin: "p",
  connection: "default",
  instance: "default",
};
const target = { address, spec: { auth: { type: "oauth2" } } };
const id = idOf(address);
const grantOf = (n: number | string) => ({
  params: {},
  tokens: { accessToken: `a${n}`, refreshToken: `r${n}`, issuedAt: 0, expiresAt: 1000 },
});
const down = () => new GestaltError("unavailable", "down");

/** A stored credential, and daemons whose requests to the upstream wait for the test's answer. */
async function arrange() {
  const { channel, close } = await startProvider(memoryStorage);
  onTestFinished(close);
  const store = new Store(new IndexedDB(channel));
  await store.prepare();
  await registerKey(store, deriveKeys(OLD, []));
  await new Vault(store, deriveKeys(OLD, [])).save(from, target, grantOf(0));
  const keys = deriveKeys(NEW, [OLD]);
  const vault = new Vault(store, keys);
  const asked = [];
  const exchange = (_record, { tokens }) =>
    new Promise((resolve, reject) => asked.push({ with: tokens.refreshToken, resolve, reject }));
  const log = { warn: vi.fn(), error: vi.fn() };
  return {
    ...{ store, keys, vault, asked, log },
    seen: await vault.get(id),
    daemon: (leaseMs?: number) => new Refresher({ vault, exchange, log, leaseMs }),
    request: (at = 0) => vi.waitUntil(() => asked[at], { timeout: 20_000, interval: 5 }),
    stored: async () => (await vault.open(await vault.get(id))).tokens.refreshToken,
  };
}

test("calls that race in three daemons share one refresh, and so does one that comes late", async () => {
  const { seen, daemon, request, asked, stored } = await arrange();
  const daemons = [daemon(), daemon(), daemon()];
  const calls = Array.from({ length: 21 }, (_, at) => daemons[at % 3].refresh(seen, from));
  (await request()).resolve({ grant: grantOf(1) });
  const records = [...(await Promise.all(calls)), await daemon().refresh(seen, from)];
  expect(new Set(records.map(({ version }) => version)).size).toBe(1);
  expect(records[0]).toMatchObject({ grant: seen.grant });
  expect([asked.length, await stored()]).toEqual([1, "r1"]);
});

test.each([
  ["is refused", false],
  ["is applied, and its answer lost", true],
])(
  "a write that %s is repeated, before anyone has the token and before stopping",
  async (_, isApplied) => {
    const { store, seen, daemon, request, stored, asked } = await arrange();
    const refresher = daemon();
    const order = [];
    const call = refresher.refresh(seen, from).then(() => order.push("used"));
    const { resolve } = await request();
    const batch = store.db.batch.bind(store.db);
    vi.spyOn(store.db, "batch").mockImplementation(async (writes) => {
      if (order.length === 3) return batch(writes);
      if (isApplied) await batch(writes);
      order.push("failed");
      throw down();
    });
    const stopped = refresher.stop().then(() => order.push("stopped"));
    resolve({ grant: grantOf(1) });
    await Promise.all([call, stopped]);
    expect(order).toEqual([...Array(isApplied ? 1 : 3).fill("failed"), "used", "stopped"]);
    expect([asked.length, await stored()]).toEqual([1, "r1"]);
    await expect(refresher.refresh(seen, from)).rejects.toThrow("stopping");
  },
);

test("a lease whose write seemed to fail holds nobody up", async () => {
  const { store, vault, seen, daemon } = await arrange();
  const batch = store.db.batch.bind(store.db);
  vi.spyOn(store.db, "batch").mockImplementationOnce(async (writes) => {
    await batch(writes);
    throw down();
  });
  await expect(daemon().refresh(seen, from)).rejects.toThrow("down");
  expect((await vault.get(id)).lease).toBeUndefined();
});

test("a refresh undoes neither a disconnect nor a new connection", async () => {
  const { vault, seen, daemon, request, stored } = await arrange();
  const first = daemon().refresh(seen, from);
  await request(0);
  await vault.delete(id);
  (await request(0)).resolve({ grant: grantOf(1) });
  expect([await first, await vault.get(id)]).toEqual([undefined, undefined]);

  await vault.save(from, target, grantOf(2));
  const second = daemon().refresh(await vault.get(id), from);
  await request(1);
  await vault.save(from, target, grantOf("new"));
  (await request(1)).reject(new DeadGrantError("invalid_grant", false));
  expect([(await second).isDead, await stored()]).toEqual([false, "rnew"]);
});

test("a passing failure frees the lease, and the same token is tried again", async () => {
  const { seen, daemon, request } = await arrange();
  const first = expect(daemon().refresh(seen, from)).rejects.toThrow("down");
  (await request(0)).reject(down());
  await first;
  const second = daemon().refresh(seen, from);
  expect((await request(1)).with).toBe("r0");
  (await request(1)).reject(new DeadGrantError("invalid_grant", false));
  expect(await second).toMatchObject({ isDead: true });
});

test("a token is refreshed while it still works, and is used while that fails", async () => {
  const { vault, daemon, request, asked } = await arrange();
  const spec = { ...target.spec, name: "default", mode: "user", params: {} };
  const plugin = { connections: new Map([["default", spec]]), defaultConnection: "default" };
  const resolver = new Resolver(new Map([["p", plugin]]), vault, daemon());
  const clock = vi.spyOn(Date, "now");
  onTestFinished(() => clock.mockRestore());
  const now = Date.now();
  const tokens = { ...grantOf(1).tokens, issuedAt: now, expiresAt: now + 60 * 60_000 };
  await vault.save(from, target, { params: {}, tokens });
  const after = (minutes: number) => {
    clock.mockReturnValue(now + minutes * 60_000);
    return resolver.resolve(from, "p", {});
  };
  const first = await after(54);
  expect([first.token, asked.length]).toEqual(["a1", 0]);

  const early = after(56);
  (await request(0)).reject(down());
  expect((await early).token).toBe("a1");
  await expect.poll(async () => (await vault.get(id)).lease).toBeUndefined();
  expect([(await after(56)).token, asked.length]).toEqual(["a1", 1]);

  const late = after(61);
  (await request(1)).resolve({ grant: grantOf(2) });
  expect(await late).toMatchObject({ token: "a2", key: first.key });
});

test("a lease that stands still is taken over, and its holder's late tokens still count", async () => {
  const { vault, seen, daemon, request, stored } = await arrange();
  const frozen = daemon().refresh(seen, from);
  await request(0);
  const heir = daemon(30).refresh(seen, from);
  (await request(1)).reject(new DeadGrantError("invalid_grant", false));
  expect(await heir).toMatchObject({ isDead: true });
  (await request(0)).resolve({ grant: grantOf(1) });
  await frozen;
  expect([(await vault.get(id)).isDead, await stored()]).toEqual([false, "r1"]);
});

test("a change of keys and a refresh undo nothing of each other's", async () => {
  const { store, keys, seen, daemon, request } = await arrange();
  const withNewKey = new Vault(store, deriveKeys(NEW, []));
  const readable = async () =>
    (await withNewKey.open(await withNewKey.get(id))).tokens.refreshToken;
  // The keys change between the read of the record and the write of its lease.
  const batch = store.db.batch.bind(store.db);
  vi.spyOn(store.db, "batch").mockImplementationOnce(async (writes) => {
    expect(await rotateKeys(store, keys)).toEqual({ resealed: 1, discarded: 0 });
    return batch(writes);
  });
  const call = daemon().refresh(seen, from);
  const { resolve } = await request();
  expect(await readable()).toBe("r0");

  // The refresh is stored between rotation's scan and its write.
  const third = deriveKeys("3".repeat(64), [NEW]);
  const transaction = store.db.transaction.bind(store.db);
  vi.spyOn(store.db, "transaction").mockImplementationOnce(async (...args) => {
    resolve({ grant: grantOf(1) });
    await call;
    return transaction(...args);
  });
  await rotateKeys(store, third);
  const after = new Vault(store, third);
  expect((await after.open(await after.get(id))).tokens.refreshToken).toBe("r1");
});

test("a subject has a bounded number of credentials, and can still replace one", async () => {
  const { vault } = await arrange();
  const at = (instance: string) => ({ ...target, address: { ...address, instance } });
  const saves = Array.from({ length: 201 }, (_, n) => vault.save(from, at(`i${n}`), grantOf(n)));
  const refused = (await Promise.allSettled(saves)).filter(({ status }) => status === "rejected");
  expect(refused.map(({ reason }) => reason.code)).toEqual(Array(2).fill("failed_precondition"));
  await vault.save(from, target, grantOf("again"));
  expect(await vault.of(address.subjectId)).toHaveLength(200);
});

test("attempts to connect are bounded, take each step once, and expire", async () => {
  const { store, keys } = await arrange();
  const attempts = new Attempts(store, keys);
  const now = Date.now();
  const clock = vi.spyOn(Date, "now");
  onTestFinished(() => clock.mockRestore());
  for (let n = 0; n <= 20; n++) {
    clock.mockReturnValue(now + n);
    await attempts.begin(`state-${n}`, address, { stage: "working" });
  }
  expect(await attempts.find("state-0")).toBeUndefined();
  const found = await attempts.find("state-1");
  const raced = await Promise.all([1, 2].map(() => attempts.advance(found, { stage: "working" })));
  expect(raced.filter(Boolean)).toHaveLength(1);

  clock.mockReturnValue(now + 10 * 60_000 + 1);
  expect(await attempts.find("state-1")).toBeUndefined();
  await store.connections.prune(Date.now());
  expect(await store.connections.attempts.count()).toBe(19);
});
