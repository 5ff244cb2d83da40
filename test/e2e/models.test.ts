import { type ChatCompletionRequest, LLMock } from "@copilotkit/aimock";
import { afterAll, beforeEach, describe, expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { finishTurn, keptText, pendingInteraction, runTurn, startTurn } from "../support/turns.js";

const FORMATS = [
  { format: "OpenAI chat", prefix: "chat", id: "gpt-4.1", path: "/v1/chat/completions" },
  { format: "OpenAI responses", prefix: "openai", id: "gpt-5", path: "/v1/responses" },
  { format: "Anthropic", prefix: "anthropic", id: "claude-sonnet-4-5", path: "/v1/messages" },
  {
    format: "OpenAI-compatible",
    prefix: "local",
    id: "qwen/qwen3:8b",
    path: "/v1/chat/completions",
  },
];

const mock = await LLMock.create({ host: "127.0.0.1", port: 0, chunkSize: 5 });
afterAll(() => mock.stop());
beforeEach(() => mock.clearFixtures().clearRequests());

const baseUrl = `${mock.url}/v1`;
const config = {
  systemPrompt: "Be brief.",
  openaiApiKey: "dummy-openai",
  anthropicApiKey: "dummy-anthropic",
  endpoints: {
    chat: { api: "openai", baseUrl, apiKey: "dummy-chat" },
    openai: { baseUrl },
    anthropic: { baseUrl: mock.url },
    local: { api: "openai-compatible", baseUrl },
  },
  defaultModel: "my-local",
  aliases: Object.fromEntries(FORMATS.map(({ prefix, id }) => [`my-${prefix}`, `${prefix}/${id}`])),
};
const daemon = sharedDaemon({ overlay: { providers: { agent: { simple: { config } } } } });

/** Gives the replies in order, and collects the requests, which aimock turns into chat's form. */
function replies(...list: object[]): ChatCompletionRequest[] {
  const requests: ChatCompletionRequest[] = [];
  mock.on({ predicate: () => true }, (request) => list[requests.push(request) - 1]);
  return requests;
}

const echo = (id: string, text: string) => ({
  id,
  name: "notes_echo",
  arguments: JSON.stringify({ text }),
});
const usage = (input: number, output: number) => ({
  prompt_tokens: input,
  completion_tokens: output,
  input_tokens: input,
  output_tokens: output,
});
const resultsIn = ({ messages }: ChatCompletionRequest) =>
  messages.filter(({ role }) => role === "tool").map((m) => [m.tool_call_id, m.content]);

describe.each(FORMATS)("$format", ({ prefix, id, path }) => {
  const model = `${prefix}/${id}`;

  test("streams text", async () => {
    const content = "Grüße from a stand-in, in several pieces.";
    const requests = replies({ content });
    const { turn, events, types } = await runTurn(daemon, "Hello", { model });
    expect(turn).toMatchObject({ status: "succeeded", model, outputText: content });
    expect(keptText(events)).toBe(content);
    expect(types.filter((type) => type === "assistant.delta").length).toBeGreaterThan(1);
    expect(mock.getRequests()).toMatchObject([{ path }]);
    expect(requests).toMatchObject([
      { model: id, stream: true, messages: [{ content: "Be brief." }, { content: "Hello" }] },
    ]);
  });

  test("calls a plugin's tool once it is approved, and gets the result", async () => {
    const text = `a note by ${prefix}`;
    const requests = replies(
      { toolCalls: [{ id: "call_a", name: "notes_add", arguments: JSON.stringify({ text }) }] },
      { toolCalls: [{ id: "call_b", name: "notes_list", arguments: "{}" }] },
      { content: "Noted." },
    );
    const started = await startTurn(daemon, "Note it", { model, toolRefs: [{ plugin: "notes" }] });
    const approval = await pendingInteraction(daemon, started.id);
    expect(requests).toHaveLength(1);
    await daemon.client.agent.interactions.resolve(started.id, approval.id, { approved: true });
    const { turn } = await finishTurn(daemon, started.id);
    expect(turn).toMatchObject({ status: "succeeded", outputText: "Noted." });
    expect(requests[0].tools.find((tool) => tool.function.name === "notes_add")).toMatchObject({
      function: { parameters: { type: "object", required: ["text"] } },
    });
    expect(resultsIn(requests[2])).toEqual([
      ["call_a", expect.stringContaining(text)],
      ["call_b", expect.stringMatching(`^{"notes":.*${text}`)],
    ]);
  });

  test("makes parallel calls", async () => {
    const requests = replies(
      { content: "Both.", toolCalls: [echo("call_a", "one"), echo("call_b", "two")] },
      { content: "Done." },
    );
    const { turn, types } = await runTurn(daemon, "Echo twice", { model });
    expect(turn).toMatchObject({ status: "succeeded", outputText: "Done." });
    expect(types.filter((type) => type.startsWith("tool."))).toEqual([
      "tool.started",
      "tool.started",
      "tool.completed",
      "tool.completed",
    ]);
    expect(resultsIn(requests[1])).toEqual([
      ["call_a", '{"text":"one"}'],
      ["call_b", '{"text":"two"}'],
    ]);
  });

  test("streams reasoning apart from the reply", async () => {
    const reasoning = "Six sevens are forty-two.";
    replies({ reasoning, content: "42" });
    const { turn, events } = await runTurn(daemon, "6 x 7?", { model });
    const thoughts = events.filter(({ type }) => type === "reasoning.delta");
    expect(thoughts.map(({ data }) => data.text).join("")).toBe(reasoning);
    expect(turn.outputText).toBe("42");
  });

  test("adds up the tokens of each turn", async () => {
    replies(
      { toolCalls: [echo("call_a", "one")], usage: usage(100, 7) },
      { content: "Done.", usage: usage(120, 3) },
      { content: "Again.", usage: usage(150, 2) },
    );
    const { turn, events } = await runTurn(daemon, "Echo", { model });
    expect(turn.usage).toEqual({ inputTokens: 220, outputTokens: 10 });
    expect(events.at(-1).data).toEqual({ usage: { input_tokens: 220, output_tokens: 10 } });
    const next = await runTurn(daemon, "More", { model, sessionId: turn.sessionId });
    expect(next.turn.usage).toEqual({ inputTokens: 150, outputTokens: 2 });
  });

  test("is reached by the alias that a session names", async () => {
    const requests = replies({ content: "Hi." });
    const session = await daemon.client.agent.sessions.create({ model: `my-${prefix}` });
    const { turn } = await runTurn(daemon, "Hello", { sessionId: session.id });
    expect(turn.outputText).toBe("Hi.");
    expect(requests).toMatchObject([{ model: id }]);
    expect(mock.getRequests()).toMatchObject([{ path }]);
  });

  test("sees the first turn in the second", async () => {
    const requests = replies(
      { toolCalls: [echo("call_a", "teal")] },
      { content: "Teal it is." },
      { content: "Teal." },
    );
    const { sessionId } = (await runTurn(daemon, "I like teal", { model })).turn;
    await runTurn(daemon, "What do I like?", { model, sessionId });
    expect(requests[2].messages.slice(1)).toMatchObject([
      { role: "user", content: "I like teal" },
      { role: "assistant", tool_calls: [{ id: "call_a", function: { name: "notes_echo" } }] },
      { role: "tool", tool_call_id: "call_a", content: '{"text":"teal"}' },
      { role: "assistant", content: "Teal it is." },
      { role: "user", content: "What do I like?" },
    ]);
  });

  test("gives structured output", async () => {
    replies({ content: '{"count":3}' });
    const responseSchema = { type: "object", properties: { count: { type: "integer" } } };
    const { turn } = await runTurn(daemon, "Count", { model, responseSchema });
    expect(turn).toMatchObject({ status: "succeeded", structuredOutput: { count: 3 } });
  });
});

test("a turn that names no model gets defaultModel", async () => {
  const requests = replies({ content: "Hi." });
  expect((await runTurn(daemon, "Hello")).turn.outputText).toBe("Hi.");
  expect(requests).toMatchObject([{ model: "qwen/qwen3:8b" }]);
});

test("a session changes format between turns, and keeps its tool calls", async () => {
  const requests = replies(
    ...FORMATS.flatMap(({ prefix }) => [
      { reasoning: "Echo it.", toolCalls: [echo("call_same", prefix)] },
      { content: "Done." },
    ]),
  );
  const { id: sessionId } = await daemon.client.agent.sessions.create();
  for (const { prefix } of FORMATS)
    await runTurn(daemon, "Echo", { sessionId, model: `my-${prefix}` });
  const results = new Map(resultsIn(requests.at(-1)));
  expect([...results.values()]).toEqual(FORMATS.map(({ prefix }) => `{"text":"${prefix}"}`));
});
