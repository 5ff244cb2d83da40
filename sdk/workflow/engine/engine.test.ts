import { timestampDate } from "@bufbuild/protobuf/wkt";
import { expect, onTestFinished, test } from "vitest";
import { mainOf } from "../../../test/support/storage.js";
import { startEngine } from "../../../test/support/workflow-engine.js";
import { GestaltError } from "../../errors.js";
import { IndexedDB } from "../../indexeddb/index.js";
import { createChannel } from "../../rpc/index.js";
import { spawnProvider, startProvider } from "../../testing/index.js";
import { Fixture, idsOf, newActor, Status } from "../../testing/workflow/fixture.js";
import { serveHostServices } from "../../testing/workflow/host-stand-in.js";
import { defineWorkflowProvider, type WorkflowBackend, WorkflowHost } from "../index.js";
import { openEngine, settingsOf } from "./engine.js";

/** Engines on one database, whose clock the test sets and whose calls it can spoil. */
async function rig(settings = {}, time = "2030-01-01T00:00:30Z") {
  const services = await serveHostServices();
  const channel = createChannel(services.env.GESTALT_INDEXEDDB_SOCKET);
  const fixtures = [];
  onTestFinished(async () => {
    for (const fixture of fixtures) await fixture.stop();
    channel.close();
    await services.close();
  });
  const storage = { skew: 0, refused: 0, fault: () => undefined };
  const setClock = (to) => {
    storage.skew = new Date(to).getTime() - Date.now();
  };
  setClock(time);
  const open = (inner) => {
    const unary = async (method, request, options) => {
      const fault = storage.fault(method.descriptor.name);
      const answer = fault !== "refuse" && (await inner.unary(method, request, options));
      if (!fault) return answer;
      storage.refused++;
      throw new GestaltError("unavailable", "the database is away");
    };
    const db = new IndexedDB({ unary, stream: inner.stream.bind(inner), close() {} });
    const now = async () => {
      return new Date(Date.now() + storage.skew);
    };
    return Object.assign(db, { now });
  };
  const replica = async (
    start = () => startEngine(services.env, { pollIntervalMs: 10, ...settings }, open),
  ) => {
    const fixture = new Fixture(start, services.host);
    fixtures.push(fixture);
    await fixture.restart();
    return fixture;
  };
  return { ...services, channel, db: new IndexedDB(channel), storage, setClock, replica };
}

const iso = (time) => timestampDate(time).toISOString().slice(5, 16);
const dueTimes = async (at) =>
  (await at.runs()).map(({ trigger }) => iso(trigger.kind.value.scheduledFor)).reverse();
const nextOf = async (at, { id }) => iso((await at.rpc.getSchedule({ scheduleId: id })).nextRunAt);
const settled = async (at) => {
  for (const run of await at.runs()) await at.reaches(run, Status.SUCCEEDED);
};

test("due times that were missed make one run, though the schedule is put again first", async () => {
  const { replica, setClock, env } = await rig({}, "2130-01-01T00:00:30Z");
  const at = await replica();
  const schedule = await at.schedule({ cron: "0 * * * *" });
  await at.stop();
  setClock("2130-01-03T10:20Z");
  // This engine's own clock is years earlier, so it fires nothing.
  const early = await replica(() => startEngine(env));
  await early.schedule({ scheduleId: schedule.id, cron: "0 * * * *", executionRef: "new" });
  await early.stop();
  await at.restart();
  await expect.poll(() => nextOf(at, schedule)).toBe("01-03T11:00");
  expect(await dueTimes(at)).toEqual(["01-01T01:00"]);
});

test("a due time is skipped while the previous run is unfinished, and a pause leaves none to catch up", async () => {
  const { replica, setClock, host } = await rig();
  const at = await replica();
  const release = host.hold();
  const schedule = await at.schedule({ cron: "0 * * * *" });
  for (const hour of [1, 2, 3]) {
    setClock(`2030-01-01T0${hour}:00Z`);
    await expect.poll(() => nextOf(at, schedule)).toBe(`01-01T0${hour + 1}:00`);
    if (hour < 2) continue;
    release();
    await settled(at);
  }
  await at.rpc.pauseSchedule({ scheduleId: schedule.id });
  setClock("2030-01-01T08:30Z");
  await at.rpc.resumeSchedule({ scheduleId: schedule.id });
  expect(await nextOf(at, schedule)).toBe("01-01T09:00");
  expect(await dueTimes(at)).toEqual(["01-01T01:00", "01-01T03:00"]);
});

