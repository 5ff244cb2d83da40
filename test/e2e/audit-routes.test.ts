import { describe, expect, onTestFinished, test } from "vitest";
import { startDaemon } from "../support/daemon.js";
import type { DaemonProcess } from "../support/daemon-process.js";
import { send } from "../support/http.js";
import { OtlpReceiver, PROTOCOLS, type Protocol } from "../support/otlp-receiver.js";

async function startReceiver(protocol: Protocol) {
  const receiver = await new OtlpReceiver(protocol).start();
  onTestFinished(() => receiver.close());
  return receiver;
}

const start = (providers: object) =>
  startDaemon({ overlay: { providers: { agent: null, ...providers } } });
const from = (source: string, config?: object) => ({ default: { source, config } });
const echo = (daemon: DaemonProcess) => send(daemon, "/api/v1/notes/echo?text=hi");
const printed = (daemon: DaemonProcess) => daemon.logs().map(({ msg }) => msg);
const exported = (receiver: OtlpReceiver) => receiver.logs().map(({ body }) => body);

test("audit records can have a collector of their own, which gets nothing else", async () => {
  const [telemetry, audit] = await Promise.all([startReceiver("grpc"), startReceiver("http")]);
  const daemon = await start({
    telemetry: telemetry.entries({ headers: { key: "for-telemetry" } }),
    audit: audit.entries({ serviceName: "trail", headers: { other: "for-audit" } }),
  });
  await echo(daemon);
  await expect
    .poll(() => audit.logs())
    .toMatchObject([{ attributes: { operation: "echo" }, resource: { "service.name": "trail" } }]);
  await expect.poll(() => telemetry.spans(audit.logs()[0].traceId)).toHaveLength(3);
  expect(exported(telemetry)).not.toContain("audit");
  expect(audit.requests).toMatchObject([{ signal: "logs", headers: { other: "for-audit" } }]);
  expect(audit.requests[0].headers).not.toHaveProperty("key");
});

test("logs.exporter keeps logs on standard output, and a ratio of 0 records no trace", async () => {
  const receiver = await startReceiver("http");
  const daemon = await start({
    telemetry: receiver.entries({ logs: { exporter: "stdout" }, traces: { samplingRatio: 0 } }),
  });
  await echo(daemon);
  await expect
    .poll(() => daemon.logs().find(({ msg }) => msg === "audit")?.trace_id)
    .toMatch(/^[\da-f]{32}$/);
  const traceId = "4bf92f3577b34da6a3ce929d0e0e4736";
  await send(daemon, "/api/v1/integrations", {
    headers: { traceparent: `00-${traceId}-00f067aa0ba902b7-01` },
  });
  await expect.poll(() => receiver.spans()).toMatchObject([{ traceId }]);
  expect(receiver.logs()).toEqual([]);
});

test.each([
  ["noop", "stdout", ["audit"]],
  ["noop", "inherit", []],
  ["stdout", "noop", ["ready", "stopping"]],
])("telemetry %s with audit %s prints %j", async (telemetry, audit, messages) => {
  const daemon = await start({ telemetry: from(telemetry, { level: "info" }), audit: from(audit) });
  await echo(daemon);
  expect((await send(daemon, "/metrics")).status).toBe(telemetry === "noop" ? 404 : 200);
  await daemon.stop();
  expect(printed(daemon)).toEqual(messages);
});

describe.each(PROTOCOLS)("over %s", (protocol) => {
  test("a collector that is down or refuses is reported once, and costs no audit record", async () => {
    const receiver = await startReceiver(protocol);
    receiver.close();
    const headers = { authorization: "Bearer collector-key" };
    const daemon = await start({ audit: receiver.entries({ headers }) });
    const complaints = () => printed(daemon).filter((msg) => /^cannot export/.test(msg));
    expect((await echo(daemon)).status).toBe(200);
    await expect
      .poll(complaints)
      .toEqual([expect.stringMatching(`audit records to ${receiver.url}: .*ECONNREFUSED`)]);

    await receiver.start();
    await expect.poll(() => exported(receiver)).toEqual(["audit"]);
    await expect.poll(() => printed(daemon).at(-1)).toMatch(/works again$/);
    expect(printed(daemon)).not.toContain("audit");

    receiver.mood = "refuse";
    await echo(daemon);
    await expect.poll(() => printed(daemon)).toContain("audit");
    expect(complaints()).toHaveLength(1);
  });
});
