import { afterAll, describe, expect, test } from "vitest";
import { type Reply, sharedUpstream } from "../../../test/support/upstream-server.js";
import { NO_CREDENTIAL } from "../../connections/credential.js";
import { systemResolver, UpstreamClient } from "../../host/index.js";
import { httpSurface } from "./surface.js";

const server = sharedUpstream();
const upstream = new UpstreamClient({
  ...{ plugin: "p", policy: { allowedHosts: ["127.0.0.1"] }, namedUrls: [] },
  ...{ resolver: systemResolver, onDenied: () => {} },
});
afterAll(() => upstream.close());

function call({ method = "GET", shape = {}, spec = {}, pagination, ...execution } = {}) {
  const entry = { id: "op", method };
  const whole = { baseUrl: server.url, path: "/x", parameters: [], ...shape };
  const paged = new Map(pagination && [["op", pagination]]);
  return httpSurface([{ entry, shape: () => whole }], {
    ...{ name: "p", upstream },
    spec: { headers: {}, managedPath: {}, connections: new Map(), pagination: paged, ...spec },
  }).execute({
    ...{ operation: entry, input: {}, caller: { source: "http" }, credential: NO_CREDENTIAL },
    ...{ deadline: Date.now() + 20_000, ...execution },
  });
}

const json = async (options) => JSON.parse((await call(options)).body);
const urls = () => server.requests.map(({ url }) => url);

const credential = (token: string, more = {}) => ({
  ...{ ...NO_CREDENTIAL, mode: "user", connection: "work", instance: "default" },
  ...{ headers: { Authorization: `Bearer ${token}` }, secrets: [token], ...more },
});

describe("credentials", () => {
  test("join the request, and come before the plugin's headers", async () => {
    const headers = { Authorization: "own", Cookie: "sid=1" };
    await call({
      shape: {
        path: "/x?v=a,b",
        parameters: [{ field: "c", name: "c", in: "cookie", style: "form", explode: true }],
      },
      spec: { headers: { authorization: "plugin's", accept: "text/csv" } },
      input: { c: "2" },
      credential: credential("t", { headers, query: { key: "a&b" } }),
    });
    expect(server.last).toMatchObject({
      url: "/x?v=a,b&key=a%26b",
      headers: { authorization: "own", accept: "text/csv", cookie: "sid=1; c=2" },
    });
  });

  test("are renewed once after a 401, for every later page too, and stay out of failures", async () => {
    server.replyWith({ status: 401 }, { body: [1] }, { status: 403, body: "bad second-token" });
    const renew = async () => credential("second-token");
    const result = await call({
      credential: credential("first-token", { renew }),
      pagination: { style: "page" },
    });
    expect(server.requests.map(({ headers }) => headers.authorization)).toEqual(
      ["first", "second", "second"].map((name) => `Bearer ${name}-token`),
    );
    expect(result).toEqual({ status: 403, body: expect.stringMatching(/^bad (?!second)/) });
  });

  test.each([
    ["user", "reconnect_required", '"gestalt plugin connect p --connection work"'],
    ["platform", "provider_failed", "plugins.p.connections.work"],
    ["none", "provider_failed", "give it a credential"],
  ])("a 401 that remains, in mode %s, is %s", async (mode, code, advice) => {
    server.replyWith({ status: 401, body: "expired:\nsecond-token" });
    const renew = async () => credential("second-token", { mode, renew });
    const error = await call({ credential: credential("first", { mode, renew }) }).catch((e) => e);
    expect(error).toMatchObject({ code, message: expect.stringContaining(advice) });
    expect(error.message).toMatch(/It said: expired: (?!second)/);
    expect(server.requests).toHaveLength(2);
  });

  test("a 401 is quoted without a key that the operator keeps in a header or the URL", async () => {
    server.replyWith({ status: 401, body: "bad: header-secret, query-secret" });
    const spec = { headers: { authorization: "Token header-secret" } };
    await expect(call({ spec, shape: { path: "/x?key=query-secret" } })).rejects.toThrow(
      /bad: \[redacted\], \[redacted\]$/,
    );
  });
});

