import { write } from "node:fs";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { load } from "../../test/support/config-fixture.js";
import { OtlpReceiver, PROTOCOLS, type Protocol } from "../../test/support/otlp-receiver.js";
import { type AuditRecord, createTelemetry } from "./index.js";

vi.mock("node:fs", async (original) => ({ ...(await original()), write: vi.fn() }));

const FROM = { requestId: "r1", source: "http", depth: 0 };
const LOGIN = { provider: "oidc", operation: "auth.authenticate", allowed: false };
const SPAN = { name: "work", kind: "internal" } as const;

/** The lines of standard output come back in `printed`. */
async function open(providers: object) {
  const printed = [];
  vi.mocked(write).mockImplementation((_fd, bytes, done) => {
    const lines = String(bytes).trim().split("\n");
    printed.push(...lines.map((line) => JSON.parse(line)));
    done(null, bytes.length);
  });
  const telemetry = createTelemetry((await load(JSON.stringify({ providers }))).config);
  onTestFinished(() => telemetry.close());
  return { telemetry, printed };
}

async function exporting(protocol: Protocol) {
  const receiver = await new OtlpReceiver(protocol).start();
  onTestFinished(() => receiver.close());
  const config = { format: "json", headers: { authorization: "Bearer collector-key" } };
  return { receiver, ...(await open({ telemetry: receiver.entries(config) })) };
}

describe.each(PROTOCOLS)("closing, over %s,", (protocol) => {
  test("sends all that is queued", async () => {
    const { telemetry, receiver, printed } = await exporting(protocol);
    for (let count = 0; count < 3000; count++) telemetry.tracer.start(SPAN, undefined).end();
    telemetry.log.info("last words");
    const family = telemetry.metrics.family({ name: "jobs", description: "Jobs", attributes: [] });
    family.series().record(1500, true);
    await telemetry.close();
    expect(receiver.spans()).toHaveLength(3000);
    expect(receiver.logs()).toMatchObject([{ body: "last words" }]);
    expect(receiver.points("jobs.error_count")).toMatchObject([{ value: 1 }]);
    expect(receiver.points("jobs.duration")).toMatchObject([{ count: 1, value: 1.5, unit: "s" }]);
    expect(printed).toEqual([]);
  });

  test.each(["hang", "busy", "refuse"])("prints the lines when the mood is %s", async (mood) => {
    const { telemetry, receiver, printed } = await exporting(protocol);
    receiver.mood = mood;
    telemetry.audit(FROM, LOGIN);
    await telemetry.close();
    expect(printed).toMatchObject([
      { msg: "audit", level: "warn" },
      { msg: expect.stringContaining("cannot export logs"), written_to_stdout: 1 },
    ]);
    expect(JSON.stringify(printed)).not.toContain("collector-key");
    expect(receiver.requests).toHaveLength(1);
  });

  test("counts the records that the collector rejects", async () => {
    const { telemetry, receiver, printed } = await exporting(protocol);
    receiver.mood = "reject";
    telemetry.log.info("unwanted");
    await telemetry.close();
    expect(printed).toEqual([expect.objectContaining({ level: "warn", dropped: 1 })]);
  });
});

test.each([
  ["http", { protocol: "http" }, 'set "insecure: true"'],
  ["http", { protocol: "grpc" }, 'set "insecure: true"'],
  ["http", { protocol: "grpc", insecure: true }, '"protocol'],
  ["grpc", { protocol: "http", insecure: true }, 'set "protocol: grpc"'],
])("a plain %s port with %j gets the advice %s", async (served, settings, advice) => {
  const receiver = await new OtlpReceiver(served).start();
  onTestFinished(() => receiver.close());
  const config = { ...settings, format: "json", endpoint: new URL(receiver.url).host };
  const { telemetry, printed } = await open({ telemetry: receiver.entries(config) });
  telemetry.log.info("hello");
  await telemetry.close();
  expect(printed.at(-1).msg).toContain(advice);
});

test("log lines and audit records get the ids of the open span that they run under", async () => {
  const { telemetry, receiver } = await exporting("http");
  const { tracer, log, audit } = telemetry;
  const span = tracer.start(SPAN, undefined);
  await tracer.under(span, async () => {
    await new Promise(setImmediate);
    log.error({ err: new Error("wrong collector-key") }, "during");
    audit(FROM, LOGIN);
    span.end();
    log.info("after");
  });
  await telemetry.close();
  const [{ traceId, spanId }] = receiver.spans();
  expect(receiver.logs()).toMatchObject([
    { traceId, spanId, severity: 17, attributes: { err: { message: "wrong [redacted]" } } },
    { traceId, spanId, severity: 13, body: "audit" },
    { traceId: "", body: "after" },
  ]);
  expect(receiver.bytes().includes("collector-key")).toBe(false);
});

test("a listener gets every record whatever the route, even after one that throws", async () => {
  const { telemetry, printed } = await open({
    telemetry: { default: { source: "stdout", config: { format: "json" } } },
    audit: { default: { source: "noop" } },
  });
  const records: AuditRecord[] = [];
  telemetry.onAudit(() => {
    throw new Error("full");
  });
  telemetry.onAudit((record) => records.push(record));
  const proxied = { clientIp: "192.0.2.1", remoteAddr: "127.0.0.1", traceparent: "garbage" };
  telemetry.audit({ ...FROM, ...proxied }, LOGIN);
  await telemetry.flush();
  expect(records).toEqual([
    {
      ...{ event_time: expect.any(String), request_id: "r1", source: "http", depth: 0, ...LOGIN },
      ...{ client_ip: "192.0.2.1", remote_addr: "127.0.0.1" },
    },
  ]);
  expect(printed).toMatchObject([{ msg: "an audit listener failed" }]);
});

test("the log's level never hides an audit record, and the audit's own keeps only denials", async () => {
  const { telemetry, printed } = await open({
    telemetry: { default: { source: "stdout", config: { format: "json", level: "error" } } },
    audit: { default: { source: "inherit", config: { level: "warn" } } },
  });
  for (const allowed of [true, false]) telemetry.audit(FROM, { ...LOGIN, allowed });
  await telemetry.flush();
  expect(printed).toMatchObject([{ "log.type": "audit", allowed: false }]);
});
