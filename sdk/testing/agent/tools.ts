import assert from "node:assert/strict";
import { Status } from "../../agent/status.js";
import type { Checks } from "../contract.js";
import { eventually } from "../contract.js";
import { type Fixture, subject } from "./fixture.js";
import { TOOL } from "./host-services.js";

const GRANT = "the contract's grant";

/** A turn whose call has reached the tool. */
async function callingTurn(fixture: Fixture, text: string) {
  const turn = await fixture.newTurn(text, { tools: [TOOL], toolGrant: GRANT });
  const call = await eventually("a call of the tool", async () => {
    const waits = (await fixture.turn(turn)).status === Status.WAITING_FOR_INPUT;
    const asked = waits && (await fixture.pending(turn));
    if (asked) await fixture.answer(asked);
    return fixture.tool.calls[0];
  });
  return { turn, call };
}

export const toolChecks = (callTool: string): Checks<Fixture> => ({
  async "a tool is called once, with the turn's ids and grant, and is in the events"(fixture) {
    const { turn, call } = await callingTurn(fixture, callTool);
    assert.deepEqual(
      [call.sessionId, call.turnId, call.toolId, call.toolGrant],
      [turn.sessionId, turn.id, TOOL.id, GRANT],
    );
    await fixture.reaches(turn, Status.SUCCEEDED);
    assert.equal(fixture.tool.calls.length, 1);
    const events = (await fixture.events(turn)).filter(
      ({ type, data }) => type.startsWith("tool.") && data?.tool_call_id === call.toolCallId,
    );
    assert.deepEqual(
      events.map(({ type }) => type),
      ["tool.started", "tool.completed"],
    );
  },

  async "a cancel ends a turn whose tool does not answer"(fixture) {
    fixture.tool.hangs = true;
    const { turn } = await callingTurn(fixture, callTool);
    await fixture.rpc.cancelTurn({ turnId: turn.id, subject });
    await fixture.reaches(turn, Status.CANCELED);
    await fixture.endsWith(turn, "turn.canceled");
  },
});
