import { afterAll, describe, expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import {
  type Answer,
  calls,
  chunk,
  events,
  messagesOf,
  refusal,
  says,
  startModelServer,
} from "../support/model-server.js";
import {
  eventOf,
  finishTurn,
  keptText,
  pendingInteraction,
  runTurn,
  startTurn,
} from "../support/turns.js";

const CONFIG = "providers.agent.simple.config";
const VENDORS = [
  { prefix: "chat", key: "dummy-key-of-chat", setting: "endpoints.chat.apiKey" },
  { prefix: "openai", key: "dummy-key-of-openai", setting: "openaiApiKey" },
  { prefix: "anthropic", key: "dummy-key-of-anthropic", setting: "anthropicApiKey" },
];

const server = await startModelServer();
afterAll(() => server.close());
const config = {
  maxRetries: 2,
  approval: "always",
  openaiApiKey: VENDORS[1].key,
  anthropicApiKey: VENDORS[2].key,
  endpoints: {
    ...server.endpoints,
    chat: { ...server.endpoints.chat, apiKey: VENDORS[0].key },
    keyless: server.endpoints.chat,
  },
  aliases: { gone: "chat/retired" },
};
const daemon = sharedDaemon({ overlay: { providers: { agent: { simple: { config } } } } });

async function run(prefix: string, ...answers: Answer[]) {
  const { id, requests } = server.model(...answers);
  return { requests, ...(await runTurn(daemon, "Hello", { model: `${prefix}/${id}` })) };
}

const hangUp: Answer = (response) => response.destroy();

describe("a passing fault", () => {
  test.each([
    ["a 429", refusal(429, "slow down", { "retry-after": "0" })],
    ["a 500", refusal(500, "oops")],
    ["a 529", refusal(529, "overloaded")],
    ["a lost connection", hangUp],
    ["an error within the stream", events([{ error: { message: "overloaded" } }])],
  ])("%s is retried with the same request", async (_, fault) => {
    const { turn, requests } = await run("chat", fault, says("Hi."));
    expect(turn).toMatchObject({ status: "succeeded", outputText: "Hi." });
    expect(requests).toHaveLength(2);
    expect(requests[1].body).toEqual(requests[0].body);
  });

  test("withdraws the text of a reply that broke off", async () => {
    const broken = events([chunk({ content: "Half a" })]);
    const result = await run("chat", broken, says("Whole."));
    expect(result.types).toContain("turn.resumed");
    expect(keptText(result.events)).toBe("Whole.");
    expect(result.turn.outputText).toBe("Whole.");
  });

  test("waits out Retry-After while another turn uses up its retries, and can be canceled", async () => {
    const patient = server.model(refusal(429, "slow down", { "retry-after": "120" }));
    const { id } = await startTurn(daemon, "Hello", { model: `chat/${patient.id}` });
    await expect.poll(() => patient.requests).toHaveLength(1);
    expect((await run("chat", refusal(429, "slow down"))).requests).toHaveLength(3);
    await daemon.client.agent.turns.cancel(id);
    expect((await finishTurn(daemon, id)).turn.status).toBe("canceled");
    expect(patient.requests).toHaveLength(1);
  });
});

describe.each(VENDORS)("with $prefix", ({ prefix, key, setting }) => {
  test("retries end at maxRetries", async () => {
    const { turn, requests } = await run(prefix, refusal(503, "overloaded"));
    expect(turn.status).toBe("failed");
    expect(turn.statusMessage).toContain("HTTP 503: overloaded (tried 3 times)");
    expect(requests).toHaveLength(3);
  });

  test("a Retry-After of an hour fails the turn", async () => {
    const { turn, requests } = await run(prefix, refusal(429, "later", { "retry-after": "3600" }));
    expect(turn.statusMessage).toContain("try again in 3600 s");
    expect(requests).toHaveLength(1);
  });

  test.each([
    [401, `check ${CONFIG}.${setting}`],
    [403, `${CONFIG}.${setting}`],
    [400, "HTTP 400: Bad key [key]"],
  ])(
    "a %i fails the turn at once, and the key that it quotes shows nowhere",
    async (status, advice) => {
      const { requests, ...result } = await run(prefix, refusal(status, `Bad key ${key}`));
      expect(result.turn.status).toBe("failed");
      expect(result.turn.statusMessage).toContain(advice);
      expect(requests).toHaveLength(1);
      const { authorization, "x-api-key": apiKey } = requests[0].headers;
      expect(apiKey ?? authorization).toContain(key);
      expect(JSON.stringify([result, daemon.logs(), daemon.stderr])).not.toContain(key);
    },
  );

  test("a model that the server lacks names where it was chosen", async () => {
    const { turn } = await runTurn(daemon, "Hello", { model: `${prefix}/nope` });
    expect(turn.status).toBe("failed");
    expect(turn.statusMessage).toContain(
      `check the "model" of the session or turn and ${CONFIG}.endpoints.${prefix}.baseUrl`,
    );
  });

  test("a redirect is not followed", async () => {
    const moved = refusal(307, "moved", { location: `${server.url}/elsewhere` });
    const { turn, requests } = await run(prefix, moved);
    expect(turn.statusMessage).toContain(`${CONFIG}.endpoints.${prefix}.baseUrl`);
    expect(requests).toHaveLength(1);
  });

  test.each([
    ["before the headers", () => {}],
    ["within the stream", events([], "hang")],
  ])("a cancel %s closes the request", async (_, silence) => {
    const { id, requests } = server.model(silence);
    const turn = await startTurn(daemon, "Hello", { model: `${prefix}/${id}` });
    await expect.poll(() => requests).toHaveLength(1);
    await daemon.client.agent.turns.cancel(turn.id);
    await requests[0].closed;
    expect((await finishTurn(daemon, turn.id)).turn.status).toBe("canceled");
    expect(requests).toHaveLength(1);
  });
});

test.each([
  ["gone", `check ${CONFIG}.aliases.gone`],
  ["nope/model", `add ${CONFIG}.endpoints.nope`],
  ["nope", `add it to ${CONFIG}.aliases`],
])("the unknown model %s names the setting to fix", async (model, advice) => {
  expect((await runTurn(daemon, "Hello", { model })).turn).toMatchObject({
    status: "failed",
    statusMessage: expect.stringContaining(advice),
  });
});

test("an endpoint without a key is sent none, and a 401 asks for one", async () => {
  const { turn, requests } = await run("keyless", refusal(401, "who are you?"));
  expect(requests[0].headers).not.toHaveProperty("authorization");
  expect(turn.statusMessage).toContain(`set ${CONFIG}.endpoints.keyless.apiKey`);
});

test("a reply that the vendor cut off is kept, unless it is empty", async () => {
  const cut = await run("chat", events([chunk({ content: "Once upon" }, "length")]));
  expect(cut.turn).toMatchObject({ status: "succeeded", outputText: "Once upon" });
  expect(cut.types).toContain("reply.truncated");
  const empty = await run("chat", events([chunk({}, "length")]));
  expect(empty.turn.statusMessage).toContain("raise providerOptions.maxOutputTokens");
});

test.each([
  ["2000000 characters", () => says("x".repeat(2_000_001))],
  [
    "256 parts",
    () => calls(...Array.from({ length: 257 }, (_, at) => ({ id: `c${at}`, name: "notes_list" }))),
  ],
])("a reply of over %s fails the turn", async (limit, answer) => {
  const { turn, types } = await run("chat", answer());
  expect(turn).toMatchObject({ status: "failed", statusMessage: expect.stringContaining(limit) });
  expect(types).not.toContain("tool.started");
});

test("after a crash, a turn repeats only the model call that was under way", async () => {
  const { id, requests } = server.model(
    calls({ id: "a", name: "notes_list" }),
    events([chunk({ content: "Half a" })], "hang"),
    says("Whole."),
  );
  const turn = await startTurn(daemon, "Hello", { model: `chat/${id}` });
  const approval = await pendingInteraction(daemon, turn.id);
  await daemon.client.agent.interactions.resolve(turn.id, approval.id, { approved: true });
  await eventOf(daemon, turn.id, "assistant.delta");
  process.kill(daemon.providerPids().simple, "SIGKILL");
  const result = await finishTurn(daemon, turn.id);
  expect(keptText(result.events)).toBe("Whole.");
  expect(result.types.filter((type) => type === "tool.started")).toHaveLength(1);
  expect(requests).toHaveLength(3);
  expect(messagesOf(requests[2])).toEqual(messagesOf(requests[1]));
});
