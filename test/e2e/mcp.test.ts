import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { auditsOf, DESK_SOURCE, holderOf } from "../support/access.js";
import { sharedDaemon } from "../support/daemon.js";
import { bearer, send } from "../support/http.js";
import { CLIENT_KINDS, mcpClient, offering } from "../support/mcp-door.js";
import { OtlpReceiver } from "../support/otlp-receiver.js";
import { expectPath, newTrace } from "../support/traces.js";
import { runTurn, startTurn } from "../support/turns.js";
import { sharedUpstream } from "../support/upstream-server.js";

const BULK = 600;
const RICH = {
  content: [
    { type: "text", text: "é\n😀", annotations: { priority: 0.5 } },
    { type: "image", data: "AAEC", mimeType: "image/png" },
    { type: "resource_link", uri: "demo://b", name: "b" },
  ],
  structuredContent: { count: 1 },
  _meta: { "example.com/mark": "kept" },
  isError: true,
};
const textOf = (text: string) => [{ type: "text", text }];

const api = sharedUpstream();
/** Each account has a tool that is named after its token. */
const remote = sharedUpstream(
  offering(({ headers }) => {
    const account = String(headers.authorization).replace("Bearer key-of-", "");
    const run = (input) => ({ content: textOf(JSON.stringify({ account, input })) });
    const inputSchema = { type: "object", anyOf: [{ properties: { "page[size]": {} } }] };
    return {
      rich: { run: () => RICH },
      tides: {
        run,
        inputSchema,
        description: "The tide table",
        annotations: { readOnlyHint: true },
      },
      [`only_${account}`]: { run },
    };
  }),
);
const receiver = await new OtlpReceiver("http").start();
afterAll(() => receiver.close());

const restOf = (...operations: object[]) => ({
  source: "api",
  mcp: true,
  surfaces: { rest: { baseUrl: api.url, operations } },
});
const get = (name: string, more = {}) => ({ name, method: "GET", path: "/thing", ...more });

const daemon = sharedDaemon(() => ({
  sources: DESK_SOURCE,
  overlay: {
    server: { limits: { maxBodyBytes: 100_000 } },
    authorization: {
      policies: {
        support: {
          members: [
            { subjectID: "user:ada", role: "lead" },
            { subjectID: "user:bob", role: "agent" },
          ],
        },
        ada: { members: [{ subjectID: "user:ada", role: "owner" }] },
      },
    },
    providers: {
      authorization: null,
      authentication: { tokens: { source: "tokens" } },
      telemetry: receiver.entries(),
      audit: { default: { source: "stdout" } },
    },
    plugins: {
      httpbin: null,
      desk: { source: "./desk", mcp: true, authorizationPolicy: "support" },
      shop: restOf(get("get", { parameters: [{ name: "filter[name]", type: "string" }] })),
      inner: { ...restOf(get("get")), mcp: false },
      bulk: {
        ...restOf(...Array.from({ length: BULK }, (_, at) => get(`op${at}`, { method: "PUT" }))),
        authorizationPolicy: "ada",
      },
      sea: {
        source: "api",
        surfaces: { mcp: { url: remote.url } },
        connections: { default: { mode: "user", auth: { type: "bearer" } } },
      },
    },
  },
}));

/** Ada has one account of `sea`, Bob has two, and Eve has none. */
let ada, bob, eve;
beforeAll(async () => {
  const holder = async (name) => holderOf(daemon, await daemon.token("--subject", `user:${name}`));
  [ada, bob, eve] = [await holder("ada"), await holder("bob"), await holder("eve")];
  const connect = ({ client }, instance: string) =>
    client.connections.connectManual({
      ...{ integration: "sea", instance },
      credential: `key-of-${instance}`,
    });
  await Promise.all([connect(ada, "ada"), connect(bob, "home"), connect(bob, "work")]);
});

const open = ({ token }, kind?: string) => mcpClient(`${daemon.url}/mcp`, token, kind);
const post = (body: unknown, headers = {}, path = "/mcp") =>
  send(daemon, path, { method: "POST", body, headers: { ...bearer(ada.token), ...headers } });
