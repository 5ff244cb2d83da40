import assert from "node:assert/strict";
import { GestaltError } from "../../errors.js";
import { type Checks, eventually, failsWith } from "../contract.js";
import { type Fixture, idsOf, newActor, Status, targetOf } from "./fixture.js";
import { DONE } from "./host-stand-in.js";

export const runChecks: Checks<Fixture> = {
  async "a run calls its target once, and keeps the result"(at) {
    const release = at.host.hold();
    const started = await at.start();
    const call = await at.host.called(started);
    assert.deepEqual(
      [call.target, call.createdBy, call.executionRef],
      [targetOf(), at.actor, "ref"],
    );
    assert.equal(call.trigger?.kind.case, "manual");
    await at.reaches(started, Status.RUNNING);
    release();
    const run = await at.reaches(started, Status.SUCCEEDED);
    assert.deepEqual(
      [run.resultBody, run.target, run.createdBy],
      [DONE.body, targetOf(), at.actor],
    );
    assert.ok(run.createdAt && run.startedAt && run.completedAt);
    assert.equal(at.host.calls.length, 1);
    await failsWith("failed_precondition", at.rpc.cancelRun({ runId: run.id }));
  },

  async "a target that fails, or is refused, fails its run and is not tried again"(at) {
    at.host.answer = () => ({ status: 503, body: '{"error":"out of ink"}' });
    assert.match((await at.reaches(await at.start(), Status.FAILED)).statusMessage, /out of ink/);
    at.host.answer = () =>
      Promise.reject(new GestaltError("permission_denied", "no longer allowed"));
    assert.match(
      (await at.reaches(await at.start(), Status.FAILED)).statusMessage,
      /no longer allowed/,
    );
    assert.equal(at.host.calls.length, 2);
  },

  async "a daemon that is unavailable is asked again for the same step"(at) {
    at.host.answer = () =>
      at.host.calls.length < 3 ? Promise.reject(new GestaltError("unavailable", "starting")) : DONE;
    const run = await at.reaches(await at.start(), Status.SUCCEEDED);
    const [first, ...repeats] = at.host.callsOf(run);
    assert.deepEqual(repeats, [first, first]);
  },

  async "an idempotency key gives its subject one run"(at) {
    const fields = { idempotencyKey: "once" };
    const [run, twin] = await Promise.all([at.start(fields), at.start(fields)]);
    assert.equal(twin.id, run.id);
    await at.reaches(run, Status.SUCCEEDED);
    assert.equal((await at.start(fields)).id, run.id);
    const other = await at.start({ ...fields, createdBy: newActor() });
    assert.notEqual(other.id, run.id);
    await at.reaches(other, Status.SUCCEEDED);
    assert.equal(at.host.callsOf(run).length, 1);
  },

  async "a workflow key has one unfinished run for each subject"(at) {
    const release = at.host.hold();
    const fields = { workflowKey: "key" };
    const run = await at.start(fields);
    assert.equal(run.workflowKey, "key");
    await failsWith("already_exists", at.start(fields));
    const other = await at.start({ ...fields, createdBy: newActor() });
    release();
    await at.reaches(other, Status.SUCCEEDED);
    await at.reaches(run, Status.SUCCEEDED);
    const next = await at.start(fields);
    assert.notEqual(next.id, run.id);
    await at.reaches(next, Status.SUCCEEDED);
  },

  async "a run that is canceled stays so, whatever its target then answers"(at) {
    const release = at.host.hold();
    const run = await at.start({ workflowKey: "key" });
    await at.host.called(run);
    const canceled = await at.rpc.cancelRun({ runId: run.id, reason: "not needed" });
    assert.deepEqual([canceled.status, canceled.statusMessage], [Status.CANCELED, "not needed"]);
    release();
    await at.reaches(await at.start({ workflowKey: "key" }), Status.SUCCEEDED);
    const again = await at.rpc.cancelRun({ runId: run.id, reason: "again" });
    assert.deepEqual([again.status, again.statusMessage], [Status.CANCELED, "not needed"]);
    assert.ok((await at.reaches(run, Status.CANCELED)).completedAt);
  },

  async "runs are listed newest first, in pages and by filters"(at) {
    at.host.answer = ({ executionRef }) =>
      executionRef === "bad" ? { status: 500, body: "" } : DONE;
    const ids: string[] = [];
    for (const [plugin, executionRef] of [
      ["a", "ref"],
      ["b", "bad"],
      ["a", "bad"],
      ["b", "ref"],
      ["a", "ref"],
    ] as const) {
      const run = await at.start({ target: targetOf(plugin), executionRef });
      await at.reaches(run, executionRef === "bad" ? Status.FAILED : Status.SUCCEEDED);
      ids.push(run.id);
    }
    await at.reaches(await at.start({ createdBy: newActor() }), Status.SUCCEEDED);
    const [a1, b2, a3, b4, a5] = ids;
    assert.deepEqual(idsOf(await at.listed(3, { status: Status.SUCCEEDED })), [a5, b4, a1]);
    assert.deepEqual(idsOf(await at.listed(2, { status: Status.FAILED })), [a3, b2]);
    assert.deepEqual(idsOf(await at.listed(5, { limit: 2 })), [a5, b4, a3, b2, a1]);
    assert.deepEqual(idsOf(await at.listed(3, { pluginName: "a", limit: 1 })), [a5, a3, a1]);
    assert.deepEqual(idsOf(await at.listed(1, { pluginName: "a", status: Status.FAILED })), [a3]);
    await at.listed(0, { scheduleId: "none" });
    await at.listed(0, { triggerId: "none" });
    await eventually("ListRuns to have them all", async () => {
      const all = idsOf((await at.rpc.listRuns({})).runs);
      return ids.every((id) => all.includes(id));
    });
  },

  async "a restart loses nothing, and an unfinished step is asked for again"(at) {
    const [schedule, trigger] = [await at.schedule(), await at.trigger()];
    const release = at.host.hold();
    const { run } = await at.signalOrStart();
    assert.ok(run);
    const first = await at.host.called(run);
    await at.restart();
    assert.deepEqual(await at.host.called(run, 2), first);
    release();
    await at.reaches(run, Status.SUCCEEDED);
    assert.deepEqual(await at.rpc.getSchedule({ scheduleId: schedule.id }), schedule);
    assert.deepEqual(await at.rpc.getEventTrigger({ triggerId: trigger.id }), trigger);
    await at.rpc.deleteSchedule({ scheduleId: schedule.id });
  },
};