test.each([
  ["30 2 * * *", "2030-03-10T05:00Z", ["03-10T07:00"]],
  ["30 * * * *", "2030-03-10T05:00Z", ["03-10T05:30", "03-10T06:30", "03-10T07:30"]],
  ["30 1 * * *", "2030-11-03T05:00Z", ["11-03T05:30"]],
  ["30 * * * *", "2030-11-03T05:00Z", ["11-03T05:30", "11-03T06:30", "11-03T07:30"]],
])("%s while the clocks change after %s", async (cron, from, expected) => {
  const { replica, setClock } = await rig({}, from);
  const at = await replica();
  const schedule = await at.schedule({ cron, timezone: "America/New_York" });
  for (let half = 1; half <= 6; half++) {
    const now = new Date(Date.parse(from) + half * 1_800_000).toISOString();
    setClock(now);
    await expect.poll(async () => (await nextOf(at, schedule)) > now.slice(5, 16)).toBe(true);
    await settled(at);
  }
  expect(await dueTimes(at)).toEqual(expected);
});

test("a schedule fires on time, however long the poll interval", async () => {
  const { replica, setClock } = await rig({ pollIntervalMs: 60_000 });
  const at = await replica();
  const { id, cron } = await at.schedule({ cron: "0 * * * *" });
  setClock("2030-01-01T00:59:59.7Z");
  await at.schedule({ scheduleId: id, cron });
  await expect.poll(() => at.host.calls.length).toBe(1);
});

test("nothing runs before the start signal", async () => {
  const { channel, env, host, replica } = await rig();
  const hostChannel = createChannel(env.GESTALT_WORKFLOW_HOST_SOCKET);
  onTestFinished(() => hostChannel.close());
  let engine: WorkflowBackend;
  const configure = async () => {
    engine = await openEngine(
      new IndexedDB(channel),
      new WorkflowHost(hostChannel),
      settingsOf({ pollInterval: "10ms" }),
    );
    return { ...engine, start() {} };
  };
  const at = await replica(() => startProvider(defineWorkflowProvider({ configure })));
  const { run } = await at.signalOrStart({ signal: { name: "a" } });
  await at.signalOrStart({ signal: { name: "b" } });
  const canceled = await at.start();
  await at.rpc.cancelRun({ runId: canceled.id });
  expect((await at.rpc.getRun({ runId: run.id })).status).toBe(Status.PENDING);
  engine.start();
  await at.reaches(run, Status.SUCCEEDED);
  expect(host.calls.map(({ signals }) => signals.map(({ name }) => name))).toEqual([["a", "b"]]);
});

test("two processes make one run of each due time and event, and one takes over when the other is killed", async () => {
  const { replica, env, host, db } = await rig();
  const processes = [];
  const spawn = async () => {
    const running = await spawnProvider(
      [process.execPath, mainOf("workflow/indexeddb")],
      { pollInterval: "10ms" },
      { env },
    );
    processes.push(running);
    return running;
  };
  const a = await replica(spawn);
  const release = host.hold(({ executionRef }) => executionRef === "slow");
  const slow = await a.start({ executionRef: "slow", createdBy: newActor() });
  await host.called(slow);
  const b = await replica(spawn);
  await a.trigger();
  for (let n = 0; n < 20; n++) await a.schedule();
  const due = (await db.objectStore("schedules").getAll()).map((one) => ({
    ...one,
    dueAt: Date.now(),
  }));
  await db.batch({ writes: due.map((put) => ({ store: "schedules", put })) });
  for (let n = 0; n < 10; n++)
    await Promise.all([a, b].map((at) => at.publish({ id: `${n}`, type: a.type }, a.actor)));
  await a.listed(30);
  await settled(a);
  expect(host.calls).toHaveLength(31);

  await processes[0].kill();
  await host.called(slow, 2);
  release();
  await b.reaches(slow, Status.SUCCEEDED);
  expect(await b.runs({ subjectId: a.actor.subjectId })).toHaveLength(30);
});

