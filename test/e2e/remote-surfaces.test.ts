import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { Client as OlderClient } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport as OlderTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { writeLogin } from "../../cmd/gestalt/auth/stored-login.js";
import { eventStream, json, problem, startCannedApi } from "../support/canned-api.js";
import { sharedDaemon } from "../support/daemon.js";
import { runCli } from "../support/gestalt-cli.js";
import { serveGraphQl } from "../support/graphql-upstream.js";
import { apiOf } from "../support/http.js";
import { RICH_RESULT, serveMcp2025 } from "../support/mcp-upstreams.js";
import { scratchFolder } from "../support/scratch-folder.js";

const fileAt = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const BRIDGE = [fileAt("../../cmd/gestalt/bin.js"), "mcp"];
const INFO = { name: "test", version: "1" };

const [tracker, remote] = await Promise.all([serveGraphQl(), serveMcp2025()]);
afterAll(tracker.stop);
afterAll(remote.stop);
const local = { command: process.execPath, args: [fileAt("../fixtures/stdio-mcp-server.mjs")] };
const daemon = sharedDaemon({
  overlay: {
    plugins: {
      tracker: { source: "api", mcp: true, surfaces: { graphql: { url: tracker.url } } },
      remote: { source: "api", surfaces: { mcp: { url: remote.url } } },
      local: {
        source: "api",
        surfaces: { mcp: { ...local, env: { LOGIN: "{user}:{key}@{site}{zone}" } } },
        connections: {
          default: {
            auth: { type: "manual", credentials: [{ name: "user" }, { name: "key" }] },
            params: { site: { required: true }, zone: {} },
          },
        },
      },
    },
  },
});
const api = apiOf(daemon);

test("a GraphQL API and MCP servers are called like any plugin", async () => {
  expect((await api("/tracker/issues?first=2")).json.data.issues.nodes).toMatchObject([
    { id: "2" },
  ]);
  expect((await api("/tracker/graphql?query=%7Bgraphql%7D")).status).toBe(405);
  const created = await api("/tracker/mutation.issue", { body: { input: { title: "a" } } });
  expect(created.json.data.issue.success).toBe(true);
  expect((await api("/remote/rich")).json).toEqual(RICH_RESULT);
  expect(await api("/remote/fail", { body: {} })).toMatchObject({
    status: 422,
    json: { isError: true },
  });
});

test("an MCP command is given the fields and params that its caller connected with", async () => {
  const self = () => api("/local/self", { body: {} });
  expect((await self()).json.code).toBe("not_connected");
  const credentials = { user: "ann", key: "s3cret" };
  const body = { integration: "local", credentials, connectionParams: { site: "eu" } };
  expect((await api("/auth/connect-manual", { body })).status).toBe(200);
  expect((await self()).json.structuredContent.env.LOGIN).toBe("ann:s3cret@eu");
});

describe("gestalt mcp", () => {
  const launch = (...flags: string[]) => ({
    command: process.execPath,
    args: [...BRIDGE, ...flags],
    env: { HOME: daemon.home, GESTALT_URL: daemon.url },
  });

  /** The bridge, for a test that writes its own lines. */
  function startBridge(url: string) {
    const home = scratchFolder();
    const child = spawn(process.execPath, BRIDGE, {
      cwd: home,
      env: { HOME: home, GESTALT_URL: url },
    });
    const exited = once(child, "close");
    onTestFinished(() => void child.kill("SIGKILL"));
    const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
    const next = async () => JSON.parse((await lines.next()).value);
    const send = (message: object) =>
      child.stdin.write(`${JSON.stringify({ jsonrpc: "2.0", ...message })}\n`);
    const ask = (message: object) => {
      send(message);
      return next();
    };
    return { home, child, exited, send, next, ask };
  }

  test.each([
    [
      "2026",
      () => new Client(INFO, { versionNegotiation: { mode: { pin: "2026-07-28" } } }),
      StdioClientTransport,
    ],
    ["2025", () => new OlderClient(INFO), OlderTransport],
  ])("carries an upstream's result whole to a client of %s", async (_year, create, Transport) => {
    const client = create();
    onTestFinished(() => client.close());
    await client.connect(new Transport(launch()));
    const { tools } = await client.listTools();
    const { name } = tools.find(({ title }) => title === "Rich");
    expect(await client.callTool({ name, arguments: {} })).toMatchObject(RICH_RESULT);
    await expect(client.callTool({ name: "é\nnothing", arguments: {} })).rejects.toMatchObject({
      code: -32602,
    });
  });

  test("answers what was piped in, bad lines too, and then exits", async () => {
    const list = '{"jsonrpc":"2.0","id":"a","method":"tools/list"}';
    const stdin = ["{", "", '{"id":1}', "x".repeat(17 << 20), list].join("\n");
    const { code, stdout } = await runCli(daemon.url, ["mcp", "--mode", "search"], { stdin });
    expect(
      stdout
        .trimEnd()
        .split("\n")
        .map((line) => JSON.parse(line)),
    ).toMatchObject([
      { id: null, error: { code: -32700 } },
      { id: 1, error: { code: -32600 } },
      { id: null, error: { message: expect.stringContaining("longer than") } },
      { id: "a", result: { tools: [{}, {}, {}] } },
    ]);
    expect(code).toBe(0);
  });

  test("says what to do about a daemon that is down and a missing login, and lives on", async () => {
    const { url, port, stop } = await startCannedApi(json({}));
    await stop();
    const { ask, home, child, exited } = startBridge(url);
    const ping = (id: number) => ask({ id, method: "ping" });
    expect((await ping(1)).error.message).toContain('start the daemon with "gestaltd"');
    await startCannedApi((response, { headers }) => {
      const pong = json({ jsonrpc: "2.0", id: 3, result: {} });
      (headers.authorization === "Bearer t" ? pong : problem(401, "unauthenticated", "who?"))(
        response,
      );
    }, port);
    expect((await ping(2)).error.message).toBe(
      'who?; run "gestalt auth login", or set GESTALT_API_KEY',
    );
    writeLogin(home, { url, token: "t", fromBrowser: false });
    expect(await ping(3)).toEqual({ jsonrpc: "2.0", id: 3, result: {} });
    child.stdin.end();
    expect(await exited).toEqual([0, null]);
  });

  test("passes a stream on, names one that ends unanswered, and hangs up on a canceled call", async () => {
    const progress = { jsonrpc: "2.0", method: "notifications/progress" };
    let ended = 0;
    const { url } = await startCannedApi((response, { body }) => {
      response.on("close", () => ended++);
      eventStream(
        [progress, "data: noise\n\n"],
        JSON.parse(body).id === 1 ? "stay" : "end",
      )(response);
    });
    const { ask, send, next } = startBridge(url);
    expect(await ask({ id: 1, method: "tools/call" })).toEqual(progress);
    send({ method: "notifications/cancelled", params: { requestId: 1 } });
    await expect.poll(() => ended).toBe(1);
    expect(await ask({ id: 2, method: "tools/call" })).toEqual(progress);
    expect(await next()).toMatchObject({
      id: 2,
      error: { message: "the daemon hung up without an answer" },
    });
  });
});
