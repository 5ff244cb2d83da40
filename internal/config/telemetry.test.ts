import { expect, test } from "vitest";
import { load, problemsOf } from "../../test/support/config-fixture.js";

const entry = (config: string, source = "otlp", kind = "telemetry") =>
  `providers: {${kind}: {default: {source: ${source}, config: {${config}}}}}`;

test.each([
  ["endpoint: otel.example", "https://otel.example:4317"],
  ["endpoint: otel.example/otlp/, protocol: http", "https://otel.example:4318/otlp"],
  ["endpoint: 'otel.example:80', insecure: true", "http://otel.example"],
  ["endpoint: '[::1]', insecure: true", "http://[::1]:4317"],
  ["endpoint: 'http://otel.example:9'", "http://otel.example:9"],
  ["endpoint: 'https://otel.example', insecure: false", "https://otel.example"],
])("%s is %s", async (config, url) => {
  expect((await load(entry(config))).config.telemetry.collector?.url).toBe(url);
});

test("headers are secrets, whatever their names", async () => {
  const headers = 'X-Team: "team-key\\n", Authorization: Basic dXNlcg==';
  const { config } = await load(entry(`endpoint: a, headers: {${headers}}`, "otlp", "audit"));
  expect(config.audit.collector?.headers).toEqual({
    "x-team": "team-key",
    authorization: "Basic dXNlcg==",
  });
  expect(config.secrets).toEqual(expect.arrayContaining(["team-key", "dXNlcg=="]));
});

test("the settings under logs win, and noop may keep those of otlp", async () => {
  const settings = "endpoint: a, level: warn, logs: {level: debug, format: text}";
  const { config } = await load(entry(settings, "noop"));
  expect(config.telemetry).toMatchObject({ level: "debug", format: "text", collector: undefined });
});

test.each([
  [entry(""), 'config.endpoint" is required'],
  [entry("endpoint: a", "stdout"), 'is only for "source: otlp"'],
  [entry("endpoint: a", "inherit", "audit"), 'is only for "source: otlp"'],
  [entry("endpoint: 'grpc://a'"), "must be an http or https URL"],
  [entry("endpoint: 'a:99999'"), "must be an http or https URL"],
  [entry("endpoint: 'https://me:hunter22@a'"), 'credentials go in "headers"'],
  [entry("endpoint: 'https://a?'"), "no login, query or fragment"],
  [entry("endpoint: a/otlp"), 'needs "protocol: http"'],
  [entry("endpoint: a/v1/traces, protocol: http"), "must leave out /v1/traces"],
  [entry("endpoint: 'https://a', insecure: true"), "contradicts"],
  [entry("endpoint: 'http://a', insecure: false"), "contradicts"],
  [entry("endpoint: a, protocol: udp"), "grpc"],
  [entry("endpoint: a, traces: {samplingRatio: 2}"), "samplingRatio"],
  [entry("endpoint: a, metrics: {interval: 0s}"), "between 100ms and 1d"],
  [entry("endpoint: a, headers: {a b: hunter22}"), "must be named with"],
  [entry("endpoint: a, headers: {Host: hunter22}"), "is set by the daemon"],
  [entry("endpoint: a, headers: {key: x, KEY: hunter22}"), "is given twice"],
  [entry('endpoint: a, headers: {key: "hunter22\\nx: y"}'), "one line of printable ASCII"],
])("%s has one problem", async (overlay, message) => {
  const problems = await problemsOf(overlay);
  expect(problems).toEqual([expect.stringContaining(message)]);
  expect(problems[0]).not.toContain("hunter22");
});
