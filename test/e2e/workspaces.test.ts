import { readFileSync, statSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { DaemonProcess } from "../support/daemon-process.js";
import { bearer } from "../support/http.js";
import { CLIENT_KINDS, mcpClient } from "../support/mcp-door.js";
import { isRunning } from "../support/sandbox-doors.js";
import {
  eventOf,
  finishTurn,
  pendingInteraction,
  runTurn,
  startTurn,
  type TurnOptions,
} from "../support/turns.js";
import { sharedUpstream } from "../support/upstream-server.js";

const OPERATOR_KEY = "sk-of-the-operator";
const upstream = sharedUpstream();
const daemon = new DaemonProcess({
  sources: {
    folders: "runtime:test/fixtures/folder-runtime.ts",
    worker: "agent:test/fixtures/workspace-agent.ts",
  },
});

beforeAll(async () => {
  const operations = [
    { name: "read", method: "GET", path: "/read" },
    { name: "write", method: "POST", path: "/write" },
  ];
  const folders = { directory: join(daemon.home, "runtime"), hostnameEgress: true };
  await daemon.start({
    overlay: {
      providers: {
        ...{ cache: null, authorization: null },
        agent: { simple: null, worker: { source: "./worker", indexeddb: {} } },
      },
      runtime: {
        providers: {
          bubblewrap: null,
          folders: {
            source: "./folders",
            config: folders,
            egress: { allowedHosts: ["127.0.0.1"] },
          },
        },
      },
      plugins: {
        ...{ notes: null, httpbin: null, models: { source: "models" } },
        desk: { source: "api", surfaces: { rest: { baseUrl: upstream.url, operations } } },
      },
    },
  });
});
afterAll(() => daemon.dispose());

const own = (name: string) => ({ connection: { plugin: "models", name } });
const connect = async (connection: string, credential: string) => {
  const reply = await fetch(`${daemon.url}/api/v1/auth/connect-manual`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ integration: "models", connection, credential }),
  });
  expect(reply.status, await reply.text()).toBe(200);
};

/** A turn that stays attached. These sandboxes share the test's loopback, so it can stand in for a program. */
async function held(request: object | undefined, options?: TurnOptions) {
  const turn = await startTurn(daemon, JSON.stringify({ request, hold: true }), options);
  const end = async () => {
    await daemon.client.agent.turns.cancel(turn.id).catch(() => {});
    await finishTurn(daemon, turn.id);
  };
  onTestFinished(end);
  return { ...(await eventOf(daemon, turn.id, "workspace")).data, turn, end };
}

async function run(order: object, options?: TurnOptions) {
  const { turn, events } = await runTurn(daemon, JSON.stringify(order), options);
  const place = events.find(({ type }) => type === "workspace")?.data;
  return { turn, ...place, ...JSON.parse(turn.outputText || "{}") };
}

const sh = (script: string) => ["sh", "-c", script];
const sandboxesOf = async (sessionId: string) =>
  (await daemon.client.sandboxes.list({ sessionId })).items;

/** The path goes as it is written, which `fetch` would not allow. */
const statusOf = (origin: string, path: string, headers = {}) =>
  new Promise((resolve, reject) => {
    const options = { path, headers, agent: false };
    request(origin, options, (reply) => resolve(reply.resume().statusCode))
      .on("error", reject)
      .end();
  });

