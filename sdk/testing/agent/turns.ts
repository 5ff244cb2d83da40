import assert from "node:assert/strict";
import { Status } from "../../agent/status.js";
import { hasCode } from "../../errors.js";
import { type Checks, collect } from "../contract.js";
import { type Fixture, subject } from "./fixture.js";

const WATCH_TIMEOUT_MS = 30_000;

async function sameObject(create: () => Promise<{ id: string }>): Promise<string> {
  const racing = await Promise.all([create(), create(), create()]);
  const { id } = await create();
  for (const made of racing) assert.equal(made.id, id, "one key must make one object");
  return id;
}

export const turnChecks = (reply: string): Checks<Fixture> => ({
  async "a turn succeeds with events in order, and then stays as it is"(fixture) {
    const created = await fixture.newTurn(reply);
    const { id: turnId, sessionId } = created;
    const turn = await fixture.reaches(created, Status.SUCCEEDED);
    await fixture.endsWith(turn, "turn.completed");
    assert.notEqual(turn.outputText, "");
    assert.equal(turn.messages[0]?.text, reply);
    const events = await fixture.events(turn);
    assert.equal(events[0]?.type, "turn.started");

    await fixture.newTurn(reply, { sessionId });
    const request = { sessionId, turnIds: [turnId, "absent"], limit: 2, subject };
    assert.deepEqual((await fixture.rpc.listTurns(request)).turns, [turn]);
    assert.deepEqual(await fixture.rpc.cancelTurn({ turnId, subject }), turn);
    assert.deepEqual(await fixture.events(turn, 2), events);
  },

  async "an idempotency key makes one session and one turn"(fixture) {
    const sessionId = await sameObject(() => fixture.newSession({ idempotencyKey: "session" }));
    await sameObject(() => fixture.newTurn(reply, { sessionId, idempotencyKey: "turn" }));
    await fixture.newTurn(reply, { sessionId, idempotencyKey: "another" });
    assert.equal((await fixture.rpc.listTurns({ sessionId, subject })).turns.length, 2);
  },

  async "WatchTurn, if it is served, sends the stored events and ends with the turn"(fixture) {
    const turn = await fixture.newTurn(reply);
    for (const after of [0, 1]) {
      const updates = await collect(
        fixture.pushed.watchTurn(
          { turnId: turn.id, afterSeq: BigInt(after), subject },
          { deadline: Date.now() + WATCH_TIMEOUT_MS },
        ),
      ).catch((error) => {
        if (!hasCode(error, "unimplemented")) throw error;
      });
      if (!updates) return;
      assert.equal(updates.at(-1)?.status, Status.SUCCEEDED);
      const sent = updates.flatMap(({ events }) => events);
      assert.deepEqual(sent, (await fixture.events(turn)).slice(after));
    }
  },
});