test("runs that wait starve nobody, and are all finished in the end", async () => {
  const { replica, host } = await rig({ slots: 2, slotMs: 20, maxWaiting: 2, parkMs: 50 });
  const at = await replica();
  const release = host.hold(({ executionRef }) => executionRef === "slow");
  const slow = [];
  for (let n = 0; n < 6; n++) slow.push(await at.start({ executionRef: "slow" }));
  await at.reaches(await at.start(), Status.SUCCEEDED);
  // Its call was closed to make room, and it is asked after again.
  await host.called(slow[0], 2);
  release();
  await settled(at);
  expect(await at.runs({ status: Status.SUCCEEDED })).toHaveLength(7);
});

test("only so many runs start at once, and a subject has only so many unfinished", async () => {
  const { replica, host } = await rig({ slots: 2, slotMs: 60_000, maxUnfinished: 3 });
  const at = await replica();
  const release = host.hold();
  const other = newActor();
  await at.trigger();
  await at.trigger({ requestedBy: other });
  for (let n = 0; n < 3; n++) await at.start();
  await expect(at.start()).rejects.toMatchObject({ code: "resource_exhausted" });
  await at.publish();
  expect((await at.runs({ status: Status.FAILED }))[0].statusMessage).toContain(
    "3 unfinished runs",
  );
  await expect.poll(() => host.calls.length).toBe(2);
  expect(await at.runs({ status: Status.PENDING })).toHaveLength(1);
  release();
  await at.reaches((await at.runs({ subjectId: other.subjectId }))[0], Status.SUCCEEDED);
});

test("work goes on after an outage, and a commit whose answer is lost doubles nothing", async () => {
  const { replica, setClock, storage, host } = await rig();
  const at = await replica();
  const release = host.hold();
  await at.schedule({ cron: "0 * * * *" });
  await host.called(await at.start());
  storage.fault = () => "refuse";
  release();
  setClock("2030-01-01T01:00Z");
  await expect(at.start()).rejects.toMatchObject({ code: "unavailable" });
  await expect.poll(() => storage.refused).toBeGreaterThan(10);
  storage.fault = (method) => (method === "Batch" ? "lose" : undefined);
  await at.listed(2);
  await settled(at);
  expect(host.callsOf((await at.runs())[0])).toHaveLength(1);
});

test("a publish that is cut short is finished by its repeat", async () => {
  const { replica, storage } = await rig({ slots: 0 });
  const at = await replica();
  await Promise.all(Array.from({ length: 130 }, () => at.trigger()));
  let commits = 0;
  storage.fault = (method) => (method === "Batch" && ++commits === 2 ? "refuse" : undefined);
  await expect(at.publish({ id: "1" })).rejects.toMatchObject({ code: "unavailable" });
  expect(await at.runs()).toHaveLength(100);
  await at.publish({ id: "1" });
  const runs = await at.runs();
  expect([
    runs.length,
    new Set(runs.map(({ trigger }) => trigger.kind.value.triggerId)).size,
  ]).toEqual([130, 130]);
});

test("finished runs go by number and by age, with all that they left", async () => {
  const { replica, setClock, host, db } = await rig({ maxRuns: 2, sweepMs: 10 });
  const at = await replica();
  host.hold(({ executionRef }) => executionRef === "slow");
  const slow = await at.start({ executionRef: "slow" });
  await at.publish();
  const runs = [];
  for (const idempotencyKey of ["a", "b", "c"]) {
    runs.unshift(
      await at.reaches((await at.signalOrStart({ idempotencyKey })).run, Status.SUCCEEDED),
    );
  }
  await expect.poll(async () => idsOf(await at.runs())).toEqual(idsOf([runs[0], runs[1], slow]));
  setClock("2030-02-01T00:00Z");
  await expect.poll(async () => idsOf(await at.runs())).toEqual([slow.id]);
  expect([await db.objectStore("signals").count(), await db.objectStore("marks").count()]).toEqual([
    0, 0,
  ]);
});

test("a long result is cut between characters, and the run says so", async () => {
  const at = await (await rig()).replica();
  at.host.answer = () => ({ status: 200, body: "€".repeat(30_000) });
  expect(await at.reaches(await at.start(), Status.SUCCEEDED)).toMatchObject({
    resultBody: "€".repeat(21_845),
    statusMessage: expect.stringContaining("64 KiB"),
  });
});

test("a duration that is out of range is refused by name", () => {
  expect(() => settingsOf({ pollInterval: "0s" })).toThrow('pollInterval is "0s"');
  expect(() => settingsOf({ retention: "soon" })).toThrow("from 1m to 3650d");
});
