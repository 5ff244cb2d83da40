import { describe, expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { finishTurn, pendingInteraction, runTurn, startTurn } from "../support/turns.js";

const invokes = [
  { plugin: "notes", operation: "echo" },
  { plugin: "notes", operation: "add" },
  { plugin: "lead" },
];
const daemon = sharedDaemon({
  overlay: { plugins: { lead: { source: "./caller", invokes }, lone: { source: "./caller" } } },
  sources: { caller: "plugin:test/fixtures/delegating-plugin.ts" },
});

/** The SDK's clients, as the plugin `name` has them. */
function inside(name: string, token?: string) {
  const client = (client: string) =>
    new Proxy(
      {},
      {
        get:
          (_, method) =>
          async (...args) =>
            (await daemon.client.plugins.invoke(name, "use", { client, method, args, token })).body
              .result,
      },
    );
  return { plugins: client("plugins"), agents: client("agents") };
}

const { plugins, agents } = inside("lead");
const echo = { plugin: "notes", operation: "echo", input: { text: "hi" } };
const refusedWith = (call, code, message) =>
  expect(call).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
const saying = (text, fields = {}) => ({ messages: [{ role: "user", text }], ...fields });

describe("PluginInvoker", () => {
  test("calls as the original caller, one level deeper in the same request", async () => {
    const { body } = await plugins.invoke({ plugin: "lead", operation: "whoami" });
    expect(body.subject.id).toBe("user:local");
    const audits = () => daemon.logs().filter(({ msg }) => msg === "audit");
    await expect.poll(audits).toMatchObject([
      { operation: "whoami", depth: 1, source: "http", subject_id: "user:local" },
      { operation: "use", depth: 0 },
    ]);
    expect(audits()[0].request_id).toBe(audits()[1].request_id);
  });

  test("gives an operation's failure as a result, and checks the input", async () => {
    expect(await plugins.invoke(echo)).toEqual({
      status: 200,
      body: { text: "hi" },
      text: '{"text":"hi"}',
    });
    const failing = {
      client: "plugins",
      method: "invoke",
      args: [{ plugin: "x", operation: "y" }],
    };
    expect(
      await plugins.invoke({ plugin: "lead", operation: "use", input: failing }),
    ).toMatchObject({ status: 403 });
    await refusedWith(
      plugins.invoke({ ...echo, input: {} }),
      "invalid_argument",
      /"text" is required/,
    );
  });

  test("refuses what is outside invokes", async () => {
    await refusedWith(
      plugins.invoke({ plugin: "notes", operation: "list" }),
      "permission_denied",
      /notes\.list.*plugins\.lead\.invokes/,
    );
    await refusedWith(
      inside("lone").plugins.invoke(echo),
      "permission_denied",
      /plugins\.lone\.invokes/,
    );
  });

  test("stops a plugin that calls itself", async () => {
    const { body } = await daemon.client.plugins
      .invoke("lead", "recurse")
      .catch((error) => ({ body: error }));
    expect(body.message ?? body.detail).toMatch(/passed through 5 plugins/);
  });

  test("a call's token ends with the call", async () => {
    const { invocationToken } = (await daemon.client.plugins.invoke("lead", "whoami")).body;
    for (const token of [invocationToken, "", "e30.x"])
      await refusedWith(
        inside("lead", token).plugins.invoke(echo),
        "unauthenticated",
        /not valid or has ended/,
      );
  });

  test("an exchanged token serves only its plugin, within its grants and its time", async () => {
    const exchange = async (from, limits) => (await from.exchange(limits)).invocationToken;
    const token = await exchange(plugins, { only: [{ plugin: "notes", operation: "echo" }] });
    const narrow = inside("lead", token).plugins;
    expect(await narrow.invoke(echo)).toMatchObject({ status: 200 });
    await refusedWith(
      narrow.invoke({ ...echo, operation: "add" }),
      "permission_denied",
      /notes\.add/,
    );
    await refusedWith(
      narrow.exchange({ only: [{ plugin: "lead" }] }),
      "permission_denied",
      /lead\.\*/,
    );
    await refusedWith(
      plugins.exchange({ only: [{ plugin: "notes" }] }),
      "permission_denied",
      /notes\.\*/,
    );
    await refusedWith(plugins.exchange({ ttlSeconds: 1e6 }), "invalid_argument", /86400/);
    await refusedWith(inside("lone", token).plugins.invoke(echo), "unauthenticated", /not valid/);

    const brief = await exchange(plugins, { ttlSeconds: 3 });
    const child = await exchange(inside("lead", brief).plugins, { ttlSeconds: 3600 });
    await expect
      .poll(
        () =>
          inside("lead", child)
            .plugins.invoke(echo)
            .catch(({ code }) => code),
        { interval: 250 },
      )
      .toBe("unauthenticated");
  });
});

describe("AgentManagerHost", () => {
  test("runs turns that the caller owns, and sees them as HTTP does", async () => {
    const http = daemon.client.agent;
    const request = { clientRef: "thread-1", metadata: { a: [1] }, idempotencyKey: "once" };
    const session = await agents.createSession(request);
    expect(await agents.createSession(request)).toEqual(await http.sessions.get(session.id));
    const { id } = await agents.createTurn(session.id, saying('call notes.echo {"text":"hi"}'));

    const turn = await agents.waitForTurn(id);
    expect(turn).toMatchObject({
      status: "succeeded",
      outputText: 'notes.echo returned: {"text":"hi"}',
    });
    expect(turn).toEqual(await http.turns.get(id));
    expect(await agents.listTurns(session.id, { status: "succeeded" })).toEqual([turn]);
    expect(await agents.listEvents(id, { after: 1, limit: 2 })).toEqual(
      (await http.turns.events(id, { after: 1, limit: 2 })).items,
    );
    await agents.updateSession(session.id, { state: "archived" });
    expect(await agents.listSessions({ state: "archived" })).toEqual([
      await agents.getSession(session.id),
    ]);
  });

  test("gives a turn no tool outside invokes", async () => {
    const { id } = await agents.createSession({});
    const outputOf = async (...request) =>
      (await agents.waitForTurn((await agents.createTurn(id, saying(...request))).id)).outputText;
    expect(await outputOf("call notes.list")).toMatch(/has no tool notes\.list/);
    expect(await outputOf("call notes.echo", { toolSource: "explicit" })).toMatch(/has no tool/);
    for (const ref of [{ plugin: "notes" }, { plugin: "notes", operation: "delete" }])
      await refusedWith(
        agents.createTurn(id, saying("x", { toolRefs: [ref] })),
        "permission_denied",
        /invokes/,
      );
  });

  test("approves only a tool that the plugin may call itself", async () => {
    const waiting = async (operation, json) => {
      const turn = await startTurn(daemon, `call notes.${operation} ${json}`, {
        toolRefs: [{ plugin: "notes" }],
      });
      const asked = await pendingInteraction(daemon, turn.id);
      expect(await agents.listInteractions(turn.id)).toEqual([asked]);
      return [turn.id, asked.id];
    };
    const adding = await waiting("add", '{"text":"x"}');
    expect(await agents.resolveInteraction(...adding, { approved: true })).toMatchObject({
      state: "resolved",
    });
    expect((await finishTurn(daemon, adding[0])).turn.outputText).toMatch(/notes\.add returned/);

    const deleting = await waiting("delete", '{"id":"x"}');
    await refusedWith(
      agents.resolveInteraction(...deleting, { approved: true }),
      "permission_denied",
      /notes\.delete/,
    );
    expect(await agents.cancelTurn(deleting[0], { reason: "no" })).toMatchObject({
      status: "canceled",
      statusMessage: "no",
    });
  });

  test("refuses bad input as HTTP does", async () => {
    const { id } = await agents.createSession({});
    await refusedWith(agents.createTurn(id, { messages: [] }), "invalid_argument", /"messages"/);
    await refusedWith(
      agents.createTurn(id, { messages: [{ role: "boss", text: "x" }] }),
      "invalid_argument",
      /messages\[0\]\.role/,
    );
    await refusedWith(agents.listSessions({ limit: -1 }), "invalid_argument", /"limit"/);
    await refusedWith(agents.getTurn("nope"), "not_found", /no turn "nope"/);
  });
});

describe("the sessions plugin", () => {
  const sessions = async (operation, input) =>
    (await daemon.client.plugins.invoke("sessions", operation, input)).body;

  test("lists, peeks at and exports the caller's conversations", async () => {
    const { sessionId } = (await runTurn(daemon, "the first words")).turn;
    await runTurn(daemon, "the last words", { sessionId });
    const page = await sessions("list", { limit: 1 });
    expect(page.sessions).toMatchObject([{ id: sessionId }]);
    expect((await sessions("list", { limit: 1, cursor: page.nextCursor })).sessions[0].id).not.toBe(
      sessionId,
    );
    expect(await sessions("peek", { sessionId, turns: 1 })).toMatchObject({
      truncated: true,
      turns: [{ messages: [{ text: "the last words" }, { role: "assistant" }] }],
    });
    expect(await sessions("export", { sessionId })).toEqual(
      await daemon.client.agent.sessions.transcript(sessionId),
    );
    expect((await sessions("export", { sessionId, format: "markdown" })).markdown).toMatch(
      /first words[\s\S]*last words/,
    );
    await refusedWith(sessions("peek", { sessionId: "nope" }), "not_found", /no session "nope"/);
  });

  test("is among an agent's default tools", async () => {
    const { sessionId } = (await runTurn(daemon, "the code word is quince")).turn;
    const { turn } = await runTurn(daemon, `call sessions.peek ${JSON.stringify({ sessionId })}`);
    expect(turn.outputText).toContain("the code word is quince");
  });
});

test("an exchanged token outlasts a restart, but not a narrower invokes", async () => {
  const later = inside("lead", (await plugins.exchange({})).invocationToken).plugins;
  const lead = { source: "./caller", invokes: invokes.slice(0, 1) };
  await daemon.restart("SIGTERM", { overlay: { plugins: { lead } } });
  expect(await later.invoke(echo)).toMatchObject({ status: 200 });
  await refusedWith(later.invoke({ ...echo, operation: "add" }), "permission_denied", /notes\.add/);
});
