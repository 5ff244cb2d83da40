import { request } from "node:http";
import { afterAll, describe, expect, test } from "vitest";
import { crash } from "../support/crashes.js";
import { sharedDaemon } from "../support/daemon.js";
import { send } from "../support/http.js";
import { OtlpReceiver, PROTOCOLS } from "../support/otlp-receiver.js";
import { expectPath, newTrace } from "../support/traces.js";
import { finishTurn, pendingInteraction, startTurn } from "../support/turns.js";

const KEY = "collector-key-7f3a";
const INVOKE = "gestaltd: GET /api/v1/:plugin/:operation";
const TURN = ["gestaltd: POST /api/v1/agent/sessions/:sessionId/turns", "CreateTurn"];
const TOOL = ["ExecuteTool", "broker.invoke", "Execute"];
const NESTED = ["Invoke", "broker.invoke", "Execute"];

describe.each(PROTOCOLS)("over %s", async (protocol) => {
  const receiver = await new OtlpReceiver(protocol).start();
  afterAll(() => receiver.close());
  const daemon = sharedDaemon({
    sources: {
      lead: "plugin:test/fixtures/delegating-plugin.ts",
      polled: "agent:test/fixtures/polled-agent.ts",
    },
    overlay: {
      server: { limits: { healthCheckInterval: "20ms" } },
      providers: {
        telemetry: receiver.entries({
          serviceName: "traced",
          resourceAttributes: { "deployment.environment.name": "test" },
          headers: { Authorization: `Bearer ${KEY}` },
          metrics: { interval: "300ms" },
        }),
        agent: { simple: { default: true }, polled: { source: "./polled", indexeddb: {} } },
      },
      plugins: { lead: { source: "./lead", invokes: [{ plugin: "notes" }] } },
    },
  });

  async function tracedTurn(text: string) {
    const trace = newTrace();
    const session = await daemon.client.agent.sessions.create({});
    const { json } = await send(daemon, `/api/v1/agent/sessions/${session.id}/turns`, {
      headers: trace.headers,
      body: { messages: [{ role: "user", text }], toolRefs: [{ plugin: "lead" }] },
    });
    return { trace, turnId: json.id };
  }

  async function approve(turnId: string) {
    const { id } = await pendingInteraction(daemon, turnId);
    await daemon.client.agent.interactions.resolve(turnId, id, { approved: true });
  }

  /** Spans are sent in order, so all that ended before this request have come once it has. */
  async function settled() {
    const { id, headers } = newTrace();
    await send(daemon, "/api/v1/integrations", { headers });
    await expect.poll(() => receiver.spans(id)).not.toEqual([]);
  }

  const nestedEcho = (text: string) => {
    const args = [{ plugin: "notes", operation: "echo", input: { text } }];
    return `call lead.use ${JSON.stringify({ client: "plugins", method: "invoke", args })}`;
  };

  test("one trace runs from the request through the agent and an approval to nested plugins", async () => {
    const { trace, turnId } = await tracedTurn(nestedEcho("private-input"));
    await approve(turnId);
    expect((await finishTurn(daemon, turnId)).turn.outputText).toContain("private-input");
    await expectPath(receiver, trace.id, ...TURN, ...TOOL, ...NESTED);

    const spans = receiver.spans(trace.id);
    expect(spans.filter(({ name }) => name.startsWith("gestaltd:"))).toMatchObject([
      {
        kind: "server",
        parentId: trace.parentId,
        failed: false,
        attributes: { "http.request.method": "POST", "http.response.status_code": 201 },
        resource: { "service.name": "traced", "deployment.environment.name": "test" },
      },
    ]);
    expect(new Set(receiver.paths(trace.id).map(([root]) => root))).toEqual(new Set([TURN[0]]));
    const invocations = spans.filter(({ name }) => name === "broker.invoke");
    expect(invocations.map(({ attributes }) => attributes)).toMatchObject([
      { "gestalt.provider": "notes", "gestalt.operation": "echo" },
      { "gestalt.provider": "lead", "gestalt.invocation_surface": "agent" },
    ]);
    const [inner, outer] = invocations;
    expect(inner.startedAt).toBeGreaterThan(outer.startedAt);
    expect(inner.endedAt).toBeLessThan(outer.endedAt);
    await expect
      .poll(() => receiver.logs().filter(({ traceId }) => traceId === trace.id))
      .toMatchObject([
        { body: "audit", spanId: inner.spanId, attributes: { "log.type": "audit", depth: 1 } },
        { body: "audit", spanId: outer.spanId, attributes: { operation: "use", allowed: true } },
      ]);
    expect(receiver.bytes().includes("private-input")).toBe(false);
  });

  test("metrics arrive with their units and attributes", async () => {
    await send(daemon, "/api/v1/notes/list");
    const of = (name: string, attributes: object) =>
      expect
        .poll(() => receiver.points(name))
        .toContainEqual(
          expect.objectContaining({
            unit: name.endsWith("duration") ? "s" : "",
            attributes: expect.objectContaining(attributes),
            resource: expect.objectContaining({ "service.instance.id": expect.any(String) }),
          }),
        );
    const list = { "gestalt.operation": "list", "gestalt.result_status_class": "2xx" };
    for (const suffix of ["count", "error_count", "duration"])
      await of(`gestaltd.operation.${suffix}`, list);
    await of("http.server.request.duration", {
      "http.route": "/api/v1/:plugin/:operation",
      "http.response.status_code": 200,
    });
  });

  test("the headers go with every request, and logs go to the collector alone", () => {
    const { requests } = receiver;
    expect(new Set(requests.map(({ signal }) => signal)).size).toBe(3);
    for (const { headers } of requests) expect(headers.authorization).toBe(`Bearer ${KEY}`);
    expect(receiver.bytes().includes(KEY)).toBe(false);
    expect(receiver.logs()).toContainEqual(expect.objectContaining({ body: "ready", severity: 9 }));
    expect(daemon.logs()).toEqual([]);
  });

  // The rest is the same over either protocol.
  if (protocol === "http") return;

  test("the daemon's own storage calls are part of the request", async () => {
    const { id, headers } = newTrace();
    await send(daemon, "/api/v1/agent/sessions", { headers, body: {} });
    await expectPath(receiver, id, "gestaltd: POST /api/v1/agent/sessions", "Add");
  });

  test("a request without a valid traceparent begins a trace", async () => {
    const { headers } = await send(daemon, "/api/v1/notes/echo?text=private-query", {
      headers: { traceparent: "00-private-header" },
    });
    const root = () =>
      receiver
        .spans()
        .find(({ attributes }) => attributes["gestalt.request_id"] === headers["x-request-id"]);
    await expect.poll(root).toMatchObject({ parentId: "" });
    await expectPath(receiver, root().traceId, INVOKE, "broker.invoke", "Execute");
    expect(receiver.bytes().includes("private-")).toBe(false);
  });

  test("a caller who does not sample gets no spans, and still an id in the audit record", async () => {
    const { id, headers } = newTrace("00");
    await send(daemon, "/api/v1/notes/echo?text=hi", { headers });
    await expect.poll(() => receiver.logs().some(({ traceId }) => traceId === id)).toBe(true);
    await settled();
    expect(receiver.spans(id)).toEqual([]);
  });

  test("a failure is told by its code, and a caller's own names stay out", async () => {
    const { id, headers } = newTrace();
    await send(daemon, "/api/v1/misnamed/echo", { headers });
    await send(daemon, "/misplaced", { headers });
    await expect
      .poll(() => receiver.spans(id))
      .toMatchObject([
        { name: "broker.invoke", failed: true, attributes: { "error.type": "not_found" } },
        { name: INVOKE, failed: false, attributes: { "http.response.status_code": 404 } },
        { name: "gestaltd: GET" },
      ]);
    expect(JSON.stringify(receiver.spans(id))).not.toMatch(/misnamed|misplaced/);
  });

  test("probes, scrapes and background work make no spans", async () => {
    await settled();
    const before = receiver.spans().length;
    for (const path of ["/health", "/ready", "/metrics"]) await send(daemon, path);
    const heartbeats = () =>
      receiver
        .points("gestaltd.indexeddb.count")
        .filter(({ attributes }) => attributes["gestalt.operation"] === "put")
        .at(-1)?.value ?? 0;
    const beaten = heartbeats();
    await expect.poll(heartbeats).toBeGreaterThan(beaten);
    await settled();
    expect(receiver.spans().slice(before)).toMatchObject([
      { name: "gestaltd: GET /api/v1/integrations" },
    ]);
  });

  test("a stream whose reader hangs up is still traced and counted", async () => {
    const turn = await startTurn(daemon, "scenario:clarify", { provider: "polled" });
    const { id, headers } = newTrace();
    const route = "/api/v1/agent/turns/:turnId/events/stream";
    const reading = request(daemon.url + route.replace(":turnId", turn.id), { headers });
    reading.on("error", () => {}).end();
    await expectPath(receiver, id, "GetTurn");
    reading.destroy();
    await expectPath(receiver, id, `gestaltd: GET ${route}`, "GetTurn");
    const streamed = receiver.spans().filter(({ name }) => name.endsWith(route));
    const counted = () =>
      receiver
        .points("http.server.request.duration")
        .findLast(({ attributes }) => attributes["http.route"] === route)?.count;
    await expect.poll(counted).toBe(streamed.length);
  });

  test("a turn keeps its trace across a crash", async () => {
    const { trace, turnId } = await tracedTurn(nestedEcho("again"));
    await pendingInteraction(daemon, turnId);
    await expectPath(receiver, trace.id, ...TURN);
    await crash(daemon, "daemon");
    await approve(turnId);
    await expectPath(receiver, trace.id, ...TURN, ...TOOL, ...NESTED);
  });
});
