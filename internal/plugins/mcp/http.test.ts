import { describe, expect, onTestFinished, test } from "vitest";
import {
  RICH_RESULT,
  serveMcp2025,
  serveMcp2026,
  TOOLS,
} from "../../../test/support/mcp-upstreams.js";
import { rigSurface, userCredential } from "../../../test/support/surface-rig.js";
import { UpstreamClient } from "../../host/index.js";
import { mcpSurface } from "./index.js";

async function open(serve, path = "/mcp", spec = {}) {
  const server = await serve();
  onTestFinished(server.stop);
  const rig = rigSurface((context) => mcpSurface({ url: server.url + path }, context), spec);
  const sent = (method: string) => server.requests.filter(({ body }) => body.method === method);
  /** Answers the next `times` requests of a method in the server's place. */
  function intercept(method: string, answer, times = 1) {
    server.first = (request, response, body) => {
      if (body.method !== method || times-- <= 0) return false;
      answer(response, body, request);
      return true;
    };
  }
  return { ...rig, server, sent, intercept };
}

const stream = (response) => response.writeHead(200, { "content-type": "text/event-stream" });
const answerWith = (response, { id }, result: object) =>
  response
    .setHeader("content-type", "application/json")
    .end(JSON.stringify({ jsonrpc: "2.0", id, result }));
const failure = (code: string, part: string) => ({ code, message: expect.stringContaining(part) });
const ODD_ID = "write_a_note__2e896bfa";

describe.each([
  ["2026", serveMcp2026],
  ["2025", serveMcp2025],
])("a server of the %s protocol", (_year, serve) => {
  test("has every page of its tools listed, and one catalog for credentials that see the same", async () => {
    const { discover } = await open(serve);
    const catalog = await discover(userCredential("a", "token-a"));
    expect([...catalog.keys()]).toEqual(["rich", ODD_ID, "write", "fail", "refuse", "hang"]);
    const { name: _, ...described } = TOOLS[0];
    expect(catalog.get("rich")).toMatchObject({ ...described, readOnly: true });
    expect(catalog.get(ODD_ID).readOnly).toBe(false);
    expect(catalog.get(ODD_ID).inputSchema.properties).toEqual({ area: { type: "string" } });
    expect(await discover(userCredential("b", "token-b"))).toBe(catalog);
  });

  test("has its results and errors kept", async () => {
    const { call } = await open(serve);
    const rich = await call("rich");
    expect(rich).toMatchObject({ status: 200, isToolResult: true });
    expect(rich.json).toEqual(RICH_RESULT);
    expect((await call(ODD_ID, { area: "x" })).json.content[0].text).toBe(
      '["write a/note é",{"area":"x"}]',
    );
    expect(await call("fail")).toMatchObject({ status: 422, json: { isError: true } });
    await expect(call("refuse")).rejects.toMatchObject(failure("invalid_argument", "no such area"));
  });

  test("gets each caller's own latest token, and the plugin's headers and params", async () => {
    const { call, sent } = await open(serve, "/{site}/mcp", { headers: { "x-fixed": "1" } });
    const as = (key, token) => ({
      credential: userCredential(key, token, { params: { site: `${key}/s` }, query: { k: token } }),
    });
    for (const [key, token] of [
      ["a", "first"],
      ["b", "other"],
      ["a", "second"],
    ])
      await call("write", {}, as(key, token));
    expect(
      sent("tools/call").map(({ url, headers }) => [
        url,
        headers.authorization,
        headers["x-fixed"],
      ]),
    ).toEqual([
      ["/a%2Fs/mcp?k=first", "Bearer first", "1"],
      ["/b%2Fs/mcp?k=other", "Bearer other", "1"],
      ["/a%2Fs/mcp?k=second", "Bearer second", "1"],
    ]);
    expect(sent("server/discover")).toHaveLength(2);
  });

  test("that answers 401 is sent a renewed token, once", async () => {
    const { call, sent, intercept } = await open(serve);
    const renew = async () => userCredential("a", "renewed-token");
    const credential = userCredential("a", "stale-token", { renew });
    intercept("tools/call", (response) => response.writeHead(401).end());
    const { body } = await call("fail", { quoted: "renewed-token" }, { credential });
    expect(body).toContain("[redacted]");
    expect(sent("tools/call").map(({ headers }) => headers.authorization)).toEqual([
      "Bearer stale-token",
      "Bearer renewed-token",
    ]);
    intercept("tools/call", (response) => response.writeHead(401).end(), 9);
    await expect(call("write", {}, { credential })).rejects.toMatchObject(
      failure("reconnect_required", "gestalt plugin connect p"),
    );
    expect(sent("tools/call")).toHaveLength(4);
  });

  test.each([
    ["drops the connection", (response) => response.destroy()],
    ["ends its stream early", (response) => stream(response).end(": nothing\n\n")],
    ["breaks its stream", (response) => stream(response).write(":\n\n", () => response.destroy())],
    ["answers 503", (response) => response.writeHead(503).end()],
  ])("that %s is asked again only for a read-only tool", async (_what, fault) => {
    const { call, sent, intercept } = await open(serve);
    intercept("tools/call", fault);
    await expect(call("write")).rejects.toMatchObject(
      failure("provider_failed", "outcome of the call is unknown"),
    );
    expect(sent("tools/call")).toHaveLength(1);
    intercept("tools/call", fault);
    expect((await call("rich")).status).toBe(200);
  });

  test("is hung up on at the deadline, and when the caller cancels", async () => {
    const { call, discover, intercept } = await open(serve);
    await discover();
    let streams = 0;
    const cancel = new AbortController();
    intercept(
      "tools/call",
      (response) => {
        streams++;
        stream(response)
          .on("close", () => streams--)
          .flushHeaders();
      },
      2,
    );
    const canceled = call("hang", {}, { signal: cancel.signal });
    await expect.poll(() => streams).toBe(1);
    cancel.abort();
    await expect(canceled).rejects.toMatchObject({ code: "canceled" });
    await expect(call("hang", {}, { deadline: Date.now() + 500 })).rejects.toMatchObject(
      failure("deadline_exceeded", "outcome of the call is unknown"),
    );
    await expect.poll(() => streams).toBe(0);
  });
});

