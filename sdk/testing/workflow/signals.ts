import assert from "node:assert/strict";
import { type Checks, failsWith } from "../contract.js";
import { type Fixture, Status } from "./fixture.js";

const stepsOf = (at: Fixture, run: { id: string }) =>
  at.host
    .callsOf(run)
    .map(({ signals }) => signals.map(({ name, sequence }) => `${sequence} ${name}`));

export const signalChecks: Checks<Fixture> = {
  async "signals that arrive during a step make one more step"(at) {
    const release = at.host.hold();
    const run = await at.start();
    await at.host.called(run);
    const send = (name: string) =>
      at.rpc.signalRun({
        runId: run.id,
        signal: { name, payload: { name }, idempotencyKey: name },
      });
    const first = await send("a");
    assert.deepEqual(
      [first.run?.id, first.signal?.sequence, first.startedRun],
      [run.id, 1n, false],
    );
    assert.ok(first.signal?.id);
    await send("b");
    assert.deepEqual((await send("a")).signal, first.signal);
    release();
    await at.reaches(run, Status.SUCCEEDED);
    assert.deepEqual(stepsOf(at, run), [[], ["1 a", "2 b"]]);
    assert.deepEqual(at.host.calls[1]?.signals[0]?.payload, { name: "a" });
    await failsWith("failed_precondition", send("late"));
  },

  async "SignalOrStartRun joins the unfinished run of its key, or starts one"(at) {
    const release = at.host.hold();
    const first = await at.signalOrStart({ signal: { name: "a" }, idempotencyKey: "a" });
    const { run } = first;
    assert.ok(run);
    assert.deepEqual([first.startedRun, first.workflowKey], [true, "key"]);
    await at.host.called(run);
    const second = await at.signalOrStart({ signal: { name: "b" } });
    assert.deepEqual([second.run?.id, second.startedRun], [run.id, false]);
    release();
    await at.reaches(run, Status.SUCCEEDED);
    assert.deepEqual(stepsOf(at, run), [["1 a"], ["2 b"]]);

    const repeat = await at.signalOrStart({ signal: { name: "a" }, idempotencyKey: "a" });
    assert.deepEqual([repeat.run?.id, repeat.signal?.id], [run.id, first.signal?.id]);
    const next = await at.signalOrStart({ signal: { name: "c" } });
    assert.ok(next.run && next.startedRun && next.run.id !== run.id);
    await at.reaches(next.run, Status.SUCCEEDED);
    assert.deepEqual(stepsOf(at, next.run), [["1 c"]]);
  },

  async "signals that race with the end of a run are each delivered once"(at) {
    const names = Array.from({ length: 12 }, (_, index) => `s${index}`);
    const runIds = new Set<string>();
    const sender = async (mine: string[]) => {
      for (const name of mine)
        runIds.add((await at.signalOrStart({ signal: { name } })).run?.id ?? "");
    };
    await Promise.all([0, 4, 8].map((from) => sender(names.slice(from, from + 4))));
    for (const id of runIds) await at.reaches({ id }, Status.SUCCEEDED);
    const delivered = at.host.calls.flatMap(({ signals }) => signals.map(({ name }) => name));
    assert.deepEqual(delivered.sort(), names.sort());
  },
};
