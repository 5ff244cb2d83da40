import assert from "node:assert/strict";
import { timestampMs } from "@bufbuild/protobuf/wkt";
import { type Checks, eventually } from "../contract.js";
import { type Fixture, Status, targetOf } from "./fixture.js";

const MINUTE_MS = 60_000;
/** For making all the schedules and restarting within one minute. */
const MARGIN_MS = 6000;

/** One case, so that everything shares one wait. */
export const clockChecks: Checks<Fixture> = {
  async "a due time makes one run after a restart, unless its schedule is paused or deleted"(at) {
    await eventually("the next minute", () => Date.now() % MINUTE_MS < MINUTE_MS - MARGIN_MS);
    const cron = "* * * * *";
    const paused = await at.schedule({ cron, paused: true });
    const deleted = await at.schedule({ cron });
    await at.rpc.deleteSchedule({ scheduleId: deleted.id });
    const { id: scheduleId } = await at.schedule({ cron });
    const { nextRunAt } = await at.schedule({ scheduleId, cron, target: targetOf("latest") });
    assert.ok(nextRunAt);
    await at.restart();

    const call = await eventually("the due time", () => at.host.calls[0], MINUTE_MS + 30_000);
    assert.ok(Date.now() >= timestampMs(nextRunAt), "the run was early");
    assert.equal(call.trigger?.kind.case, "schedule");
    const cause = call.trigger.kind.value;
    assert.deepEqual([cause.scheduleId, cause.scheduledFor], [scheduleId, nextRunAt]);
    assert.deepEqual([call.target, call.createdBy], [targetOf("latest"), at.actor]);
    await at.reaches({ id: call.runId }, Status.SUCCEEDED);
    const moved = (await at.rpc.getSchedule({ scheduleId })).nextRunAt;
    assert.equal(moved && timestampMs(moved), timestampMs(nextRunAt) + MINUTE_MS);

    await at.rpc.resumeSchedule({ scheduleId: paused.id });
    await at.reaches(await at.start(), Status.SUCCEEDED);
    await at.listed(1, { scheduleId });
    await at.listed(2);
    for (const id of [scheduleId, paused.id]) await at.rpc.deleteSchedule({ scheduleId: id });
  },
};