test("an argument that a 2026 server wants in a header is put there", async () => {
  const { call, sent } = await open(serveMcp2026);
  await call(ODD_ID, { area: "a\r\nb: c" });
  expect(sent("tools/call")[0].headers["mcp-param-area"]).toBe("=?base64?YQ0KYjogYw==?=");
});

test("calls that find their session expired share a new one, which is ended on closing", async () => {
  const { call, discover, server, surface } = await open(serveMcp2025);
  await discover();
  server.sessions.clear();
  const results = await Promise.all([1, 2, 3].map((n) => call("write", { n })));
  expect(results.map(({ status }) => status)).toEqual([200, 200, 200]);
  expect(server.sessions.size).toBe(1);
  await surface.close();
  expect(server.sessions.size).toBe(0);
  expect(server.requests.map(({ method }) => method)).not.toContain("GET");
});

test("a result that does not fit its output schema is passed on, since the call has run", async () => {
  const { call, intercept } = await open(serveMcp2025);
  const result = { content: [], structuredContent: { count: "many" } };
  intercept("tools/call", (response, body) => answerWith(response, body, result));
  expect((await call("rich")).json).toEqual(result);
});

test("a reply that is too large is named, and not asked for again", async () => {
  const { call, sent, intercept } = await open(serveMcp2025);
  intercept(
    "tools/call",
    (response) => stream(response).end(`data: ${"x".repeat(9 << 20)}\n\n`),
    2,
  );
  await expect(call("rich")).rejects.toThrow("is larger than");
  expect(sent("tools/call")).toHaveLength(1);
});

test("a list without an end is refused, and one whose cursor repeats is taken", async () => {
  const { discover, intercept } = await open(serveMcp2025);
  const page = (nextCursor) => (response, body) =>
    answerWith(response, body, { tools: [TOOLS[0]], nextCursor: nextCursor ?? `${body.id}` });
  intercept("tools/list", page(undefined), 1000);
  await expect(discover()).rejects.toThrow("lists more than 100 pages");
  intercept("tools/list", page(""), 1000);
  expect([...(await discover()).keys()]).toEqual(["rich"]);
});

test("a handshake that fails says why, and the next is made afresh", async () => {
  const { discover, intercept, server } = await open(serveMcp2026);
  intercept("server/discover", (response) => response.writeHead(401).end());
  await expect(discover()).rejects.toMatchObject(failure("provider_failed", "401"));
  intercept("server/discover", (response) =>
    response.setHeader("content-type", "text/html").end("<p>"),
  );
  await expect(discover()).rejects.toThrow("text/html");
  expect((await discover()).size).toBe(TOOLS.length);
  server.stop();
  await expect(discover()).rejects.toThrow("cannot be reached");
});

test("the egress policy holds, and a denial names its caller", async () => {
  const server = await serveMcp2026();
  onTestFinished(server.stop);
  const url = server.url.replace("127.0.0.1", "localhost");
  const denied = [];
  const upstream = new UpstreamClient({
    ...{ plugin: "p", policy: { allowedHosts: [] }, namedUrls: [] },
    onDenied: (host, from) => denied.push([host, from?.subject.id]),
  });
  const { discover } = rigSurface((context) => mcpSurface({ url }, { ...context, upstream }));
  await expect(discover()).rejects.toMatchObject({ code: "permission_denied" });
  expect(denied).toEqual([["localhost", "user:a"]]);
  expect(server.requests).toEqual([]);
});