describe("a program", () => {
  test("has its input, output and exit code, and leaves no process", async () => {
    const input = "é".repeat(100_000);
    const argv = sh("sleep 600 & echo $! >pid; cat; echo oops >&2; exit 7");
    const { workdir, ...result } = await run({ program: { argv }, input });

    expect(result).toMatchObject({ stdout: input, stderr: "oops\n", code: 7 });
    const pid = Number(readFileSync(join(workdir, "pid"), "utf8"));
    await expect.poll(() => isRunning(pid)).toBe(false);
  });

  test("that is missing ends with 127", async () => {
    expect(await run({ program: { argv: ["no-such-agent"] } })).toMatchObject({ code: 127 });
  });

  test("is given the caller's secrets, which no transcript or log keeps", async () => {
    const login = '{\n  "token": "login-of-the-user"\n}';
    await connect("codex-login", login);
    const { turn, home, workdir, stdout } = await run({
      program: {
        argv: sh('cat ~/.a/login ~/plain; echo "$KEY" "$NONE"; ls ~'),
        secretEnv: { KEY: { ...own("copilot"), operator: OPERATOR_KEY }, NONE: own("copilot") },
        files: { ".a/login": own("codex-login"), plain: "+", absent: own("claude-login") },
      },
    });

    expect(stdout).toBe(`${login}+${OPERATOR_KEY} \nplain\n`);
    expect(home.startsWith(workdir)).toBe(false);
    expect(statSync(join(home, ".a/login")).mode & 0o777).toBe(0o600);
    const [{ id }] = await sandboxesOf(turn.sessionId);
    const kept = JSON.stringify([await daemon.client.sandboxes.transcript(id), daemon.logs()]);
    expect(kept).not.toMatch(/of-the-(user|operator)/);
  });

  test.each([
    [{ files: { "../x": "" } }, "must be a path under the home"],
    [{ secretEnv: { KEY: { connection: { plugin: "desk" } } } }, 'connections of plugin "desk"'],
  ])("is refused %j", async (fields, message) => {
    const { turn } = await run({ program: { argv: ["true"], ...fields } });
    expect(turn).toMatchObject({
      status: "failed",
      statusMessage: expect.stringContaining(message),
    });
  });
});

test("a session keeps its sandbox, and gets another when that has ended", async () => {
  const first = await run({ request: {} });
  const { sessionId } = first.turn;
  expect((await run({ request: {} }, { sessionId })).workdir).toBe(first.workdir);

  await daemon.client.sandboxes.delete((await sandboxesOf(sessionId))[0].id);
  const next = await run({ request: {} }, { sessionId });
  expect(await sandboxesOf(sessionId)).toMatchObject([{ workdir: next.workdir }]);
  expect(next.workdir).not.toBe(first.workdir);
});

test("a workspace's hosts are allowed only while it is open", async () => {
  const { mcp, turn, end } = await held({ allowedHosts: ["127.0.0.1"] });
  expect(await statusOf(mcp.url, `${upstream.url}/`)).toBe(200);
  await end();
  await run({ request: {} }, { sessionId: turn.sessionId });
  expect(await statusOf(mcp.url, `${upstream.url}/`)).toBe(403);
});

describe("a model API", () => {
  const apiOf = (key: object) => ({
    baseUrl: `${upstream.url}/v1`,
    ...{ header: "Authorization", prefix: "Bearer ", key },
  });
  const open = (name = "anthropic") =>
    held({
      modelApis: {
        main: apiOf({ ...own(name), operator: OPERATOR_KEY }),
        keyless: apiOf(own("copilot")),
      },
    });

  test("gets the real key in its own header, wherever the stand-in was", async () => {
    await connect("openai", "sk-of-the-user");
    const { modelApis } = await open("openai");
    const { baseUrl, key } = modelApis.main;
    expect(Object.keys(modelApis)).toEqual(["main"]);

    await fetch(`${baseUrl}/a:b?alt=sse&key=${key}`, { method: "POST", body: "hi" });
    expect(upstream.last).toMatchObject({ url: "/v1/a:b?alt=sse", text: "hi" });
    await fetch(baseUrl, { headers: { "x-request-id": key, "x-api-key": "another" } });
    for (const { headers } of upstream.requests) {
      expect(headers).toMatchObject({ authorization: "Bearer sk-of-the-user" });
      expect(headers.host).toBe(new URL(upstream.url).host);
      expect(JSON.stringify(headers)).not.toMatch(/gst_|another/);
    }
  });

  test("streams, and is cut off when the turn ends", async () => {
    const { modelApis, end, turn } = await open();
    const { baseUrl, key } = modelApis.main;
    const ask = () => fetch(baseUrl, { headers: bearer(key) });
    upstream.respond = (_request, response) => void response.write("first");
    const reader = (await ask()).body.getReader();
    expect(Buffer.from((await reader.read()).value).toString()).toBe("first");

    await end();
    await expect(reader.read()).rejects.toThrow();
    expect((await ask()).status).toBe(403);
    upstream.replyWith({ body: "again" });
    await held(undefined, { sessionId: turn.sessionId });
    expect(await (await ask()).text()).toBe("again");
  });

  test("keeps the key out of errors, and follows no redirect", async () => {
    const { baseUrl, key } = (await open()).modelApis.main;
    upstream.replyWith(
      { status: 401, headers: { "x-seen": OPERATOR_KEY }, body: `bad key ${OPERATOR_KEY}` },
      { status: 307, headers: { location: `${upstream.url}/elsewhere` } },
    );
    const refused = await fetch(baseUrl, { headers: bearer(key) });
    expect([refused.status, refused.headers.get("x-seen")]).toEqual([401, "[redacted]"]);
    expect(await refused.text()).toBe("bad key [redacted]");
    expect((await fetch(baseUrl, { headers: bearer(key) })).status).toBe(502);
    expect(upstream.requests).toHaveLength(2);
  });

  test("is for asking and listing models, and not for what the account stores", async () => {
    const { baseUrl, key } = (await open()).modelApis.main;
    const status = async (line: string) => {
      const [method, path] = line.split(" ");
      return (await fetch(baseUrl + path, { method, headers: bearer(key) })).status;
    };
    const refused = ["GET /files", "GET /responses/r", "POST /messages/batches", "POST /%66iles"];
    for (const line of [...refused, "DELETE /models/a"]) expect(await status(line), line).toBe(403);
    expect(upstream.requests).toEqual([]);
    expect([await status("GET /models"), await status("POST /responses")]).toEqual([200, 200]);
  });

  test("is not reached outside its base URL, or with another workspace's key", async () => {
    const [one, other] = (await Promise.all([open(), open()])).map((held) => held.modelApis.main);
    for (const path of ["/../admin", "/%2e%2E/admin", "/a/.%252e/.%252e/admin"])
      expect(await statusOf(one.baseUrl, `/models/main${path}`, bearer(one.key))).toBe(400);
    expect(await statusOf(one.baseUrl, "/models/main", bearer(other.key))).toBe(401);
    expect(await statusOf(one.baseUrl, "/api/v1/tokens", bearer(one.key))).toBe(404);
    expect(upstream.requests).toEqual([]);
  });
});