test.each([
  ["GET", 2, 200],
  ["HEAD", 2, 200],
  ["POST", 1, 503],
  ["PUT", 1, 503],
  ["DELETE", 1, 503],
])("after a 503, %s is sent %i time(s) in all", async (method, times, status) => {
  server.replyWith({ status: 503, headers: { "retry-after": "0" } }, {});
  expect(await call({ method, idempotencyKey: "k" })).toMatchObject({ status });
  expect(server.requests.map(({ headers }) => headers["idempotency-key"])).toEqual(
    Array(times).fill("k"),
  );
});

const bytes = (contentType: string, base64: string) => JSON.stringify({ contentType, base64 });

test.each([
  ["application/json", Buffer.from('\ufeff{"id": 9007199254740993}'), '{"id": 9007199254740993}'],
  ["text/plain; charset=windows-1252", Buffer.from([0x80, 0xe9]), "€é"],
  ['text/xml; charset="UTF-16LE"', Buffer.from("<é/>", "utf16le"), "<é/>"],
  ["text/plain; charset=unheard-of", Buffer.from("é"), "é"],
  ["", Buffer.from("é"), "é"],
  ["image/png", Buffer.from([]), ""],
  ["image/png; a=b", Buffer.from("PNG"), bytes("image/png", "UE5H")],
  ["text/plain", Buffer.from([0xff]), bytes("text/plain", "/w==")],
  ["", Buffer.from([0]), bytes("application/octet-stream", "AA==")],
])("a reply of type %j is decoded, or given as base64", async (type, body, expected) => {
  server.replyWith({ status: 201, body, headers: type ? { "content-type": type } : {} });
  expect(await call()).toMatchObject({ status: 201, body: expected });
});

describe("responseMapping", () => {
  const pagination = { hasMore: { path: "more" }, cursor: { source: "header", path: "X-Next" } };
  const spec = { responseMapping: { dataPath: "a.items", pagination } };

  test("picks the data, with every digit, and what comes next", async () => {
    const body = '{"a":{"items":[9007199254740993]},"more":true}';
    server.replyWith({ body, headers: { "x-next": "n" } });
    expect((await call({ spec })).body).toBe(
      '{"data":[9007199254740993],"pagination":{"hasMore":true,"cursor":"n"}}',
    );
  });

  test.each([
    { status: 200, body: '{"id":1}' },
    { status: 200, body: '{"a":{"items":1' },
    { status: 404, body: '{"a":{"items":[]}}' },
  ])("leaves %j alone", async (reply) => {
    server.replyWith(reply);
    expect(await call({ spec })).toEqual(reply);
  });
});

