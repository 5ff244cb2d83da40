import { afterAll, describe, expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import {
  type Answer,
  calls,
  chunk,
  events,
  type ModelRequest,
  messagesOf,
  refusal,
  says,
  startModelServer,
} from "../support/model-server.js";
import {
  eventOf,
  finishTurn,
  pendingInteraction,
  startTurn,
  type TurnOptions,
} from "../support/turns.js";

const server = await startModelServer();
afterAll(() => server.close());

const { endpoints } = server;
const entry = (db: string, config: object) => ({
  source: "simple",
  indexeddb: { provider: "main", db },
  config: { endpoints, ...config },
});
const agent = {
  simple: { default: true, config: { endpoints, maxSteps: 3 } },
  hasty: entry("hasty", { stallSeconds: 0.2, maxRetries: 0 }),
  brief: entry("brief", { timeoutSeconds: 0.2 }),
};
const daemon = sharedDaemon({
  sources: { wide: "plugin:test/fixtures/wide-plugin.ts" },
  overlay: { providers: { agent }, plugins: { wide: { source: "./wide" } } },
});

async function start(answers: Answer[], options: TurnOptions = {}) {
  const { id, requests } = server.model(...answers);
  const fields = { model: `chat/${id}`, toolRefs: [{ plugin: "notes" }], ...options };
  return { requests, ...(await startTurn(daemon, "Go", fields)) };
}

async function run(answers: Answer[], options?: TurnOptions) {
  const { id, requests } = await start(answers, options);
  return { requests, ...(await finishTurn(daemon, id)) };
}

const echo = (id: string, text = id) => ({
  id,
  name: "notes_echo",
  arguments: JSON.stringify({ text }),
});
const add = { id: "add", name: "notes_add", arguments: '{"text":"x"}' };
const lastOf = (request: ModelRequest) => messagesOf(request).at(-1);

async function answer(turnId: string, resolution: object) {
  const { id } = await pendingInteraction(daemon, turnId);
  await daemon.client.agent.interactions.resolve(turnId, id, resolution);
  return finishTurn(daemon, turnId);
}

describe("a tool call", () => {
  test.each([
    ["notes_echo", '{"text":7}', /^Error 400: .*"text"/],
    ["notes_echo", "", /^Error 400: .*"text" is required/],
    ["notes_echo", '{"text":"a', /^Error 400: .*not valid JSON/],
    ["notes_echo", '["a"]', /^Error 400: .*not a JSON object/],
    ["notes.nope", "{}", /^Error 404: there is no tool/],
    ["askUser", "{}", /^Error 400: "question"/],
  ])("of %s with %j goes back as a failed result", async (name, input, content) => {
    const call = calls({ id: "a", name, arguments: input });
    const { turn, types, requests } = await run([call, says("Sorry.")]);
    expect(turn).toMatchObject({ status: "succeeded", outputText: "Sorry." });
    expect(types).toContain("tool.failed");
    expect(lastOf(requests[1])).toEqual({
      role: "tool",
      tool_call_id: "a",
      content: expect.stringMatching(content),
    });
  });

  test.each([
    ["fails in the plugin", { approved: true }, 'Error 404: there is no note "nope"'],
    ["is denied", { approved: false, reason: "no" }, "Error 403: The user denied this call: no"],
  ])("that %s goes back as a failed result", async (_, resolution, content) => {
    const call = calls({ id: "a", name: "notes_delete", arguments: '{"id":"nope"}' });
    const { id, requests } = await start([call, says("Sorry.")]);
    expect((await answer(id, resolution)).turn.status).toBe("succeeded");
    expect(lastOf(requests[1])).toMatchObject({ content });
  });

  test("with a huge result has it cut, with a notice", async () => {
    const { requests } = await run([calls(echo("a", "x".repeat(100_000))), says("Long.")]);
    const [kept, notice] = String(lastOf(requests[1]).content).split("\n");
    expect(kept).toHaveLength(32_000);
    expect(notice).toBe("[cut: these are the first 32000 of 100011 characters]");
  });

  test("whose id the model repeats still gets its own result", async () => {
    const { requests } = await run([calls(echo("a", "1")), calls(echo("a", "2")), says("Done.")]);
    const results = messagesOf(requests[2]).filter(({ role }) => role === "tool");
    expect(results.map(({ content }) => content)).toEqual(['{"text":"1"}', '{"text":"2"}']);
    expect(results[0].tool_call_id).not.toBe(results[1].tool_call_id);
  });

  test("of askUser gives the model the person's answer", async () => {
    const ask = calls({ id: "a", name: "askUser", arguments: '{"question":"Which?"}' });
    const { id, requests } = await start([ask, says("Teal.")]);
    await answer(id, { response: "teal" });
    expect(lastOf(requests[1])).toMatchObject({ role: "tool", content: "teal" });
  });

  test("of searchTools makes an unlisted tool callable", async () => {
    const search = calls({ id: "a", name: "searchTools", arguments: '{"query":"tide"}' });
    const { requests } = await run([search, calls({ id: "b", name: "wide_tide" }), says("High.")]);
    const offered = requests.map(({ body }) => JSON.stringify(body.tools).includes("wide_tide"));
    expect(offered).toEqual([false, true, true]);
    expect(lastOf(requests[2])).toMatchObject({ content: '{"read":"The tide table"}' });
  });
});

test("maxSteps fails a turn without running the calls of its last step", async () => {
  const { turn, types, requests } = await run([calls(echo("a"))]);
  expect(turn.status).toBe("failed");
  expect(turn.statusMessage).toContain("raise providers.agent.simple.config.maxSteps");
  expect(requests).toHaveLength(3);
  expect(types.filter((type) => type === "tool.started")).toHaveLength(2);
});

test.each([
  ["hasty", "stallSeconds"],
  ["brief", "timeoutSeconds"],
])("a silent model fails the turn of %s, which names %s", async (provider, setting) => {
  expect((await run([events([], "hang")], { provider })).turn).toMatchObject({
    status: "failed",
    statusMessage: expect.stringContaining(setting),
  });
});

describe("the next request pairs each tool call with its result", () => {
  /** Each message as its role and the ids of the calls that it makes or answers. */
  async function nextRequest(sessionId: string) {
    const { turn, requests } = await run([says("Fine.")], { sessionId });
    expect(turn.status).toBe("succeeded");
    return messagesOf(requests[0]).map(({ role, tool_calls = [], tool_call_id = [] }) =>
      [role, ...tool_calls.map(({ id }) => id), tool_call_id].flat().join(" "),
    );
  }

  test("after a cancel with one of two calls open", async () => {
    const { id, sessionId } = await start([calls(add, echo("b"))]);
    await pendingInteraction(daemon, id);
    await eventOf(daemon, id, "tool.completed");
    await daemon.client.agent.turns.cancel(id);
    expect((await nextRequest(sessionId)).join()).toBe(
      "user,assistant add b,tool add,tool b,assistant,user",
    );
  });

  test("after a cancel while a call was streaming in", async () => {
    const call = { index: 0, id: "a", function: { name: "notes_echo", arguments: '{"te' } };
    const partial = events([chunk({ content: "Let me" }), chunk({ tool_calls: [call] })], "hang");
    const { id, sessionId } = await start([partial]);
    await eventOf(daemon, id, "assistant.delta");
    await daemon.client.agent.turns.cancel(id);
    expect(await nextRequest(sessionId)).toEqual(["user", "assistant", "user"]);
  });

  test.each([
    ["a refusal", refusal(400, "no"), ""],
    ["maxSteps", calls(echo("b")), "assistant b,tool b,"],
  ])("after %s failed the turn", async (_, second, more) => {
    const { turn } = await run([calls(echo("a")), second]);
    expect(turn.status).toBe("failed");
    expect((await nextRequest(turn.sessionId)).join()).toBe(
      `user,assistant a,tool a,${more}assistant,user`,
    );
  });
});

describe("responseSchema", () => {
  const responseSchema = {
    type: "object",
    properties: { count: { type: "integer" } },
    required: ["count"],
  };
  const [good, bad] = [says('{"count":3}'), says('{"count":"three"}')];

  test("leaves the model its tools", async () => {
    const { turn, requests } = await run([calls(echo("a")), good], { responseSchema });
    expect(turn.structuredOutput).toEqual({ count: 3 });
    expect(messagesOf(requests[0])[0].content).toContain(JSON.stringify(responseSchema));
    expect(requests[0].body).not.toHaveProperty("response_format");
  });

  test("has a reply repaired, by saying what is wrong with it", async () => {
    const { turn, requests } = await run([says("Three."), bad, good], { responseSchema });
    expect(turn).toMatchObject({ outputText: '{"count":3}', structuredOutput: { count: 3 } });
    expect(lastOf(requests[1]).content).toContain("not valid JSON");
    expect(lastOf(requests[2]).content).toContain("/count must be integer");
    expect(requests[2].body).toMatchObject({
      tool_choice: "none",
      response_format: { json_schema: { schema: responseSchema } },
    });
  });

  test("fails the turn after two attempts at repair", async () => {
    const { turn, requests } = await run([bad], { responseSchema });
    expect(turn.status).toBe("failed");
    expect(turn.statusMessage).toMatch(/responseSchema.*\/count must be integer/);
    expect(turn).not.toHaveProperty("structuredOutput");
    expect(requests).toHaveLength(3);
  });

  test("does without the response format when the vendor refuses it", async () => {
    const { turn, requests } = await run([bad, refusal(400, "no"), good], { responseSchema });
    expect(turn.structuredOutput).toEqual({ count: 3 });
    expect(requests.map(({ body }) => "response_format" in body)).toEqual([false, true, false]);
  });
});