describe("/mcp", () => {
  test.each(CLIENT_KINDS)("gives %s the turn's tools and no others", async (kind) => {
    const { mcp } = await held({});
    const { names, call } = await mcpClient(mcp.url, mcp.token, kind);

    expect(await names()).toContain("desk_read");
    expect(await names()).not.toContain("desk_write");
    expect(await call("desk_read")).toMatchObject({ structuredContent: { ok: true } });
    await expect(call("desk_write")).rejects.toThrow("there is no tool");
    const found = await call("search", { query: "", plugin: "desk" });
    expect(found.structuredContent.tools).toMatchObject([{ name: "desk_read" }]);
    expect(await call("call", { name: "desk_write" })).toMatchObject({ isError: true });
  });

  test("holds a write for approval, and serves only its token and a running turn", async () => {
    const { mcp, turn, end } = await held({}, { toolRefs: [{ plugin: "desk" }] });
    const { call } = await mcpClient(mcp.url, mcp.token);
    const written = call("desk_write");
    const { id } = await pendingInteraction(daemon, turn.id);
    expect(upstream.requests).toEqual([]);
    await daemon.client.agent.interactions.resolve(turn.id, id, { approved: true });
    expect(await written).toMatchObject({ structuredContent: { ok: true } });

    expect(await statusOf(mcp.url, "/mcp", bearer(mcp.token))).toBe(405);
    expect(await statusOf(mcp.url, "/mcp", bearer("wrong"))).toBe(401);
    await end();
    expect((await fetch(mcp.url, { method: "POST", headers: bearer(mcp.token) })).status).toBe(403);
  });
});

test("the list of providers says which agents are installed and have credentials", async () => {
  const listed = async () => (await daemon.client.agent.providers()).items[0].agents;
  expect(await listed()).toEqual([
    { name: "shell", default: true, installed: true, hasCredentials: true },
    { name: "own", installed: true, hasCredentials: false },
    { name: "gone", installed: false, installHint: "get it", hasCredentials: true },
  ]);
  await connect("gemini", "a-key-of-mine");
  expect((await listed())[1].hasCredentials).toBe(true);
});

test("doctor says the same", async () => {
  const { stdout } = await daemon.run(["doctor"]);
  expect(stdout).toContain("shell is installed, and has the credentials it needs");
  expect(stdout).toContain("own is installed, and needs each user's own credential");
  expect(stdout).toContain("gone is not installed in sandboxes; get it");
});
