import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { timestampDate, timestampNow } from "@bufbuild/protobuf/wkt";
import { parseCron } from "../../workflow/cron.js";
import { type Checks, eventually, failsWith } from "../contract.js";
import { type Fixture, idsOf, newActor, targetOf } from "./fixture.js";

export const definitionChecks: Checks<Fixture> = {
  async "a schedule is stored, replaced, paused, resumed and deleted"(at) {
    const made = await at.schedule({ timezone: "Asia/Kolkata" });
    const scheduleId = made.id;
    assert.deepEqual(
      [made.target, made.createdBy, made.executionRef],
      [targetOf(), at.actor, "ref"],
    );
    assert.ok(made.nextRunAt && made.createdAt);
    assert.deepEqual(
      timestampDate(made.nextRunAt),
      parseCron(made.cron, "Asia/Kolkata").next(new Date()),
    );
    assert.deepEqual(await at.rpc.getSchedule({ scheduleId }), made);

    const cron = "5 4 29 2 *";
    const replaced = await at.schedule({ scheduleId, cron, target: targetOf("other") });
    assert.deepEqual([replaced.target, replaced.createdAt], [targetOf("other"), made.createdAt]);
    assert.ok(replaced.nextRunAt);
    assert.deepEqual(timestampDate(replaced.nextRunAt), parseCron(cron).next(new Date()));

    const paused = await at.rpc.pauseSchedule({ scheduleId });
    assert.deepEqual([paused.paused, paused.nextRunAt], [true, undefined]);
    const resumed = await at.rpc.resumeSchedule({ scheduleId });
    assert.deepEqual([resumed.paused, resumed.nextRunAt], [false, replaced.nextRunAt]);

    const isListed = async () =>
      idsOf((await at.rpc.listSchedules({})).schedules).includes(scheduleId);
    await eventually("the schedule to be listed", isListed);
    await at.rpc.deleteSchedule({ scheduleId });
    await eventually("the schedule to leave the list", async () => !(await isListed()));
    await failsWith("not_found", at.rpc.getSchedule({ scheduleId }));
    await failsWith("not_found", at.rpc.resumeSchedule({ scheduleId }));
    await failsWith("not_found", at.rpc.deleteSchedule({ scheduleId }));
  },

  async "an event trigger is stored, replaced, paused, resumed and deleted"(at) {
    const made = await at.trigger();
    const triggerId = made.id;
    assert.deepEqual(
      [made.match?.type, made.target, made.createdBy],
      [at.type, targetOf(), at.actor],
    );
    assert.deepEqual(await at.rpc.getEventTrigger({ triggerId }), made);
    const replaced = await at.trigger({ triggerId, match: { type: at.type, source: "s" } });
    assert.deepEqual([replaced.match?.source, replaced.createdAt], ["s", made.createdAt]);
    assert.equal((await at.rpc.pauseEventTrigger({ triggerId })).paused, true);
    assert.equal((await at.rpc.resumeEventTrigger({ triggerId })).paused, false);

    const isListed = async () =>
      idsOf((await at.rpc.listEventTriggers({})).triggers).includes(triggerId);
    await eventually("the trigger to be listed", isListed);
    await at.rpc.deleteEventTrigger({ triggerId });
    await eventually("the trigger to leave the list", async () => !(await isListed()));
    await failsWith("not_found", at.rpc.getEventTrigger({ triggerId }));
    await failsWith("not_found", at.rpc.pauseEventTrigger({ triggerId }));
    await failsWith("not_found", at.rpc.deleteEventTrigger({ triggerId }));
  },

  async "bad requests are refused, and store nothing"(at) {
    const scheduleId = randomUUID();
    for (const cron of ["", "* * * * * *", "61 * * * *", "0 0 30 2 *"]) {
      await failsWith("invalid_argument", at.schedule({ scheduleId, cron }));
    }
    await failsWith("invalid_argument", at.schedule({ scheduleId, timezone: "Mars/Olympus" }));
    await failsWith("invalid_argument", at.schedule({ scheduleId, target: {} }));
    await failsWith("not_found", at.rpc.getSchedule({ scheduleId }));
    await failsWith("invalid_argument", at.schedule({ scheduleId: "" }));
    await failsWith("invalid_argument", at.trigger({ match: { source: "s" } }));
    await failsWith("invalid_argument", at.publish({ type: "" }));
    await failsWith("invalid_argument", at.start({ target: targetOf("") }));
    await failsWith("invalid_argument", at.signalOrStart({ workflowKey: "" }));
    await failsWith("invalid_argument", at.signalOrStart({ signal: {} }));
    const runId = randomUUID();
    await failsWith("not_found", at.rpc.getRun({ runId }));
    await failsWith("not_found", at.rpc.cancelRun({ runId }));
    await failsWith("not_found", at.rpc.signalRun({ runId, signal: { name: "poke" } }));
  },

  async "execution references are stored, listed by subject and revoked"(at) {
    const { subjectId } = at.actor;
    const permissions = [{ plugin: "notes", operations: ["sync"] }];
    const put = (subjectId: string) =>
      at.rpc.putExecutionReference({
        reference: { id: randomUUID(), subjectId, target: targetOf(), permissions },
      });
    const made = await put(subjectId);
    await put(newActor().subjectId);
    assert.deepEqual(made.permissions[0]?.operations, ["sync"]);
    assert.deepEqual(await at.rpc.getExecutionReference({ id: made.id }), made);
    const listed = await eventually("the reference to be listed", async () => {
      const { references } = await at.rpc.listExecutionReferences({ subjectId });
      return references.length > 0 && references;
    });
    assert.deepEqual(listed, [made]);
    const revoked = { ...made, revokedAt: timestampNow() };
    await at.rpc.putExecutionReference({ reference: revoked });
    assert.deepEqual(await at.rpc.getExecutionReference({ id: made.id }), revoked);
    await failsWith("not_found", at.rpc.getExecutionReference({ id: randomUUID() }));
  },
};
