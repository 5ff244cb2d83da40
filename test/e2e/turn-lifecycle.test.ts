import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { crash, VICTIMS } from "../support/crashes.js";
import { sharedDaemon } from "../support/daemon.js";
import { send } from "../support/http.js";
import { append, effectsOf, LEDGER_SOURCE, ledgerPlugins, WITH_LEDGER } from "../support/ledger.js";
import {
  eventOf,
  finishTurn,
  keptText,
  pendingInteraction,
  runTurn,
  startTurn,
  storedEvents,
} from "../support/turns.js";

const FOR_EVER = 600_000;

const daemon = sharedDaemon(() => ({
  sources: { ...LEDGER_SOURCE, custom: "agent:test/fixtures/one-function-agent.ts" },
  overlay: {
    providers: {
      cache: null,
      agent: {
        simple: { default: true },
        custom: { source: "./custom", indexeddb: {} },
        hasty: { source: "simple", indexeddb: {}, config: { timeoutSeconds: 3 } },
      },
    },
    plugins: ledgerPlugins(daemon),
  },
}));

const agent = () => daemon.client.agent;
const statusOf = async ({ id }) => (await agent().turns.get(id)).status;
const resolve = ({ turnId, id }, resolution) =>
  agent().interactions.resolve(turnId, id, resolution);
const dataOf = (events, type) => events.filter((one) => one.type === type).map(({ data }) => data);

/** A turn that waits for a person, and what it waits on. */
async function waiting(text, options = {}) {
  const turn = await startTurn(daemon, text, { ...WITH_LEDGER, ...options });
  return { turn, asked: await pendingInteraction(daemon, turn.id) };
}

/** A turn whose approved call has taken effect, and has not answered yet. */
async function midCall(entry, holdMs = FOR_EVER, operation = "append") {
  const { turn, asked } = await waiting(append(entry, holdMs, operation));
  await resolve(asked, { approved: true });
  await expect.poll(() => effectsOf(daemon, entry)).toHaveLength(1);
  return turn;
}

describe("an approval", () => {
  test("shows the exact call, and a denial's reason reaches the model", async () => {
    const { turn, asked } = await waiting(append("denied"));
    expect(asked).toMatchObject({
      type: "approval",
      request: { tool_id: "ledger.append", arguments: { entry: "denied", holdMs: 0 } },
    });
    await resolve(asked, { approved: false, reason: "not today" });
    expect((await finishTurn(daemon, turn.id)).turn.outputText).toContain("not today");
    expect(effectsOf(daemon, "denied")).toEqual([]);
  });

  test("for the session covers that tool in that session, and nothing else", async () => {
    const { turn, asked } = await waiting(`${append("first")}\n${append("second")}`);
    const { sessionId } = turn;
    await resolve(asked, { approved: true, scope: "session" });
    await finishTurn(daemon, turn.id);
    const later = await runTurn(daemon, append("later"), { ...WITH_LEDGER, sessionId });
    expect(later.types).not.toContain("interaction.requested");
    for (const entry of ["first", "second", "later"])
      expect(effectsOf(daemon, entry)).toHaveLength(1);
    expect((await waiting(append("x", 0, "ensure"), { sessionId })).asked.type).toBe("approval");
    expect((await waiting(append("x"))).asked.type).toBe("approval");
  });

  test("of one call, or a denial for the session, covers no later call", async () => {
    const { id: sessionId } = await agent().sessions.create();
    for (const resolution of [{ approved: true }, { approved: false, scope: "session" }]) {
      await resolve((await waiting(append("once"), { sessionId })).asked, resolution);
    }
    await waiting(append("once"), { sessionId });
    expect(effectsOf(daemon, "once")).toHaveLength(1);
  });

  test("takes one of many concurrent answers, and gives the rest 409", async () => {
    const { turn, asked } = await waiting(append("raced"));
    const path = `/api/v1/agent/turns/${turn.id}/interactions/${asked.id}/resolve`;
    const replies = await Promise.all(
      [true, false, true, false].map((approved) =>
        send(daemon, path, { body: { resolution: { approved } } }),
      ),
    );
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 409, 409, 409]);
    const { resolution } = replies.find(({ status }) => status === 200).json;
    const { events } = await finishTurn(daemon, turn.id);
    expect(dataOf(events, "interaction.resolved")).toMatchObject([{ resolution }]);
    expect(effectsOf(daemon, "raced")).toHaveLength(resolution.approved ? 1 : 0);
  });

  test("still waits after an answer of the wrong kind, or one sent to another turn", async () => {
    const [{ turn, asked }, other] = await Promise.all([
      waiting(append("x")),
      waiting(append("x")),
    ]);
    await expect(resolve(asked, { response: "yes" })).rejects.toMatchObject({ status: 400 });
    await expect(
      resolve({ ...asked, turnId: other.turn.id }, { approved: true }),
    ).rejects.toMatchObject({ status: 404 });
    expect(await statusOf(turn)).toBe("waiting_for_input");
  });
});