const rpc = (method: string, params?: object) => ({ jsonrpc: "2.0", id: 7, method, params });
const failure = (pattern: RegExp) => ({
  isError: true,
  content: [{ type: "text", text: expect.stringMatching(pattern) }],
});
const of = (plugin: string) => (name: string) => name.startsWith(`${plugin}_`);

describe.each(CLIENT_KINDS)("with %s", (kind) => {
  test("every tool is listed once, across pages", async () => {
    const tools = await (await open(ada, kind)).tools();
    const names = tools.map(({ name }) => name);
    expect(names).toEqual([...new Set(names)].sort());
    expect(names.filter(of("bulk"))).toHaveLength(BULK);
    expect(tools.find(({ name }) => name === "notes_delete")).toMatchObject({
      description: "Delete one of your notes.",
      inputSchema: { type: "object", required: ["id"] },
      annotations: { readOnlyHint: false, destructiveHint: true },
    });
  });

  test("a call gives text and structured content, and a failure gives what to correct", async () => {
    const { call } = await open(ada, kind);
    expect(await call("notes_echo", { text: "é😀" })).toMatchObject({
      content: textOf('{"text":"é😀"}'),
      structuredContent: { text: "é😀" },
    });
    expect(await call("notes_echo")).toMatchObject(
      failure(/^invalid_argument: field "text" is required$/),
    );
    expect(await call("notes_delete", { id: "x" })).toMatchObject(
      failure(/^not_found: there is no note "x"$/),
    );
    await expect(call("notes_nothing")).rejects.toMatchObject({ code: -32602 });
  });

  test("an upstream server's result comes intact", async () => {
    expect(await (await open(ada, kind)).call("sea_rich")).toMatchObject(RICH);
  });
});

describe("a caller", () => {
  test("sees only what their role and their own credential give them", async () => {
    const [adas, bobs, eves] = await Promise.all(
      [ada, bob, eve].map(async (who) => (await open(who)).names()),
    );
    expect(adas.filter(of("desk"))).toContain("desk_tickets_audit");
    expect(bobs.filter(of("desk"))).toEqual([
      "desk_relay",
      "desk_tickets_close",
      "desk_tickets_list",
    ]);
    expect(eves.filter(of("desk"))).toEqual([]);
    expect(adas.filter(of("sea"))).toEqual(["sea_only_ada", "sea_rich", "sea_tides"]);
    expect(bobs.filter(of("sea"))).toEqual(["sea_only_home", "sea_rich", "sea_tides"]);
    expect(eves.filter(of("sea"))).toEqual([]);
    expect(adas.filter(of("inner"))).toEqual([]);
  });

  test("cannot tell a tool that is not theirs from none", async () => {
    const { call } = await open(bob);
    for (const name of ["desk_tickets_audit", "desk_tickets.list", "bulk_op1", "inner_get", "x"])
      await expect(call(name)).rejects.toThrow(`there is no tool "${name}" that you may use`);
    expect(api.requests).toEqual([]);
    const denial = { source: "mcp", subject_id: "user:bob", operation: "tickets.audit" };
    await expect.poll(() => auditsOf(daemon, denial)).toMatchObject([{ allowed: false }]);
  });

  test("with a narrowed token has only its operations", async () => {
    const permissions = [{ plugin: "notes", operations: ["echo"] }];
    const { names, call } = await open(await ada.client.tokens.create({ name: "n", permissions }));
    expect(await names()).toEqual(["notes_echo"]);
    await expect(call("notes_list")).rejects.toThrow("there is no tool");
    await expect(call("sea_tides")).rejects.toThrow("there is no tool");
  });

  test("is told how to connect, and chooses among several accounts", async () => {
    expect(await (await open(eve)).call("sea_tides")).toMatchObject(
      failure(/^not_connected: .*gestalt plugin connect sea/),
    );
    const { call } = await open(bob);
    expect(await call("sea_tides")).toMatchObject(failure(/home, work with _instance/));
    expect(await call("sea_tides", { _instance: 1 })).toMatchObject(failure(/must be a string/));
    const input = { _connection: "default", _instance: "work", page_size: 5 };
    expect((await call("sea_tides", input)).content).toEqual(
      textOf('{"account":"work","input":{"page[size]":5}}'),
    );
  });

  test("has the same discovered tools in a turn", async () => {
    const said = async (who, text: string, options?: object) =>
      (await runTurn(who, text, options)).turn.outputText;
    const text = 'call sea.tides {"page_size":5}';
    expect(await said(ada, text)).toMatch(/account.{3,5}ada.*page\[size\]/);
    const toolRefs = [{ plugin: "sea", operation: "tides", instance: "work" }];
    expect(await said(bob, text, { toolRefs })).toMatch(/account.{3,5}work/);
    await expect(
      startTurn(bob, "Hi", { toolRefs: [{ ...toolRefs[0], operation: "only_home" }] }),
    ).rejects.toThrow('no operation "only_home"');
  });
});

