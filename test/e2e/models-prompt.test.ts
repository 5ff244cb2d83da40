import { afterAll, describe, expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import {
  type Answer,
  calls,
  type ModelRequest,
  messagesOf,
  refusal,
  says,
  startModelServer,
} from "../support/model-server.js";
import { runTurn, type TurnOptions } from "../support/turns.js";

const server = await startModelServer();
afterAll(() => server.close());
const config = {
  endpoints: server.endpoints,
  contextTokens: 4500,
  approval: "never",
  providerOptions: { temperature: 0.1, topP: 0.1, maxOutputTokens: 100 },
};
const daemon = sharedDaemon({ overlay: { providers: { agent: { simple: { config } } } } });

async function run(text: string, answers: Answer[], options: TurnOptions = {}, prefix = "chat") {
  const { id, requests } = server.model(...answers);
  return { requests, ...(await runTurn(daemon, text, { model: `${prefix}/${id}`, ...options })) };
}

const ok = says("OK.");
const PIXELS = "iVBORw0KGgo=";
const INLINE = `data:image/png;base64,${PIXELS}`;
const LINKED = `${server.url}/cat.png`;
const image = (uri: string) => ({ type: "image_ref", imageRef: { uri } });

describe("all five part types", () => {
  const messages = [
    {
      role: "user",
      parts: [
        { type: "text", text: "Look" },
        { type: "json", json: { a: 1 } },
        image(INLINE),
        image(LINKED),
      ],
    },
    {
      role: "assistant",
      parts: [
        {
          type: "tool_call",
          toolCall: { id: "c", toolId: "notes.echo", arguments: { text: "x" } },
        },
      ],
    },
    {
      role: "tool",
      parts: [{ type: "tool_result", toolResult: { toolCallId: "c", output: { text: "x" } } }],
    },
  ];
  const [name, json] = ["notes_echo", '{"text":"x"}'];
  const texts = [{ text: "Look" }, { text: '{"a":1}' }];

  test.each(
    Object.entries({
      chat: {
        messages: [
          { content: [...texts, { image_url: { url: INLINE } }, { image_url: { url: LINKED } }] },
          { tool_calls: [{ id: "c", function: { name, arguments: json } }] },
          { role: "tool", tool_call_id: "c", content: json },
        ],
      },
      openai: {
        store: false,
        input: [
          { content: [...texts, { image_url: INLINE }, { image_url: LINKED }] },
          { type: "function_call", call_id: "c", name, arguments: json },
          { type: "function_call_output", call_id: "c", output: json },
        ],
      },
      anthropic: {
        messages: [
          { content: [...texts, { source: { data: PIXELS } }, { source: { url: LINKED } }] },
          { content: [{ type: "tool_use", id: "c", name, input: { text: "x" } }] },
          { content: [{ type: "tool_result", tool_use_id: "c", content: json }] },
        ],
      },
    }),
  )("reach %s in its own form", async (prefix, body) => {
    const { requests } = await run("", [refusal(400, "seen")], { messages }, prefix);
    expect(requests).toMatchObject([{ body }]);
  });

  test("are the same in the next turn's history", async () => {
    const first = await run("", [ok], { messages });
    const second = await run("Again", [ok], { sessionId: first.turn.sessionId });
    expect(messagesOf(second.requests[0]).slice(0, 3)).toEqual(messagesOf(first.requests[0]));
  });
});

test("a refused request is repeated without the images of earlier turns", async () => {
  const messages = [{ role: "user", parts: [image(LINKED)] }];
  const { sessionId } = (await run("", [ok], { messages })).turn;
  const { turn, requests } = await run("And?", [refusal(400, "dead link"), ok], { sessionId });
  expect(turn.status).toBe("succeeded");
  expect(requests.map((request) => messagesOf(request)[0].content)).toMatchObject([
    [{ image_url: { url: LINKED } }],
    `[An image that is not shown: ${LINKED}]`,
  ]);
});

test("a turn's options go over the session's, and those over the config's", async () => {
  const { id: sessionId } = await daemon.client.agent.sessions.create({
    providerOptions: { temperature: 0.2, topP: 0.2 },
  });
  const providerOptions = { temperature: 0.3, chat: { reasoningEffort: "low", model: "other" } };
  const { requests } = await run("Hello", [ok], { sessionId, providerOptions });
  expect(requests).toMatchObject([
    { body: { temperature: 0.3, top_p: 0.2, max_tokens: 100, reasoning_effort: "low" } },
  ]);
});

test.each([
  ["openai", (schema: object) => ({ text: { format: { schema } } })],
  ["anthropic", (schema: object) => ({ output_config: { format: { schema } } })],
])("%s gets responseSchema as its response format", async (prefix, body) => {
  const responseSchema = { type: "object", properties: { count: { type: "integer" } } };
  const { requests } = await run("Count", [refusal(401, "seen")], { responseSchema }, prefix);
  expect(requests).toMatchObject([{ body: body(responseSchema) }]);
});

test("with approval set to never, a write waits for nobody", async () => {
  const add = calls({ id: "a", name: "notes_add", arguments: '{"text":"x"}' });
  const { types } = await run("Note it", [add, ok], { toolRefs: [{ plugin: "notes" }] });
  expect(types).toContain("tool.completed");
});

describe("a long session", () => {
  const tooLong = refusal(400, "This model's maximum context length is 2048 tokens");
  const turnsIn = (request: ModelRequest) =>
    messagesOf(request).flatMap(({ content }) => /^turn (\d+)/.exec(String(content))?.[1] ?? []);

  /** Each turn has a tool call and about 1,000 tokens, so that three fit in `contextTokens`. */
  async function sessionOf(turns: number) {
    const { id: sessionId } = await daemon.client.agent.sessions.create();
    for (let at = 1; at <= turns; at++) {
      const rule = at === 1 ? [{ role: "system", text: "Answer in French." }] : [];
      const messages = [...rule, { role: "user", text: `turn ${at} ${"x".repeat(2600)}` }];
      await run("", [calls({ id: `c${at}`, name: "notes_echo", arguments: '{"text":""}' }), ok], {
        sessionId,
        messages,
      });
    }
    return sessionId;
  }

  test("loses its oldest whole turns, keeps their system messages, and says so", async () => {
    const { requests } = await run("turn 6", [ok], { sessionId: await sessionOf(5) });
    expect(turnsIn(requests[0])).toEqual(["3", "4", "5", "6"]);
    const [system, ...rest] = messagesOf(requests[0]);
    expect(system.content).toContain("The first 2 turns of this conversation were left out");
    expect(system.content).toContain("Answer in French.");
    expect(rest.map(({ role }) => role).join()).toBe(
      `${"user,assistant,tool,assistant,".repeat(3)}user`,
    );
  });

  test("is halved while the vendor finds it too long, and then fails the turn", async () => {
    const sessionId = await sessionOf(3);
    const halved = await run("turn 4", [tooLong, ok], { sessionId });
    expect(halved.turn.status).toBe("succeeded");
    expect(halved.requests.map(turnsIn)).toEqual([
      ["1", "2", "3", "4"],
      ["3", "4"],
    ]);
    const { turn, requests } = await run("turn 5", [tooLong], { sessionId });
    expect(turn.statusMessage).toContain("too long for the model even with no history");
    expect(turnsIn(requests.at(-1))).toEqual(["5"]);
  });

  test("never has its running turn cut", async () => {
    const text = "y".repeat(30_000);
    const { requests } = await run(text, [ok], { sessionId: await sessionOf(1) });
    expect(messagesOf(requests[0]).slice(1)).toEqual([{ role: "user", content: text }]);
  });
});