describe("the turns of a session", () => {
  test("run in order, and each sees those before it, however they ended", async () => {
    const provider = "custom";
    const { turn: first, asked } = await waiting("ask", { provider });
    const { sessionId } = first;
    const queued = [];
    for (const text of ["dropped", "emit turn.completed", "world", "history"])
      queued.push(await startTurn(daemon, text, { sessionId }));
    await runTurn(daemon, "elsewhere", { provider });
    await agent().turns.cancel(queued[0].id);
    expect(await Promise.all(queued.map(statusOf))).toEqual([
      "canceled",
      ...Array(3).fill("pending"),
    ]);

    await resolve(asked, { response: "Ada" });
    const { turn: last } = await finishTurn(daemon, queued[3].id);
    expect(JSON.parse(last.outputText).map((turn) => turn.map(({ text }) => text))).toEqual([
      ["ask", expect.stringMatching(/^Lot/), "You said Ada."],
      ["dropped"],
      ["emit turn.completed"],
      ["world", "Hello, world"],
    ]);
    expect(await agent().turns.get(queued[1].id)).toMatchObject({
      status: "failed",
      statusMessage: expect.stringContaining("the SDK's own"),
    });
  });

  test("finish after it is archived, and it takes new ones once it is active again", async () => {
    const { turn, asked } = await waiting("scenario:clarify");
    const { sessionId } = turn;
    await agent().sessions.update(sessionId, { state: "archived" });
    const next = () => runTurn(daemon, "Hi", { sessionId, idempotencyKey: "next" });
    await expect(next()).rejects.toMatchObject({ status: 409 });
    await resolve(asked, { response: "teal" });
    expect((await finishTurn(daemon, turn.id)).turn.outputText).toBe("You answered: teal");
    await agent().sessions.update(sessionId, { state: "active" });
    expect((await next()).turn.status).toBe("succeeded");
  });
});

describe("a cancel", () => {
  test("stops the tool call, and says that its outcome is unknown", async () => {
    const { id } = await midCall("canceled");
    const canceled = await agent().turns.cancel(id, { reason: "enough" });
    expect(canceled).toMatchObject({ status: "canceled", statusMessage: "enough" });
    await expect.poll(() => daemon.logs().map(({ msg }) => msg)).toContain("stopped canceled");
    expect((await storedEvents(daemon, id)).slice(-2)).toMatchObject([
      { type: "tool.failed", data: { error: expect.stringContaining("unknown") } },
      { type: "turn.canceled", data: { reason: "enough" } },
    ]);
    expect(await agent().turns.cancel(id, { reason: "again" })).toEqual(canceled);
  });

  test("cancels the pending interaction, which then takes no answer", async () => {
    const { turn, asked } = await waiting(append("never"));
    await agent().turns.cancel(turn.id);
    expect((await agent().interactions.list(turn.id)).items).toMatchObject([{ state: "canceled" }]);
    await expect(resolve(asked, { approved: true })).rejects.toMatchObject({ status: 409 });
    expect(effectsOf(daemon, "never")).toEqual([]);
  });
});

test("timeoutSeconds counts work, and not time spent in line or waiting for a person", async () => {
  const provider = "hasty";
  const { turn, asked } = await waiting("scenario:clarify", { provider });
  const queued = await startTurn(daemon, "scenario:text", { sessionId: turn.sessionId });
  // This one starts last, so the other two are older than the limit when it ends.
  const slow = await runTurn(daemon, "scenario:stream 1000 100", { provider });
  expect(slow.turn).toMatchObject({
    status: "failed",
    statusMessage: expect.stringContaining("3 seconds (timeoutSeconds)"),
  });
  await resolve(asked, { response: "teal" });
  for (const { id } of [turn, queued])
    expect((await finishTurn(daemon, id)).turn.status).toBe("succeeded");
});