describe("a reply of an API", () => {
  const bytes = (type: string) => ({ headers: { "content-type": type }, body: Buffer.of(0, 255) });
  const resource = { uri: "gestalt://results/shop_get", mimeType: "application/pdf", blob: "AP8=" };

  test.each([
    ["a list", { body: [1] }, { content: textOf("[1]") }],
    [
      "an object with a 64-bit id",
      { body: '{"id":9007199254740993}' },
      { content: textOf('{"id":9007199254740993}') },
    ],
    ["an error", { status: 422, body: { why: "no" } }, failure(/^status 422: {"why":"no"}$/)],
    [
      "an image",
      bytes("image/png"),
      { content: [{ type: "image", mimeType: "image/png", data: "AP8=" }] },
    ],
    [
      "a sound",
      bytes("audio/wav"),
      { content: [{ type: "audio", mimeType: "audio/wav", data: "AP8=" }] },
    ],
    ["a file", bytes("application/pdf"), { content: [{ type: "resource", resource }] }],
  ])("that is %s is given as such", async (_what, reply, result) => {
    api.replyWith(reply);
    const { json } = await post(rpc("tools/call", { name: "shop_get" }));
    expect(json.result).toEqual(result);
  });

  test("that only looks like a file stays an object", async () => {
    for (const body of [
      { contentType: "image/png", base64: "not base64" },
      { contentType: "image/png", base64: "AP8=", name: "a.png" },
    ]) {
      api.replyWith({ body });
      const { json } = await post(rpc("tools/call", { name: "shop_get" }));
      expect(json.result.structuredContent).toEqual(body);
    }
  });
});

describe("mode=search", () => {
  const search = ({ token }) => mcpClient(`${daemon.url}/mcp?mode=search`, token);

  test("finds, describes and calls a tool, with three small tools", async () => {
    const { tools, names, call } = await search(ada);
    expect(await names()).toEqual(["search", "describe", "call"]);
    expect(JSON.stringify(await tools()).length).toBeLessThan(2000);
    const found = (await call("search", { query: "tide table" })).structuredContent;
    const [{ name }] = found.tools;
    expect(found.tools[0]).toEqual({
      name: "sea_tides",
      description: "The tide table",
      readOnly: true,
    });
    expect((await call("describe", { name })).structuredContent.inputSchema).toEqual({
      type: "object",
      properties: { page_size: {} },
    });
    expect((await call("call", { name, arguments: { page_size: 1 } })).content).toEqual(
      textOf('{"account":"ada","input":{"page[size]":1}}'),
    );
    const all = await call("search", { query: "", plugin: "bulk", limit: 2 });
    expect(all.structuredContent).toMatchObject({ tools: [{}, {}], total: BULK });
    expect(await call("search", { query: "", limit: 51 })).toMatchObject(failure(/"limit"/));
    await expect(call("notes_echo", { text: "" })).rejects.toThrow("there is no tool");
  });

  test("shows nothing that the caller may not use, and says what they could connect", async () => {
    const { call } = await search(eve);
    expect((await call("search", { query: "tickets" })).structuredContent).toEqual({
      tools: [],
      total: 0,
      plugins: ["notes", "shop", "sea", "sessions"],
      unavailable: [{ plugin: "sea", reason: expect.stringContaining("plugin connect sea") }],
    });
    for (const tool of ["describe", "call"]) {
      for (const name of ["desk_tickets_list", "inner_get"])
        expect(await call(tool, { name })).toMatchObject(failure(/^not_found: there is no tool/));
    }
  });
});

