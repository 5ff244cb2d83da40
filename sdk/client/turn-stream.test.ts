import { expect, it } from "vitest";
import {
  type Answer,
  eventStream,
  inOrder,
  json,
  problem,
  startCannedApi,
} from "../../test/support/canned-api.js";
import { createClient, type StreamOptions } from "./index.js";

const delta = (seq: number) => ({ seq, type: "assistant.delta" });
const completed = (seq: number) => ({ seq, type: "turn.completed" });

async function seqsFrom(url: string, options?: StreamOptions): Promise<number[]> {
  const seqs: number[] = [];
  for await (const { seq } of createClient({ url }).agent.turns.stream("t", options)) {
    seqs.push(seq);
  }
  return seqs;
}

async function serve(...answers: Answer[]) {
  const api = await startCannedApi(inOrder(...answers));
  const paths = () => api.requests.map(({ url }) => url.replace("/api/v1/agent/turns/", ""));
  return { ...api, paths };
}

it("ends at a terminal event, though the connection stays open", async () => {
  const { url } = await serve(eventStream([": hello\n\n", delta(1), completed(2)], "stay"));
  expect(await seqsFrom(url)).toEqual([1, 2]);
});

it("ends at the end comment without another request", async () => {
  const { url, paths } = await serve(eventStream([delta(4), ": end\n\n"]));
  expect(await seqsFrom(url, { after: 3, until: "blocked_or_terminal" })).toEqual([4]);
  expect(paths()).toEqual(["t/events/stream?after=3&until=blocked_or_terminal"]);
});

it("resumes after a cut in mid-event and a 503, and yields nothing twice", async () => {
  const { url, paths } = await serve(
    eventStream([delta(1), delta(2), 'data: {"seq":3,'], "cut"),
    problem(503, "unavailable", "starting"),
    eventStream([delta(1), delta(2), delta(3), completed(4)]),
  );
  const attempts: number[] = [];
  const seqs = await seqsFrom(url, { onReconnect: (_, attempt) => attempts.push(attempt) });
  expect(seqs).toEqual([1, 2, 3, 4]);
  expect(attempts).toEqual([1, 2]);
  expect(paths().at(-1)).toBe("t/events/stream?after=2");
});

it("replaces a connection that has gone silent", async () => {
  const { url } = await serve(
    eventStream([delta(1)], "stay"),
    eventStream([delta(1), completed(2)]),
  );
  expect(await seqsFrom(url, { idleTimeoutMs: 200 })).toEqual([1, 2]);
});

it("waits for a daemon that is not listening yet", async () => {
  const { url, port, stop } = await serve();
  await stop();
  const onReconnect = (_error: unknown, attempt: number) => {
    if (attempt === 1) void startCannedApi(eventStream([completed(1)]), port);
  };
  expect(await seqsFrom(url, { onReconnect })).toEqual([1]);
});

it("reconnects when a stream closes while the turn runs", async () => {
  const { url } = await serve(
    eventStream([delta(1)]),
    json({ status: "running" }),
    eventStream([completed(2)]),
  );
  expect(await seqsFrom(url)).toEqual([1, 2]);
});

it.each([
  ["succeeded", "terminal"],
  ["waiting_for_input", "blocked_or_terminal"],
] as const)("reads what it missed when a stream closes on a %s turn", async (status, until) => {
  const { url } = await serve(
    eventStream([delta(1)]),
    json({ status }),
    json([delta(2)]),
    json([]),
  );
  expect(await seqsFrom(url, { until })).toEqual([1, 2]);
});

it("gives up with the last error after a long outage", async () => {
  const { url } = await serve(problem(503, "unavailable", "still starting"));
  await expect(seqsFrom(url, { reconnectTimeoutMs: 100 })).rejects.toThrow("still starting");
});

it.each([
  [problem(404, "not_found", "no turn"), "no turn"],
  [json({}), "an event stream"],
  [eventStream(["data: nonsense\n\n"]), "a turn event"],
  [eventStream([`data: ${"x".repeat(33 * 2 ** 20)}`], "stay"), "an event is over"],
])("does not retry what cannot get better (%#)", async (answer, message) => {
  const { url, requests } = await serve(answer);
  await expect(seqsFrom(url)).rejects.toThrow(message);
  expect(requests).toHaveLength(1);
});

it("is canceled by its signal while it backs off", async () => {
  const { url } = await serve(problem(503, "unavailable", "starting"));
  const caller = new AbortController();
  const seqs = seqsFrom(url, { signal: caller.signal, onReconnect: () => caller.abort() });
  await expect(seqs).rejects.toMatchObject({ code: "canceled" });
});

it("closes the connection when the reader leaves", async () => {
  let closed = false;
  const { url } = await serve((response) => {
    response.on("close", () => {
      closed = true;
    });
    eventStream([delta(1)], "stay")(response);
  });
  for await (const _ of createClient({ url }).agent.turns.stream("t")) break;
  await expect.poll(() => closed).toBe(true);
});

it("gives up at once when told to wait longer than its patience", async () => {
  const { url, requests } = await serve(json({}, 429, { "retry-after": "3600" }));
  await expect(seqsFrom(url)).rejects.toMatchObject({ status: 429, retryAfterMs: 3_600_000 });
  expect(requests).toHaveLength(1);
});