describe("pages", () => {
  const byCursor = { cursorParam: "after", cursor: { path: "next" }, resultsPath: "items" };
  const page = (items: unknown[], next?: unknown): Reply => ({ body: { items, next } });
  const whole = (data: unknown[]) => ({ data, pagination: { hasMore: false } });

  test("follow a cursor past an empty page, and keep every digit", async () => {
    const body = '{"items":[9007199254740993],"next":9007199254740995}';
    server.replyWith({ body }, page([], "a&b"), page([2], ""));
    const pagination = { ...byCursor, limitParam: "n", defaultLimit: 5 };
    expect((await call({ pagination })).body).toBe(
      '{"data":[9007199254740993,2],"pagination":{"hasMore":false}}',
    );
    expect(urls()).toEqual(["/x?n=5", "/x?n=5&after=9007199254740995", "/x?n=5&after=a%26b"]);
  });

  test("take only the cursor from a Link header", async () => {
    const link = '</y?after=0>; rel="prev", </elsewhere?after=c%2B&x=1>; rel="next"';
    server.replyWith({ body: [1], headers: { link } }, { body: [2] });
    const pagination = { cursorParam: "after", cursor: { source: "header", path: "Link" } };
    expect(await json({ pagination })).toEqual(whole([1, 2]));
    expect(urls()).toEqual(["/x", "/x?after=c%2B"]);
  });

  test.each([
    [{ q: "q" }, { q: 1 }],
    ["body", { body: { q: 1 } }],
  ])("put the cursor in a body that is from %j", async (from, input) => {
    server.replyWith(page([1], "a"), page([2]));
    const shape = { body: { encoding: "json", mediaType: "application/json", from } };
    await call({ method: "POST", shape, input, pagination: byCursor, idempotencyKey: "k" });
    expect(server.requests.map((one) => [one.json, one.headers["idempotency-key"]])).toEqual([
      [{ q: 1 }, "k"],
      [{ q: 1, after: "a" }, undefined],
    ]);
  });

  test.each(["offset", "page"])("by %s, go on where the upstream caps a page", async (style) => {
    const all = [0, 1, 2, 3, 4];
    server.respond = ({ query }) => {
      const at = style === "page" ? 2 * (Number(query.get("page")) - 1) : Number(query.get(style));
      return { body: all.slice(at, at + 2) };
    };
    const pagination = { style, limitParam: "n", defaultLimit: 100 };
    expect(await json({ pagination })).toEqual(whole(all));
    expect(server.requests).toHaveLength(3);
  });

  test("end at a 404 after a short page, and not after a full one", async () => {
    const pagination = { style: "page", limitParam: "n", defaultLimit: 2 };
    server.replyWith({ body: [1] }, { status: 404 });
    expect(await json({ pagination })).toEqual(whole([1]));
    server.replyWith({ body: [1, 2] }, { status: 404 });
    expect(await call({ pagination })).toMatchObject({ status: 404 });
  });

  test("end where the mapping's hasMore says", async () => {
    server.replyWith(
      { body: { data: [{ id: "a" }], has_more: true } },
      { body: { data: [{ id: "b" }], has_more: false } },
    );
    const responseMapping = { dataPath: "data", pagination: { hasMore: { path: "has_more" } } };
    const pagination = { cursorParam: "after", cursor: { path: "data.-1.id" } };
    expect(await json({ pagination, spec: { responseMapping } })).toEqual(
      whole([{ id: "a" }, { id: "b" }]),
    );
    expect(urls()).toEqual(["/x", "/x?after=a"]);
  });

  test("that are cut say so, and where to go on", async () => {
    server.respond = ({ query }) =>
      page([Number(query.get("after"))], Number(query.get("after")) + 1);
    const pagination = { ...byCursor, maxPages: 2 };
    expect(await json({ pagination })).toEqual({
      data: [0, 1],
      pagination: { hasMore: true, cursor: 2, stoppedBy: "maxPages" },
    });
    expect(await json({ pagination, input: { after: 2 } })).toMatchObject({ data: [2, 3] });
  });

  test("are cut before the page that would make them too large", async () => {
    const item = "x".repeat(5 * 1024 * 1024);
    server.replyWith(page([item], "a"), page([item], "b"));
    const { data, pagination } = await json({ pagination: byCursor });
    expect(data).toHaveLength(1);
    expect(pagination).toEqual({ hasMore: true, cursor: "a", stoppedBy: "size" });
  });

  test.each([
    [byCursor, [page([1], "a"), page([2], "b"), page([3], "a")], [1, 2, 3]],
    [byCursor, [page([1], "a")], [1]],
    [{ style: "offset", resultsPath: "items" }, [page([1])], [1]],
  ])("that go in a circle are cut", async (pagination, replies, data) => {
    server.replyWith(...replies);
    expect(await json({ pagination })).toEqual({
      data,
      pagination: { hasMore: true, stoppedBy: "repetition" },
    });
  });

  test("fail when a later one does", async () => {
    server.replyWith(page([1], "a"), { status: 500, body: "broken" });
    expect(await call({ pagination: byCursor })).toEqual({ status: 500, body: "broken" });
    server.replyWith(page([1], "a"), { body: { ok: false } });
    const { status, body } = await call({ pagination: byCursor });
    expect([status, JSON.parse(body)]).toEqual([
      502,
      { error: 'page 2 of the upstream\'s reply has no list at "items"', reply: '{"ok":false}' },
    ]);
    expect(await json({ pagination: byCursor })).toEqual({ ok: false });
  });
});
