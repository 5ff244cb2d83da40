import assert from "node:assert/strict";
import { Status } from "../../agent/status.js";
import { AgentInteractionState } from "../../gen/gestalt/provider/v1/agent_pb.js";
import { type Checks, failsWith } from "../contract.js";
import { type Fixture, subject } from "./fixture.js";

async function waitingTurn(fixture: Fixture, text: string) {
  const created = await fixture.newTurn(text, { idempotencyKey: "waiting" });
  const turn = await fixture.reaches(created, Status.WAITING_FOR_INPUT);
  const asked = await fixture.pending(turn);
  assert.ok(asked, "a waiting turn must have a pending interaction");
  assert.equal(asked.turnId, turn.id);
  const stored = () => fixture.rpc.getInteraction({ interactionId: asked.id, subject });
  return { turn, asked, stored };
}

export const interactionChecks = (ask: string): Checks<Fixture> => ({
  async "of two answers one wins, and the turn goes on"(fixture) {
    const { turn, asked, stored } = await waitingTurn(fixture, ask);
    const answers = [fixture.answer(asked), fixture.answer(asked)];
    const outcomes = await Promise.allSettled(answers);
    assert.deepEqual(outcomes.map(({ status }) => status).sort(), ["fulfilled", "rejected"]);
    await failsWith("failed_precondition", Promise.all(answers));
    assert.equal((await stored()).state, AgentInteractionState.RESOLVED);
    await fixture.reaches(turn, Status.SUCCEEDED);
    const events = (await fixture.events(turn)).filter(
      ({ data }) => data?.interaction_id === asked.id,
    );
    assert.deepEqual(
      events.map(({ type }) => type),
      ["interaction.requested", "interaction.resolved"],
    );
  },

  async "a cancel ends a waiting turn and its interaction"(fixture) {
    const { turn, asked, stored } = await waitingTurn(fixture, ask);
    await fixture.rpc.cancelTurn({ turnId: turn.id, subject });
    await fixture.reaches(turn, Status.CANCELED);
    assert.equal((await stored()).state, AgentInteractionState.CANCELED);
    await failsWith("failed_precondition", fixture.answer(asked));
    await fixture.endsWith(turn, "turn.canceled");
  },

  async "with resumable_turns, a waiting turn and its key outlast a restart"(fixture) {
    if (!(await fixture.rpc.getCapabilities({})).resumableTurns) return;
    const { turn, asked, stored } = await waitingTurn(fixture, ask);
    const before = await fixture.events(turn);
    await fixture.restart();
    const { sessionId } = turn;
    const repeat = await fixture.newTurn(ask, { sessionId, idempotencyKey: "waiting" });
    assert.deepEqual([repeat.id, repeat.status], [turn.id, Status.WAITING_FOR_INPUT]);
    assert.deepEqual(await stored(), asked);
    await fixture.answer(asked);
    await fixture.reaches(turn, Status.SUCCEEDED);
    assert.deepEqual((await fixture.events(turn)).slice(0, before.length), before);
  },
});
