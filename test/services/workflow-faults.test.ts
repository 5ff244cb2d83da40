import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { daemonForTest } from "../support/daemon.js";
import { effectsOf, LEDGER_SOURCE, ledgerPlugins } from "../support/ledger.js";
import { describeNeeding, POSTGRES } from "../support/needs.js";
import { Postgres } from "../support/postgres.js";
import { Replicas } from "../support/replicas.js";
import { calling, endOf, fire } from "../support/workflow-runs.js";

const MINUTE_MS = 60_000;
const OPERATIONS = ["append", "ensure"];
const optionsFor = (daemon) => ({
  sources: LEDGER_SOURCE,
  overlay: {
    providers: {
      cache: null,
      authorization: null,
      agent: null,
      workflow: { local: { source: "indexeddb", indexeddb: {} } },
    },
    plugins: { ...ledgerPlugins(daemon), httpbin: null },
  },
});

test("a daemon that is killed around a due time makes exactly one run", async () => {
  const moments = {
    before: (due) => sleep(due - 100 - Date.now()),
    at: (due) => sleep(due + 15 - Date.now()),
    after: async (due, daemon) => {
      await sleep(due - Date.now());
      await vi.waitUntil(() => effectsOf(daemon, "append").length, {
        timeout: 10_000,
        interval: 2,
      });
    },
  };
  const daemons = Object.keys(moments).map(() => daemonForTest());
  await Promise.all(daemons.map((daemon) => daemon.start(optionsFor(daemon))));
  const due = Math.ceil((Date.now() + 2000) / MINUTE_MS) * MINUTE_MS;
  const cron = `${new Date(due).getUTCMinutes()} * * * *`;

  const trials = Object.entries(moments).map(async ([moment, reach], at) => {
    const daemon = daemons[at];
    const { schedules, runs } = daemon.client.workflows;
    for (const entry of OPERATIONS)
      await schedules.create({ cron, target: calling("ledger", entry, { entry }) });
    await reach(due, daemon);
    await daemon.restart("SIGKILL");

    // Once a schedule has moved on, this due time can give it no further run.
    const nextTimes = async () => (await schedules.list()).items.map(({ nextRunAt }) => nextRunAt);
    const next = new Date(due + 60 * MINUTE_MS).toISOString();
    await expect.poll(nextTimes, { timeout: 20_000 }).toEqual([next, next]);
    await expect.poll(async () => (await runs.list()).items.length).toBeGreaterThan(1);
    const ended = await Promise.all((await runs.list()).items.map(({ id }) => endOf(daemon, id)));
    expect((await runs.list()).items, moment).toHaveLength(2);
    const [unsafe, safe] = OPERATIONS.map((name) =>
      ended.find(({ target }) => target.plugin.operation === name),
    );
    for (const { trigger } of ended) expect(Date.parse(trigger.scheduledFor)).toBe(due);

    expect(safe.status, moment).toBe("succeeded");
    const keys = effectsOf(daemon, "ensure").map(({ idempotencyKey }) => idempotencyKey);
    expect(new Set(keys).size, moment).toBe(1);

    // A kill between the intent and the call leaves no effect, and the run must then say so.
    const isUnknown = moment !== "before" && /^unknown outcome/.test(unsafe.statusMessage);
    expect(unsafe.status, moment).toBe(isUnknown ? "failed" : "succeeded");
    const allowed = isUnknown && moment === "at" ? [0, 1] : [1];
    expect(allowed, moment).toContain(effectsOf(daemon, "append").length);
  });
  await Promise.all(trials);
}, 120_000);

describeNeeding("workflow runs on two replicas and PostgreSQL", [POSTGRES], () => {
  const postgres = new Postgres();
  const replicas = new Replicas(2);
  beforeAll(async () => {
    await replicas.start(await (await postgres.start()).newDatabase(), optionsFor);
  }, 120_000);
  afterAll(() => replicas.dispose().then(() => postgres.dispose()));

  /** A run whose call is in progress, the replica that makes it, and the other. */
  async function running(entry: string) {
    const id = await fire(replicas, calling("ledger", "append", { entry, holdMs: 60_000 }));
    const owner = await vi.waitUntil(
      () => replicas.all.find((replica) => effectsOf(replica, entry).length > 0),
      { timeout: 10_000 },
    );
    return { id, owner, other: replicas.all.find((replica) => replica !== owner) };
  }

  test("a cancel on one stops the call on the other", async () => {
    const { id, owner, other } = await running("canceled");
    await other.client.workflows.runs.cancel(id);
    await expect
      .poll(() => owner.logs().map(({ msg }) => msg), { timeout: 10_000 })
      .toContain("stopped canceled");
  });

  test("when one is killed, the other reports the call and does not repeat it", async () => {
    const { id, owner, other } = await running("orphan");
    await owner.stop("SIGKILL");
    expect((await endOf(other, id)).statusMessage).toMatch(/^unknown outcome/);
    expect(effectsOf(other, "orphan")).toEqual([]);
  }, 40_000);
});
