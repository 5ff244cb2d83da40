import { afterAll, beforeAll, test } from "vitest";
import { workflowContract } from "../../sdk/testing/index.js";
import { DaemonProcess } from "../support/daemon-process.js";
import { describeNeeding, TEMPORAL } from "../support/needs.js";
import { Temporal } from "../support/temporal.js";
import { contractTarget } from "../support/temporal-provider.js";

const TIMEOUT_MS = 120_000;

// The tests are concurrent, so that they wait for the same minute.
describeNeeding("workflow/temporal at a real due time", [TEMPORAL], () => {
  const temporal = new Temporal();
  beforeAll(() => temporal.start());
  afterAll(() => temporal.dispose());

  const target = contractTarget(temporal);
  const untimed = workflowContract(target).map(({ name }) => name);
  for (const { name, run } of workflowContract(target, { realTime: true })) {
    if (untimed.includes(name)) continue;
    test.concurrent(name, ({ expect }) => expect(run()).resolves.toBeUndefined(), TIMEOUT_MS);
  }

  test.concurrent(
    "a daemon runs an operation on an event, and on a schedule that Temporal fires",
    async ({ expect, onTestFinished }) => {
      const config = { address: temporal.address, taskQueue: "daemon" };
      const daemon = new DaemonProcess({
        overlay: {
          providers: { workflow: { local: { source: "temporal", indexeddb: {}, config } } },
          plugins: { httpbin: null, notes: { source: "notes" } },
        },
      });
      onTestFinished(() => daemon.dispose());
      const { workflows } = (await daemon.start()).client;
      const adding = (pointer: string) => ({
        plugin: { name: "notes", operation: "add", input: { text: { $workflow: pointer } } },
      });
      const runs = async (query: object) => (await workflows.runs.list(query)).items;
      const once = (text = "") => [
        expect.objectContaining({ status: "succeeded", resultBody: expect.stringContaining(text) }),
      ];

      const { id: scheduleId } = await workflows.schedules.create({
        cron: "* * * * *",
        timezone: "Europe/Paris",
        target: adding("/trigger/scheduleId"),
      });
      const { id: triggerId } = await workflows.triggers.create({
        match: { type: "deployed" },
        target: adding("/trigger/event/data/text"),
      });
      const event = { type: "deployed", id: "1", data: { text: "Shipped" } };
      await workflows.publish(event);
      await workflows.publish(event);
      await expect.poll(() => runs({ triggerId })).toEqual(once("Shipped"));

      const waiting = { timeout: 80_000, interval: 500 };
      await expect.poll(() => runs({ scheduleId }), waiting).toEqual(once(scheduleId));
      const handle = temporal.client.schedule.getHandle(`daemon/schedule/${scheduleId}`);
      const { recentActions } = (await handle.describe()).info;
      const [run] = await runs({ scheduleId });
      expect(recentActions.map(({ scheduledAt }) => scheduledAt)).toEqual([
        new Date(run?.trigger.scheduledFor ?? ""),
      ]);
      await workflows.schedules.delete(scheduleId);
      await expect(handle.describe()).rejects.toMatchObject({ name: "ScheduleNotFoundError" });
    },
    TIMEOUT_MS,
  );
});
