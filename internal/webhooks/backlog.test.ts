import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { GestaltError, IndexedDB } from "../../sdk/index.js";
import { startProvider } from "../../sdk/testing/index.js";
import { memoryStorage } from "../../sdk/testing/memory-storage.js";
import { deriveKeys } from "../identity/keys.js";
import { Sealer } from "../identity/sealer.js";
import { SEALED } from "../store/index.js";
import { WebhookRecords } from "../store/webhook-records.js";
import { Backlog } from "./backlog.js";
import { fateOf } from "./fate.js";
import { Runs } from "./runs.js";

const DAY_MS = 24 * 3600_000;
const webhook = { id: "p/hook" };
const answered = (status: number) => ({ kind: "answered", result: { status } });
const delivery = (fields = {}) => ({
  ...{ id: randomUUID(), webhook: webhook.id, requestId: "r", state: "waiting", version: "v" },
  ...{ isAcknowledged: true, runs: 0, receivedAt: Date.now(), dueAt: 0, keepUntil: 0 },
  ...fields,
});

/** A database, and daemons that share it. Their target is a function. */
async function setUp() {
  const { channel, close } = await startProvider(memoryStorage, {});
  onTestFinished(close);
  const db = new IndexedDB(channel);
  const records = new WebhookRecords(db);
  await records.prepare();
  const reports = [];
  const telemetry = {
    log: { warn() {}, error() {} },
    audit: (_, { error }) => reports.push(error),
  };
  const sealer = new Sealer(deriveKeys("0".repeat(64), []), SEALED.webhookDelivery);
  function replica(call?) {
    const targets = { call, isRepeatable: () => false };
    const runs = new Runs(records, telemetry);
    const backlog = new Backlog({
      webhooks: [webhook],
      records,
      sealer,
      runs,
      targets,
      ...telemetry,
    });
    onTestFinished(() => backlog.stop(0));
    if (call) backlog.start();
    return backlog;
  }
  const left = async () => (await records.deliveries.count()) + (await records.payloads.count());
  return { db, records, reports, replica, left };
}

test("replicas run each delivery once between them, and leave nothing behind", async () => {
  const { replica, left } = await setUp();
  const numbers = Array.from({ length: 60 }, (_, at) => at);
  const door = replica();
  await Promise.all(numbers.map((input) => door.add(webhook, delivery(), { input })));
  const ran = [];
  for (const _replica of [1, 2, 3])
    replica(async (_, { input }) => ran.push(input) && answered(200));
  await expect.poll(left).toBe(0);
  expect(ran.sort((a, b) => a - b)).toEqual(numbers);
});

test("the backlog is bounded, even for deliveries that race", async () => {
  const { db, records, replica } = await setUp();
  const store = records.deliveries.name;
  await db.batch({ writes: Array.from({ length: 997 }, () => ({ store, put: delivery() })) });
  const door = replica();
  const added = await Promise.allSettled(
    [1, 2, 3, 4, 5].map(() => door.add(webhook, delivery(), {})),
  );
  expect(added.map((one) => one.value ?? one.reason.code)).toEqual([
    true,
    true,
    true,
    "unavailable",
    "unavailable",
  ]);
});

test("a delivery waits for a target that cannot be reached", async () => {
  const { replica, left, reports } = await setUp();
  const outcomes = [{ kind: "unreached" }, answered(200)];
  await replica(async () => outcomes.shift()).add(webhook, delivery(), {});
  await expect.poll(left).toBe(0);
  expect({ outcomes, reports }).toEqual({ outcomes: [], reports: [] });
});

test("another replica leaves a run alone, and stopping reports the run that it cuts off", async () => {
  const { records, replica, reports } = await setUp();
  const first = replica(async (_webhook, _payload, signal) => {
    await once(signal, "abort");
    return { kind: "cut_off", error: new GestaltError("canceled", "") };
  });
  const { id } = delivery();
  await first.add(webhook, delivery({ id, keepUntil: Date.now() + DAY_MS }), {});
  const state = async () => (await records.deliveries.get(id)).state;
  await expect.poll(state).toBe("running");
  await new Runs(records, {}).supervise();
  expect(await state()).toBe("running");
  await first.stop(0);
  expect([await state(), await records.payloads.count(), reports]).toEqual([
    "unknown",
    0,
    ["outcome_unknown"],
  ]);
});

test("a write whose answer was lost is not taken for another's", async () => {
  const { db, records } = await setUp();
  const batch = db.batch.bind(db);
  db.batch = async (...request) => {
    db.batch = batch;
    await batch(...request);
    throw new GestaltError("unavailable", "the database restarted");
  };
  const one = delivery();
  expect([await records.add(one), await records.add({ ...one, version: "w" })]).toEqual([
    true,
    false,
  ]);
});

test("what is past its time is deleted, and a delivery to a webhook that is gone is reported", async () => {
  const { records, replica, reports } = await setUp();
  const kept = [
    delivery({ state: "done", keepUntil: Date.now() + DAY_MS }),
    delivery({ webhook: "p/new" }),
  ];
  const old = [
    delivery({ state: "done" }),
    delivery({ state: "unknown" }),
    delivery({ webhook: "p/old", receivedAt: 0 }),
  ];
  for (const one of [...kept, ...old]) await records.add(one);
  replica(() => {});
  await expect.poll(() => reports).toEqual(["not_found"]);
  expect((await records.deliveries.getAllKeys()).sort()).toEqual(kept.map(({ id }) => id).sort());
});

test.each([
  [{}, answered(503), "failed"],
  [{ isRepeatable: true }, answered(503), "waiting"],
  [{ isRepeatable: true }, answered(429), "waiting"],
  [{ isRepeatable: true }, answered(400), "failed"],
  [{ isRepeatable: true }, { kind: "refused" }, "failed"],
  [{ isRepeatable: true }, { kind: "cut_off" }, "waiting"],
  [{ isRepeatable: true, runs: 9 }, { kind: "cut_off" }, "failed"],
  [{ isRepeatable: true, isAcknowledged: false }, { kind: "cut_off" }, "failed"],
  [{ isAcknowledged: false }, { kind: "cut_off" }, "unknown"],
  [{ isAcknowledged: false }, { kind: "unreached" }, "failed"],
  [{ runs: 9 }, { kind: "unreached" }, "waiting"],
  [{ receivedAt: 0 }, { kind: "unreached" }, "failed"],
])("%j after %j is %s", (fields, outcome, state) => {
  expect(fateOf(delivery(fields), outcome, Date.now()).state).toBe(state);
});
