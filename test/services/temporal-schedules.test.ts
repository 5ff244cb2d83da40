import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Status } from "../../sdk/testing/workflow/fixture.js";
import { parseCron } from "../../sdk/workflow/index.js";
import { describeNeeding, TEMPORAL } from "../support/needs.js";
import { Temporal } from "../support/temporal.js";
import { deployment } from "../support/temporal-provider.js";

const DAY_MS = 86_400_000;

describeNeeding("workflow/temporal's schedules", [TEMPORAL], () => {
  const temporal = new Temporal();
  const ends: (() => Promise<void>)[] = [];
  let site: Awaited<ReturnType<typeof deployment>>;
  let at: Awaited<ReturnType<typeof site.replica>>;
  beforeAll(async () => {
    site = await deployment(await temporal.start(), (end) => ends.push(end));
    at = await site.replica();
  });
  afterAll(async () => {
    for (const end of ends) await end();
    await temporal.dispose();
  });

  const handleOf = (id: string) =>
    temporal.client.schedule.getHandle(`${site.taskQueue}/schedule/${id}`);

  /** When Temporal would fire, and when runs are due. */
  async function timesOf(cron: string, timezone: string, day: string, days: number) {
    const [start, end] = [Date.parse(day) - 1000, Date.parse(day) - 1000 + days * DAY_MS];
    const { id } = await at.schedule({ cron, timezone });
    const { startTime } = await temporal.client.workflowService.listScheduleMatchingTimes({
      namespace: "default",
      scheduleId: handleOf(id).scheduleId,
      startTime: { seconds: start / 1000 },
      endTime: { seconds: end / 1000 },
    });
    await at.rpc.deleteSchedule({ scheduleId: id });
    const due = parseCron(cron, timezone).nextTimes(new Date(start), 100);
    return {
      fired: startTime.map(({ seconds }) => new Date(Number(seconds) * 1000).toISOString()),
      due: due.filter((time) => time.getTime() < end).map((time) => time.toISOString()),
    };
  }

  /** Has Temporal fire now, and waits for the end of what that starts. */
  async function fire(id: string) {
    const handle = handleOf(id);
    const actions = async () => (await handle.describe()).info.recentActions;
    const before = (await actions()).length;
    await handle.trigger("ALLOW_ALL");
    await expect.poll(actions, { interval: 200 }).toHaveLength(before + 1);
    const { workflowId = "" } = (await actions()).at(-1)?.action.workflow ?? {};
    await temporal.client.workflow.getHandle(workflowId).result();
  }

  test.each([
    ["0 9 13 * fri", "UTC", "2031-01-01", 90],
    ["15,45 8-9 * * fri-sun", "asia/tokyo", "2031-01-01", 14],
    ["0 0 */10 feb,mar *", "Asia/Kolkata", "2031-01-01", 120],
    ["30 * * * *", "America/New_York", "2031-03-09", 1],
    ["30 * * * *", "America/New_York", "2031-11-02", 1],
  ])("Temporal fires %s in %s at the due times from %s", async (cron, timezone, day, days) => {
    const { fired, due } = await timesOf(cron, timezone, day, days);
    expect(due.length).toBeGreaterThan(3);
    expect(fired).toEqual(due);
  });

  test("Temporal fires twice for a time that comes twice, and a firing too many starts nothing", async () => {
    expect(await timesOf("30 1 * * *", "America/New_York", "2031-11-02", 1)).toEqual({
      fired: ["2031-11-02T05:30:00.000Z", "2031-11-02T06:30:00.000Z"],
      due: ["2031-11-02T05:30:00.000Z"],
    });
    const { id: scheduleId } = await at.schedule();
    await site.rewrite("schedules", scheduleId, { dueAt: Date.now() });
    await fire(scheduleId);
    const [run] = await at.runs({ scheduleId });
    await at.reaches(run, Status.SUCCEEDED);
    await fire(scheduleId);
    expect(await at.runs({ scheduleId })).toHaveLength(1);
  });

  test("Temporal skips a time that does not exist, and a due time without a firing still runs", async () => {
    expect(await timesOf("30 2 * * *", "America/New_York", "2031-03-09", 1)).toEqual({
      fired: [],
      due: ["2031-03-09T07:00:00.000Z"],
    });
    const { id: scheduleId } = await at.schedule();
    await handleOf(scheduleId).delete();
    await site.rewrite("schedules", scheduleId, { dueAt: Date.now() - 10_000 });
    await at.listed(1, { scheduleId });
    const described = () => handleOf(scheduleId).describe();
    await expect.poll(described, { interval: 200 }).toMatchObject({ state: { paused: false } });
  });

  test("missed times make one run, and a time during that run is skipped", async () => {
    const release = site.host.hold();
    const { id: scheduleId, nextRunAt } = await at.schedule();
    const dueAt = Date.parse("2000-02-29T03:00Z");
    await site.rewrite("schedules", scheduleId, { dueAt });
    await fire(scheduleId);
    await site.rewrite("schedules", scheduleId, { dueAt: Date.now() });
    await fire(scheduleId);
    release();
    expect(await at.runs({ scheduleId })).toMatchObject([
      { trigger: { kind: { value: { scheduledFor: timestampFromMs(dueAt) } } } },
    ]);
    expect(await at.rpc.getSchedule({ scheduleId })).toMatchObject({ nextRunAt });
  });

  test("pausing reaches Temporal", async () => {
    const { id: scheduleId } = await at.schedule();
    await at.rpc.pauseSchedule({ scheduleId });
    const described = () => handleOf(scheduleId).describe();
    await expect.poll(described, { interval: 200 }).toMatchObject({ state: { paused: true } });
  });

  test("another task queue in the namespace has its own schedules and runs", async () => {
    const otherSite = await deployment(temporal, (end) => ends.push(end));
    const other = await otherSite.replica();
    const scheduleId = "nightly";
    await at.schedule({ scheduleId });
    await other.schedule({ scheduleId });
    const run = await other.reaches(await other.start(), Status.SUCCEEDED);
    await other.rpc.deleteSchedule({ scheduleId });
    expect(await handleOf(scheduleId).describe()).toMatchObject({
      action: { taskQueue: site.taskQueue },
    });
    expect([site.host.callsOf(run).length, otherSite.host.calls.length]).toEqual([0, 1]);
  });
});
