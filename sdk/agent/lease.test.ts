import { spawnSync } from "node:child_process";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { provider } from "../../providers/indexeddb/relationaldb/provider.js";
import { scratchPath } from "../../test/support/storage.js";
import { IndexedDB } from "../indexeddb/index.js";
import { startProvider } from "../testing/index.js";
import { Lease } from "./lease.js";

beforeEach(() => void vi.useFakeTimers({ toFake: ["performance"] }));
afterEach(() => void vi.useRealTimers());

/** A database whose clock is years from this machine's, and moves only when the test says. */
async function rig() {
  const { channel, close } = await startProvider(provider, { dsn: `sqlite://${scratchPath()}` });
  onTestFinished(close);
  const db = new IndexedDB(channel);
  await db.createObjectStore("workers");
  const clock = { ms: Date.UTC(2001, 0) };
  db.now = async () => new Date(clock.ms);
  const store = { workers: db.objectStore("workers") };
  const pass = (ms: number) => {
    clock.ms += ms;
    vi.advanceTimersByTime(ms);
  };
  /** Surveys each second, and gives the second at which nobody else lived. */
  async function secondsUntilAlone(lease: Lease, meanwhile = async (_second: number) => {}) {
    for (let second = 0; second < 30; second++, pass(1000)) {
      await meanwhile(second);
      if ((await lease.survey()).size === 0) return second;
    }
    return Infinity;
  }
  const worker = new Lease(store);
  await worker.renew();
  return { store, clock, worker, pass, secondsUntilAlone };
}

test("a lease lasts ten seconds by the database's clock, however long it was watched", async () => {
  const { store, pass, secondsUntilAlone } = await rig();
  pass(8000);
  expect(await secondsUntilAlone(new Lease(store))).toBe(3);
  expect(await store.workers.count()).toBe(0);
});

test("a newcomer ends an expired lease at its first look", async () => {
  const { store, pass, secondsUntilAlone } = await rig();
  pass(10_001);
  expect(await secondsUntilAlone(new Lease(store))).toBe(0);
});

test.each([
  ["one that renews soon keeps its lease", 4, Infinity],
  ["one that does not loses it", Infinity, 6],
])("after an outage, %s", async (_, backAt, expected) => {
  const { store, worker, pass, secondsUntilAlone } = await rig();
  const watcher = new Lease(store);
  await watcher.survey();
  pass(60_000);
  const renew = async (second: number) => (second >= backAt ? worker.renew() : undefined);
  expect(await secondsUntilAlone(watcher, renew)).toBe(expected);
});

test("one that looks seldom still removes the dead", async () => {
  const { store, pass } = await rig();
  const watcher = new Lease(store);
  pass(60_000);
  expect((await watcher.survey()).size).toBe(1);
  pass(60_000);
  expect((await watcher.survey()).size).toBe(0);
});

test("a record with no time lives while its beat moves, and ten seconds more", async () => {
  const { store, worker, secondsUntilAlone } = await rig();
  const beat = (second: number) =>
    store.workers.put({ id: worker.worker, machine: "far", pid: 1, beat: Math.min(second, 15) });
  expect(await secondsUntilAlone(new Lease(store), beat)).toBe(26);
});

test("a clock that is set back does not keep the dead alive", async () => {
  const { store, clock, secondsUntilAlone } = await rig();
  clock.ms -= 3_600_000;
  expect(await secondsUntilAlone(new Lease(store))).toBe(11);
});

test("a renewal between the look and the verdict stands", async () => {
  const { store, worker, pass } = await rig();
  pass(11_000);
  const stale = await store.workers.getAll();
  await worker.renew();
  store.workers.getAll = async () => stale;
  expect(await new Lease(store).survey()).toEqual(new Set([worker.worker]));
});

test.runIf(process.platform === "linux")(
  "a missing process ends a lease only on the same boot of the same kernel",
  async () => {
    const { store, worker } = await rig();
    const { pid } = spawnSync("true");
    const here = { ...(await store.workers.get(worker.worker)), pid };
    const twin = here.machine.replace(/ [\da-f-]{36}$/, " another-boot");
    await store.workers.put(here);
    await store.workers.put({ ...here, id: "twin", machine: twin });
    expect(await new Lease(store).survey()).toEqual(new Set(["twin"]));
  },
);