describe("after SIGKILL", () => {
  test("of each process, a waiting turn still waits and idempotency keys still hold", async () => {
    const create = async () => {
      const { id: sessionId } = await agent().sessions.create({ idempotencyKey: "kept" });
      const options = { ...WITH_LEDGER, sessionId, idempotencyKey: "kept" };
      return startTurn(daemon, append("patient"), options);
    };
    const turn = await create();
    const asked = await pendingInteraction(daemon, turn.id);
    const queued = await startTurn(daemon, "scenario:text", { sessionId: turn.sessionId });
    const before = await storedEvents(daemon, turn.id);
    for (const victim of VICTIMS) {
      await crash(daemon, victim);
      await runTurn(daemon, "scenario:text");
      for (const repeat of await Promise.all([create(), create(), create()]))
        expect(repeat, victim).toMatchObject({ id: turn.id, status: "waiting_for_input" });
      expect((await agent().interactions.list(turn.id)).items).toEqual([asked]);
      expect(await storedEvents(daemon, turn.id)).toEqual(before);
      expect(await statusOf(queued)).toBe("pending");
    }
    await resolve(asked, { approved: true });
    expect((await finishTurn(daemon, queued.id)).turn.status).toBe("succeeded");
    expect(effectsOf(daemon, "patient")).toHaveLength(1);
  });

  test.each(["simple", "ledger"])(
    "of %s in a call, only an idempotent one is repeated, under its key",
    async (victim) => {
      const plain = await midCall(`plain ${victim}`);
      const idempotent = await midCall(`idempotent ${victim}`, FOR_EVER, "ensure");
      await crash(daemon, victim);
      expect((await finishTurn(daemon, plain.id)).turn.outputText).toMatch(/outcome .* is unknown/);
      expect(effectsOf(daemon, `plain ${victim}`)).toHaveLength(1);
      await expect.poll(() => effectsOf(daemon, `idempotent ${victim}`)).toHaveLength(2);
      const [first, second] = effectsOf(daemon, `idempotent ${victim}`);
      expect(first.idempotencyKey).toContain(idempotent.id);
      expect(second).toEqual(first);
      expect((await agent().interactions.list(idempotent.id)).items).toHaveLength(1);
      await agent().turns.cancel(idempotent.id);
    },
  );

  test("a custom agent keeps its steps, its approved arguments and only its last text", async () => {
    const provider = "custom";
    const gate = join(daemon.home, "gate");
    const question = await waiting("ask", { provider });
    const approval = await waiting("call", { provider, toolSource: "explicit" });
    const ticking = await startTurn(daemon, `tick ${gate}`, { provider });
    await eventOf(daemon, ticking.id, "assistant.delta");
    await crash(daemon, provider);

    await resolve(question.asked, { response: "Ada" });
    const { events } = await finishTurn(daemon, question.turn.id);
    expect(keptText(events)).toMatch(/^Lot [\w-]+\. You said Ada\.$/);

    await resolve(approval.asked, { approved: true });
    const { turn } = await finishTurn(daemon, approval.turn.id);
    expect(JSON.parse(turn.outputText)).toEqual(approval.asked.request.arguments);

    const { seq } = await eventOf(daemon, ticking.id, "turn.resumed");
    await eventOf(daemon, ticking.id, "assistant.delta", seq);
    writeFileSync(gate, "");
    const ticked = await finishTurn(daemon, ticking.id);
    expect(ticked.turn.outputText).toMatch(new RegExp(`^(${daemon.providerPids().custom} )+$`));
    expect(keptText(ticked.events)).toBe(ticked.turn.outputText);
  });
});

test("on SIGTERM, the agent provider lets a call with side effects finish", async () => {
  const { id } = await midCall("drained", 1000);
  process.kill(daemon.providerPids().simple, "SIGTERM");
  const { events, turn } = await finishTurn(daemon, id);
  expect(turn.status).toBe("succeeded");
  expect(dataOf(events, "tool.completed")).toMatchObject([{ output: { entry: "drained" } }]);
  expect(effectsOf(daemon, "drained")).toHaveLength(1);
});
