import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { DaemonProcess } from "../support/daemon-process.js";
import { runCli } from "../support/gestalt-cli.js";
import { apiOf } from "../support/http.js";
import { sharedUpstream } from "../support/upstream-server.js";

const upstream = sharedUpstream();

const OPERATIONS = [
  {
    ...{ name: "get", method: "GET", path: "/{org}/{region}/tickets/{id}" },
    parameters: [
      { name: "org" },
      { name: "region" },
      { name: "id", type: "string" },
      { name: "depth", type: "int" },
      { name: "trace", internal: true },
    ],
  },
  {
    ...{ name: "create", method: "POST", path: "/tickets" },
    parameters: [
      { name: "title", type: "string", required: true },
      { name: "notify", type: "bool", in: "query" },
      { name: "trace", internal: true },
    ],
  },
  { name: "remove", method: "DELETE", path: "/tickets/{id}", parameters: [{ name: "id" }] },
  { name: "list", method: "GET", path: "/tickets" },
];

const daemon = new DaemonProcess();
const api = apiOf(daemon);

beforeAll(async () => {
  const spec = {
    surfaces: { rest: { baseUrl: `${upstream.url}/v1/?format=json`, operations: OPERATIONS } },
    headers: { "X-Version": "7" },
    connections: { default: { mode: "none", params: { region: { default: "eu" } } } },
    managedParameters: [
      { in: "path", name: "org", value: "acme" },
      { in: "header", name: "X-Tenant", value: "north" },
    ],
  };
  const manifest = join(daemon.home, "manifest.json");
  writeFileSync(
    manifest,
    JSON.stringify({ kind: "plugin", source: "gestaltd/test/desk", version: "0.1.0", spec }),
  );
  const pagination = { cursorParam: "after", cursor: { source: "header", path: "X-After" } };
  const plugins = {
    httpbin: { surfaces: { rest: { baseUrl: upstream.url } } },
    desk: {
      source: manifest,
      allowedOperations: { get: {}, create: {}, remove: {}, list: { alias: "all", pagination } },
    },
  };
  await daemon.start({ overlay: { plugins } });
  expect(upstream.requests).toEqual([]);
});
afterAll(() => daemon.dispose());

test("httpbin is in the default config, and passes any input on", async () => {
  for (const name of ["get_headers", "get_ip", "get_user_agent", "get_anything?a=1&a=2&b=%26"])
    expect((await api(`/httpbin/${name}`)).json).toEqual({ ok: true });
  await api("/httpbin/post_anything", { body: { a: { b: [1] } } });
  expect(
    upstream.requests.map(({ method, url, text }) => `${method} ${url} ${text}`.trim()),
  ).toEqual([
    ...["GET /headers", "GET /ip", "GET /user-agent", "GET /anything?a=1&a=2&b=%26"],
    'POST /anything {"a":{"b":[1]}}',
  ]);
});

test("the catalog has annotations, and neither managed nor internal parameters", async () => {
  const { json, text } = await api("/integrations/desk/operations");
  const byId = Object.fromEntries(json.map((one) => [one.id, one]));
  expect(byId).toMatchObject({
    get: { readOnly: true, transport: "rest", parameters: [{ name: "id" }, { name: "depth" }] },
    create: { readOnly: false, annotations: { idempotentHint: false } },
    remove: { annotations: { destructiveHint: true, idempotentHint: true } },
  });
  expect(text).not.toMatch(/org|region|acme|trace|north/);
});

test("each parameter goes to its place, and an internal one nowhere", async () => {
  await api("/desk/get?id=..%2Fa%3Fb&depth=2&trace=1", { headers: { "x-tenant": "south" } });
  expect(upstream.last).toMatchObject({
    url: "/v1/acme/eu/tickets/..%2Fa%3Fb?format=json&depth=2",
    headers: { "x-version": "7", "x-tenant": "north" },
  });
  const body = { title: "t", notify: false, trace: 1, labels: ["x"] };
  await api("/desk/create", { body, headers: { "idempotency-key": "k1" } });
  expect(upstream.last).toMatchObject({
    url: "/v1/tickets?format=json&notify=false",
    text: '{"title":"t","labels":["x"]}',
    headers: { "content-type": "application/json", "idempotency-key": "k1" },
  });
  await api("/desk/remove", { body: { id: 7 } });
  expect(upstream.last).toMatchObject({ method: "DELETE", path: "/v1/tickets/7", text: "" });
});

test.each([
  ["get?id=..", 400, '"id"'],
  ["get?id=1&org=other", 400, '"org"'],
  ["get?id=1&region=us", 400, '"region"'],
  ["get?id=1&format=xml", 400, '"format"'],
  ["get?id=1&depth=deep", 400, '"depth"'],
  ["get?id=1&depth=9007199254740993", 400, '"depth"'],
  ["remove?id=1", 405, "POST"],
])("%s is refused, and nothing is sent", async (path, status, named) => {
  expect(await api(`/desk/${path}`)).toMatchObject({
    status,
    json: { detail: expect.stringContaining(named) },
  });
  expect(upstream.requests).toEqual([]);
});

test.each([
  { status: 201, body: '{"id": 9007199254740993}' },
  { status: 204, body: "" },
  { status: 422, body: '{"id": 9007199254740993, "error": "no"}' },
])("a reply of $status keeps its status and body", async (reply) => {
  upstream.replyWith(reply);
  expect(await api("/desk/get?id=1")).toMatchObject({ status: reply.status, text: reply.body });
});

test("an operation follows pages under its alias", async () => {
  upstream.replyWith({ body: [1], headers: { "x-after": "a" } }, { body: [2] });
  expect((await api("/desk/all")).json).toEqual({ data: [1, 2], pagination: { hasMore: false } });
  expect(upstream.last.query.get("after")).toBe("a");
});

test("an upstream's 401 does not tell the user to log in to the daemon", async () => {
  upstream.replyWith({ status: 401, body: "key missing" });
  const { code, stderr } = await runCli(daemon.url, ["plugin", "invoke", "httpbin", "get_ip"]);
  expect(code).toBe(1);
  expect(stderr).toMatch(/refused plugin "httpbin" with status 401.*key missing/);
  expect(stderr).not.toContain("login");
});
