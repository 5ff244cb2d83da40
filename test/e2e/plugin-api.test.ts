import { describe, expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { send } from "../support/http.js";

const daemon = sharedDaemon({
  sources: { moody: "plugin:test/fixtures/moody-plugin.ts" },
  overlay: {
    server: { allowedOrigins: ["https://app.example.com"], baseUrl: "https://gestalt.example.com" },
    providers: { agent: null },
    plugins: { httpbin: null, moody: { source: "./moody" } },
  },
});
const api = (path, options) => send(daemon, `/api/v1${path}`, options);
const nested = (depth) => `${'{"a":'.repeat(depth)}1${"}".repeat(depth)}`;

test("plugins and their operations are listed, in pages", async () => {
  const first = await api("/integrations?limit=1");
  expect(first.json).toMatchObject([{ name: "notes", displayName: "Notes", connected: true }]);
  const [, next] = /^<(.*)>; rel="next"$/.exec(first.headers.link);
  const second = await send(daemon, next);
  expect(second.json).toMatchObject([{ name: "moody" }]);
  const { length } = (await api("/integrations")).json;
  expect((await api(`/integrations?limit=${length}`)).headers.link).toBeUndefined();

  expect((await api("/integrations/notes/operations")).json).toMatchObject([
    { id: "list", method: "GET", readOnly: true },
    { id: "add", method: "POST", parameters: [{ name: "text", type: "string", required: true }] },
    { id: "delete", annotations: { destructiveHint: true } },
    { id: "echo", readOnly: true },
  ]);
});

test("notes are added, listed and deleted", async () => {
  const { json: note } = await api("/notes/add", { body: { text: "naïve 🙂\n" } });
  expect((await api("/notes/list")).json).toEqual({ notes: [{ id: note.id, text: "naïve 🙂\n" }] });
  expect((await api("/notes/delete", { body: { id: note.id } })).status).toBe(200);
  expect((await api("/notes/list", { method: "POST" })).json).toEqual({ notes: [] });
  expect(await api("/notes/delete", { body: { id: note.id } })).toMatchObject({
    status: 404,
    json: { code: "not_found" },
  });
});

test("a query is converted by the operation's schema, so digits may stay text", async () => {
  expect((await api("/moody/wait?ms=1")).json).toEqual({ ms: 1 });
  expect((await api("/notes/echo?text=007")).json).toEqual({ text: "007" });
});

test("JSON reaches a plugin unchanged, up to the deepest that is allowed", async () => {
  for (const body of [
    nested(64),
    '{"n":[9007199254740992,1e+21,-0.5,null],"constructor":{"":"\\u0000"}}',
  ]) {
    expect((await api("/moody/mirror", { body })).json).toEqual(JSON.parse(body));
  }
});

describe("bad input gets a problem that names the cause, and stores nothing", () => {
  test.each([
    ["malformed JSON", "/notes/add", { body: '{"text":' }, 400, /not valid JSON/],
    ["a body that is no object", "/notes/add", { body: "[1]" }, 400, /must be a JSON object/],
    [
      "bytes that are not UTF-8",
      "/notes/add",
      { body: Buffer.from('{"text":"\xff"}', "latin1") },
      400,
      /UTF-8/,
    ],
    ["a wrong type", "/notes/add", { body: { text: 5 } }, 400, /"text" must be a string/],
    ["a missing field", "/notes/add", { body: {} }, 400, /"text" is required/],
    [
      "an unknown field",
      "/notes/add",
      { body: { text: "a", txet: "b" } },
      400,
      /unknown field "txet"/,
    ],
    ["input in two places", "/notes/add?text=a", { body: {} }, 400, /"text" belongs in the body/],
    ["deep nesting", "/notes/add", { body: nested(100_000) }, 400, /nested too deep/],
    ["one level too many", "/moody/mirror", { body: nested(65) }, 400, /nested too deep/],
    ["a prototype", "/moody/mirror", { body: '{"a":{"__proto__":{}}}' }, 400, /__proto__/],
    [
      "an integer that would change",
      "/moody/mirror",
      { body: '{"id":9007199254740993}' },
      400,
      /send it as a string/,
    ],
    ["an infinite number", "/moody/mirror", { body: '{"n":1e999}' }, 400, /too large/],
    ["a large body", "/notes/add", { body: { text: "x".repeat(1 << 20) } }, 413, /1048576 bytes/],
    ["a long URL", `/notes/echo?text=${"x".repeat(20_000)}`, {}, 413, /too long/],
    [
      "a form",
      "/notes/add",
      { body: "text=a", headers: { "content-type": "text/plain" } },
      415,
      /application\/json/,
    ],
    ["a write by GET", "/notes/add?text=a", {}, 405, /POST/],
    ["another method", "/notes/add", { method: "DELETE" }, 405, /GET or POST/],
    ["a wrong parameter", "/moody/wait?ms=soon", {}, 400, /parameter "ms" must be an integer/],
    ["an unknown connection", "/notes/list?_connection=work", {}, 400, /no connections/],
    ["an unknown plugin", "/nope/list", {}, 404, /no plugin "nope"/],
    [
      "an unknown operation",
      "/notes/constructor",
      {},
      404,
      /no operation "constructor"; choose from list/,
    ],
    ["an unknown route", "/a/b/c", {}, 404, /no route/],
    ["a broken escape", "/notes/%zz", {}, 400, /not a valid url/],
    ["a bad limit", "/integrations?limit=0", {}, 400, /"limit"/],
    ["a bad cursor", "/integrations?cursor=x", {}, 400, /"cursor"/],
    ["no agent provider", "/agent/sessions", { body: {} }, 412, /providers\.agent/],
  ])("%s", async (_name, path, options, status, cause) => {
    const { headers, json, text } = await api(path, options);
    expect(json).toMatchObject({
      status,
      detail: expect.stringMatching(cause),
      error: json.detail,
      type: `urn:gestalt:error:${json.code}`,
    });
    expect(headers["content-type"]).toContain("application/problem+json");
    expect(text).not.toMatch(/\bat .*\.js/);
    expect((await api("/notes/list")).json).toEqual({ notes: [] });
  });
});

describe("a web page cannot drive the daemon", () => {
  test.each([
    [{ host: "rebound.example" }, 403],
    [{ host: "localhost.rebound.example:8080" }, 403],
    [{ host: "127.0.0.1.rebound.example" }, 403],
    [{ origin: "https://elsewhere.example" }, 403],
    [{ origin: "http://localhost:1" }, 403],
    [{ origin: "null" }, 403],
    [{ "sec-fetch-site": "cross-site" }, 403],
    [{ host: "localhost:9", origin: "http://localhost:9" }, 200],
    [{ host: "[::1]:9" }, 200],
    [{ host: "gestalt.example.com", origin: "https://gestalt.example.com" }, 200],
    [{ origin: "https://app.example.com", "sec-fetch-site": "cross-site" }, 200],
    [{ "sec-fetch-site": "none" }, 200],
  ])("%j gets %i", async (headers, status) => {
    expect((await api("/notes/list", { headers })).status).toBe(status);
  });

  test("probes are answered under any name", async () => {
    for (const path of ["/health", "/ready"]) {
      expect((await send(daemon, path, { headers: { host: "balancer.example" } })).json).toEqual({
        status: "ok",
      });
    }
  });
});

test("a call is audited without its input, and counted", async () => {
  const traceId = "4bf92f3577b34da6a3ce929d0e0e4736";
  const { headers } = await api("/notes/echo?text=confidential", {
    headers: { traceparent: `00-${traceId}-00f067aa0ba902b7-01` },
  });
  await api("/mistyped/echo");
  await expect
    .poll(() => daemon.logs().find((record) => record.request_id === headers["x-request-id"]))
    .toMatchObject({
      "log.type": "audit",
      source: "http",
      provider: "notes",
      operation: "echo",
      depth: 0,
      allowed: true,
      trace_id: traceId,
    });
  expect(JSON.stringify(daemon.logs())).not.toContain("confidential");

  const { text } = await send(daemon, "/metrics");
  expect(text).toMatch(
    /^gestaltd_operation_count_total\{.*gestalt_provider="notes",gestalt_operation="echo".*gestalt_result_status_class="2xx".*\} [1-9]/m,
  );
  expect(text).toMatch(
    /^gestaltd_operation_error_count_total\{gestalt_provider="unknown".*\} [1-9]/m,
  );
  expect(text).toMatch(/^gestaltd_operation_duration_seconds_bucket\{/m);
  expect(text).toMatch(/^gestaltd_indexeddb_count_total\{/m);
  expect(text).toMatch(
    /^http_server_request_duration_seconds_count\{.*http_route="\/api\/v1\/:plugin\/:operation"/m,
  );
  expect(text).not.toContain("mistyped");
});

test("the OpenAPI document has the fixed routes and the plugins' operations", async () => {
  const { paths } = (await api("/openapi.json")).json;
  expect(paths["/api/v1/agent/sessions/{sessionId}/turns"].post).toMatchObject({
    parameters: [
      { name: "sessionId", in: "path" },
      { name: "Idempotency-Key", in: "header" },
    ],
    requestBody: { required: true },
    responses: { 201: {} },
  });
  expect(Object.keys(paths["/api/v1/notes/add"])).toEqual(["post"]);
  expect(paths["/api/v1/notes/echo"].get.parameters).toMatchObject([
    { name: "text", in: "query", required: true },
  ]);
  const ids = Object.values(paths).flatMap((methods) =>
    Object.values(methods).map(({ operationId }) => operationId),
  );
  expect(new Set(ids).size).toBe(ids.length);
});
