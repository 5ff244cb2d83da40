import assert from "node:assert/strict";
import type { BoundWorkflowRun } from "../../gen/gestalt/provider/v1/workflow_pb.js";
import type { Checks } from "../contract.js";
import { type Fixture, newActor, Status, targetOf } from "./fixture.js";

function causeOf({ trigger }: BoundWorkflowRun) {
  assert.equal(trigger?.kind.case, "event");
  return trigger.kind.value;
}

export const eventChecks: Checks<Fixture> = {
  async "an event reaches the target of a trigger, which runs as its own maker"(at) {
    const { id: triggerId } = await at.trigger();
    const event = {
      id: "e1",
      type: at.type,
      source: "s",
      subject: "x",
      data: { deep: [{ n: 1 }] },
    };
    const extensions = { depth: { kind: { case: "numberValue", value: 2 } } } as const;
    await at.rpc.publishEvent({ event: { ...event, extensions }, publishedBy: newActor() });
    const [listed] = await at.listed(1, { triggerId });
    assert.ok(listed);
    const run = await at.reaches(listed, Status.SUCCEEDED);
    const cause = causeOf(run);
    assert.deepEqual(
      [cause.triggerId, cause.event?.id, cause.event?.data],
      [triggerId, "e1", event.data],
    );
    assert.equal(cause.event?.extensions.depth?.kind.value, 2);
    const call = await at.host.called(run);
    assert.deepEqual(
      [call.trigger, call.target, call.createdBy, call.executionRef],
      [run.trigger, targetOf(), at.actor, "ref"],
    );
  },

  async "a trigger matches exactly, on the fields that it has"(at) {
    const { type } = at;
    const matches = {
      any: { type },
      source: { type, source: "a" },
      subject: { type, subject: "a" },
      both: { type, source: "a", subject: "b" },
      pattern: { type, source: "*" },
      longer: { type: `${type}.more` },
    };
    for (const [name, match] of Object.entries(matches))
      await at.trigger({ triggerId: `${name}-${type}`, match });
    await at.publish({ id: "0", type: type.toUpperCase() });
    await at.publish({ id: "1" });
    await at.publish({ id: "2", source: "A", subject: "a" });
    await at.publish({ id: "3", source: "a", subject: "b" });
    const fired = (await at.listed(6)).map(causeOf);
    assert.deepEqual(
      fired.map(({ event, triggerId }) => `${event?.id} ${triggerId.split("-")[0]}`).sort(),
      ["1 any", "2 any", "2 subject", "3 any", "3 both", "3 source"],
    );
  },

  async "a trigger fires only while it is there, is not paused and matches"(at) {
    const { id: triggerId } = await at.trigger({ paused: true });
    await at.publish({ id: "paused" });
    await at.trigger({ triggerId, match: { type: at.type, source: "elsewhere" } });
    await at.publish({ id: "changed" });
    await at.rpc.deleteEventTrigger({ triggerId });
    await at.publish({ id: "deleted", source: "elsewhere" });
    await at.trigger({ triggerId, paused: true });
    await at.rpc.resumeEventTrigger({ triggerId });
    await at.publish({ id: "resumed" });
    assert.deepEqual(
      (await at.listed(1)).map((run) => causeOf(run).event?.id),
      ["resumed"],
    );
  },

  async "a repeat of a publisher, source and id starts nothing, even after a restart"(at) {
    await at.trigger();
    const event = { id: "1", source: "a" };
    await Promise.all([at.publish(event), at.publish(event), at.publish(event)]);
    for (const run of await at.listed(1)) await at.reaches(run, Status.SUCCEEDED);
    await at.restart();
    await at.publish(event);
    await at.publish({ ...event, source: "b" });
    await at.publish(event, newActor());
    await at.publish();
    await at.publish();
    for (const run of await at.listed(5)) await at.reaches(run, Status.SUCCEEDED);
    assert.equal(new Set(at.host.calls.map(({ runId }) => runId)).size, 5);
  },
};
