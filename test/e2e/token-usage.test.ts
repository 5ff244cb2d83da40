import { afterAll, expect, test } from "vitest";
import { crash } from "../support/crashes.js";
import { sharedDaemon } from "../support/daemon.js";
import { send } from "../support/http.js";
import { chunk, events, refusal, startModelServer } from "../support/model-server.js";
import { OtlpReceiver } from "../support/otlp-receiver.js";
import { finishTurn, pendingInteraction, runTurn, startTurn } from "../support/turns.js";

const [server, receiver] = await Promise.all([
  startModelServer(),
  new OtlpReceiver("grpc").start(),
]);
afterAll(() => {
  server.close();
  receiver.close();
});
const daemon = sharedDaemon({
  overlay: {
    providers: {
      agent: { simple: { config: { endpoints: server.endpoints } } },
      telemetry: receiver.entries({ logs: { exporter: "stdout" } }),
    },
  },
});

const using = (prompt_tokens: number, completion_tokens: number, ...frames: object[]) =>
  events([...frames, { choices: [], usage: { prompt_tokens, completion_tokens } }]);
const add = { index: 0, id: "a", function: { name: "notes_add", arguments: '{"text":"x"}' } };
const CALL = using(100, 7, chunk({ tool_calls: [add] }), chunk({}, "tool_calls"));
const REPLY = using(130, 2, chunk({ content: "Done" }), chunk({}, "stop"));

/** The count and the sum of a model's input tokens, and then of its output tokens. */
async function scraped(model: string) {
  const { text } = await send(daemon, "/metrics");
  return ["input", "output"].flatMap((type) =>
    ["count", "sum"].map((part) => {
      const labels = `gen_ai_operation_name="chat",gen_ai_provider_name="chat",gen_ai_request_model="${model}",gen_ai_token_type="${type}"`;
      const line = new RegExp(`^gen_ai_client_token_usage_${part}\\{${labels}.*\\} (\\d+)$`, "m");
      return Number(line.exec(text)?.[1] ?? 0);
    }),
  );
}

test("a turn that nobody reads is counted, and reading it counts nothing", async () => {
  const { id: model } = server.model(refusal(500, "try again"), REPLY);
  const turn = await startTurn(daemon, "Go", { model: `chat/${model}` });
  await expect.poll(() => scraped(model)).toEqual([1, 130, 1, 2]);
  await finishTurn(daemon, turn.id);
  await runTurn(daemon, "scenario:text");
  expect(await scraped(model)).toEqual([1, 130, 1, 2]);
  expect((await send(daemon, "/metrics")).text).not.toContain("scripted");
});

test("a step that is replayed after a crash counts once, and is one span of the turn", async () => {
  const { id: model } = server.model(CALL, REPLY);
  const fields = { model: `chat/${model}`, toolRefs: [{ plugin: "notes" }] };
  const { id } = await startTurn(daemon, "Go", fields);
  const asked = await pendingInteraction(daemon, id);
  await expect.poll(() => scraped(model)).toEqual([1, 100, 1, 7]);
  await crash(daemon, "simple");
  await daemon.client.agent.interactions.resolve(id, asked.id, { approved: true });
  const { turn } = await finishTurn(daemon, id);
  expect(turn.usage).toEqual({ inputTokens: 230, outputTokens: 9 });
  await expect.poll(() => scraped(model)).toEqual([2, 230, 2, 9]);

  const spans = () => receiver.spans().filter(({ name }) => name === `chat ${model}`);
  await expect.poll(spans).toMatchObject([
    { kind: "client", attributes: { "gen_ai.usage.input_tokens": 100 } },
    { kind: "client", attributes: { "gen_ai.usage.output_tokens": 2 } },
  ]);
  const paths = receiver.paths(spans()[0].traceId).filter((path) => /^chat/.test(path.at(-1)));
  const path = [expect.stringMatching(/turns$/), expect.stringMatching(/CreateTurn$/)];
  expect(paths).toEqual(Array(2).fill([...path, `chat ${model}`]));
});

test("stopping sends the totals", async () => {
  const { id: model } = server.model(REPLY);
  await runTurn(daemon, "Go", { model: `chat/${model}` });
  await expect.poll(() => scraped(model)).toEqual([1, 130, 1, 2]);
  await daemon.stop();
  const points = receiver
    .points("gen_ai.client.token.usage")
    .filter(({ attributes }) => attributes["gen_ai.request.model"] === model);
  expect(points).toMatchObject([
    { unit: "{token}", value: 130 },
    { unit: "{token}", value: 2 },
  ]);
});