describe("the endpoint", () => {
  const echo = (text: string) =>
    `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"notes_echo","arguments":${text}}}`;

  test.each([
    ["no body", "", 400, -32700, /empty/],
    ["broken JSON", "{", 400, -32700, /not valid JSON/],
    ["bytes that are no text", Buffer.of(0x22, 0xff, 0x22), 400, -32700, /UTF-8/],
    ["deep nesting", echo("[".repeat(70) + "]".repeat(70)), 400, -32700, /too deep/],
    ["__proto__", echo('{"__proto__":{}}'), 400, -32700, /__proto__/],
    ["a number that would change", echo('{"n":9007199254740993}'), 400, -32700, /too large/],
    ["null", "null", 400, -32600, /JSON-RPC/],
    ["no message", {}, 400, -32600, /JSON-RPC/],
    ["a batch", [rpc("ping")], 400, -32600, /batch/],
    ["arguments that are no object", echo("[]"), 200, -32602, /arguments/],
    ["an unknown method", rpc("resources/list"), 200, -32601, /not found/],
    ["a made-up cursor", rpc("tools/list", { cursor: "2" }), 200, -32602, /cursor/],
  ])("answers %s with a JSON-RPC error", async (_what, body, status, code, message) => {
    expect(await post(body)).toMatchObject({
      status,
      json: { jsonrpc: "2.0", error: { code, message: expect.stringMatching(message) } },
    });
  });

  test("refuses what is too large, of another type, or by another method", async () => {
    expect((await post(echo(`"${"x".repeat(100_000)}"`))).status).toBe(413);
    expect((await post(rpc("ping"), { "content-type": "text/plain" })).status).toBe(415);
    expect((await post(rpc("ping"), {}, "/mcp?mode=all")).text).toContain("list, search");
    for (const method of ["GET", "DELETE"]) {
      const reply = await send(daemon, "/mcp", { method, headers: bearer(ada.token) });
      expect(reply).toMatchObject({ status: 405, headers: { allow: "POST" } });
    }
  });

  test("gives no session, and needs none", async () => {
    const clientInfo = { name: "raw", version: "1" };
    const hello = { protocolVersion: "2025-03-26", capabilities: {}, clientInfo };
    const { headers, json } = await post(rpc("initialize", hello));
    expect(json.result.protocolVersion).toBe("2025-03-26");
    expect(headers).not.toHaveProperty("mcp-session-id");
    const told = await post({ jsonrpc: "2.0", method: "notifications/initialized" });
    expect(told).toMatchObject({ status: 202, text: "" });
  });

  const of2026 = (method: string, params = {}) => {
    const _meta = {
      "io.modelcontextprotocol/protocolVersion": "2026-07-28",
      "io.modelcontextprotocol/clientCapabilities": {},
    };
    const headers = { "mcp-protocol-version": "2026-07-28", "mcp-method": method };
    return post(rpc(method, { ...params, _meta }), headers);
  };

  test("marks a page as private, and keeps no stream open", async () => {
    const { result } = (await of2026("tools/list")).json;
    expect(result).toMatchObject({ cacheScope: "private", nextCursor: expect.any(String) });
    expect(result.tools).toHaveLength(500);
    const notifications = { toolsListChanged: true };
    expect((await of2026("subscriptions/listen", { notifications })).text).toContain('"complete"');
  });

  test("continues a trace from the header, or from _meta", async () => {
    const [outer, inner] = [newTrace(), newTrace()];
    const params = { name: "notes_echo", arguments: { text: "" } };
    await post(rpc("tools/call", params), outer.headers);
    await post(rpc("tools/call", { ...params, _meta: inner.headers }));
    await expectPath(receiver, outer.id, "gestaltd: POST /mcp", "broker.invoke", "Execute");
    await expectPath(receiver, inner.id, "broker.invoke", "Execute");
  });
});
