import assert from "node:assert/strict";
import { AgentSessionState } from "../../gen/gestalt/provider/v1/agent_pb.js";
import { type Checks, failsWith } from "../contract.js";
import { type Fixture, subject } from "./fixture.js";

export const sessionChecks: Checks<Fixture> = {
  async "a session is stored, listed by id, and changed only in the fields given"(fixture) {
    const { rpc } = fixture;
    const created = await fixture.newSession({ clientRef: "one", metadata: { team: "a" } });
    const sessionId = created.id;
    await fixture.newSession();
    assert.equal(created.state, AgentSessionState.ACTIVE);
    assert.deepEqual(await rpc.getSession({ sessionId, subject }), created);
    const listed = await rpc.listSessions({ sessionIds: [sessionId, "absent"], limit: 2, subject });
    assert.deepEqual(listed.sessions, [created]);

    await rpc.updateSession({ sessionId, state: AgentSessionState.ARCHIVED, subject });
    await rpc.updateSession({ sessionId, clientRef: "two", subject });
    const { state, clientRef, metadata } = await rpc.getSession({ sessionId, subject });
    assert.deepEqual(
      { state, clientRef, metadata },
      { state: AgentSessionState.ARCHIVED, clientRef: "two", metadata: { team: "a" } },
    );
  },

  async "an id that names nothing is NOT_FOUND"(fixture) {
    const { rpc } = fixture;
    const [sessionId, turnId] = ["absent", "absent"];
    await failsWith("not_found", rpc.getSession({ sessionId, subject }));
    await failsWith("not_found", rpc.updateSession({ sessionId, clientRef: "one", subject }));
    await failsWith("not_found", fixture.newTurn("Hello", { sessionId }));
    await failsWith("not_found", rpc.getTurn({ turnId, subject }));
    await failsWith("not_found", rpc.cancelTurn({ turnId, subject }));
    await failsWith("not_found", rpc.listTurnEvents({ turnId, subject }));
  },

  async "an archived session takes no turn"(fixture) {
    const { id: sessionId } = await fixture.newSession();
    await fixture.rpc.updateSession({ sessionId, state: AgentSessionState.ARCHIVED, subject });
    await failsWith("failed_precondition", fixture.newTurn("Hello", { sessionId }));
    assert.deepEqual((await fixture.rpc.listTurns({ sessionId, subject })).turns, []);
  },
};
