import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { apiOf, bearer } from "../support/http.js";
import { finishTurn, pendingInteraction, runTurn, startTurn } from "../support/turns.js";

const replica = () => ({
  sources: { caller: "plugin:test/fixtures/delegating-plugin.ts" },
  overlay: {
    server: {
      encryptionKey: "0123456789abcdef".repeat(4),
      apiTokenTtl: "10d",
      rateLimit: { failedAuthentication: { requests: 10_000 } },
    },
    providers: {
      indexeddb: { main: { config: { dsn: `sqlite://${join(daemon.home, "shared.db")}` } } },
      authentication: { tokens: { source: "tokens" } },
    },
    plugins: { lead: { source: "./caller", invokes: [{ plugin: "notes" }] } },
  },
});
const daemon = sharedDaemon(replica);
const other = sharedDaemon(replica);

const DAY_MS = 86_400_000;
const ECHO = [{ plugin: "notes", operations: ["echo"] }];
const as = (token, at = daemon) => apiOf(at, bearer(token));
const statusOf = async (token, at) => (await as(token, at)("/auth/me")).status;
const revoke = (token, id) => as(token)(`/tokens/${id}`, { method: "DELETE" });
const tryMint = (token, fields) => as(token)("/tokens", { body: { name: "test", ...fields } });
const daysLeft = ({ expiresAt }) => Math.round((Date.parse(expiresAt) - Date.now()) / DAY_MS);

let ada: string;
let ci: string;
beforeAll(async () => {
  ada = await daemon.token("--subject", "user:ada");
  ci = await daemon.token("--subject", "service_account:ci");
});

async function mint(fields = {}, token = ada) {
  const { status, json } = await tryMint(token, fields);
  expect(status, json.detail).toBe(201);
  return json;
}

describe("gestaltd tokens create", () => {
  test("prints only a token, which a running daemon accepts in either header", async () => {
    expect(ci).toMatch(/^gst_api_[\w-]{43}$/);
    const { json } = await apiOf(other, { "x-api-key": ci })("/auth/me");
    expect(json).toMatchObject({
      subjectId: "service_account:ci",
      subjectKind: "service_account",
      authSource: "api_token",
    });
    expect(daysLeft(json)).toBe(10);
    expect((await as(ci)("/lead/whoami")).json.subject.id).toBe("service_account:ci");
  });

  test("narrows and shortens it", async () => {
    const flags = ["--permit", "notes:echo", "--permit", "lead", "--ttl", "2d"];
    const { json } = await as(await daemon.token("--subject", "user:bo", ...flags))("/auth/me");
    expect([json.permissions, daysLeft(json)]).toEqual([[...ECHO, { plugin: "lead" }], 2]);
  });

  test.each([
    [[], 2, /give --subject or --email/],
    [["--subject", "ada"], 1, /"ada" is not a subject; write user:<id> or service_account:<id>/],
    [["--subject", "user:a", "--permit", "ntoes"], 1, /did you mean "notes"/],
  ])("refuses %j", async (flags, status, complaint) => {
    expect(await daemon.run(["tokens", "create", ...flags])).toEqual({
      status,
      stdout: "",
      stderr: expect.stringMatching(complaint),
    });
  });
});

describe("a token", () => {
  test("is listed without its secret, to its subject alone, and audited", async () => {
    const { token, ...shown } = await mint({ name: "listed", scopes: "notes", ttl: "1d" });
    expect(shown.permissions).toEqual([{ plugin: "notes" }]);
    expect((await as(ada)("/tokens")).json[0]).toEqual({ ...shown, createdAt: expect.any(String) });
    expect((await as(ci)("/tokens")).text).not.toContain(shown.id);
    expect((await revoke(ci, shown.id)).status).toBe(404);
    expect(await statusOf(token)).toBe(200);
    expect((await revoke(ada, shown.id)).json).toEqual({ status: "revoked" });
    expect(await statusOf(token)).toBe(401);
    await expect
      .poll(() => daemon.logs().filter(({ target_id }) => target_id === shown.id))
      .toMatchObject([
        { operation: "api_token.create", subject_id: "user:ada", target_name: "listed" },
        { operation: "api_token.revoke", auth_source: "api_token", allowed: true },
      ]);
  });

  test.each([
    [{ permissions: [] }, /"permissions" must not have fewer than 1/],
    [{ scopes: [] }, /"scopes" must not have fewer than 1/],
    [{ permissions: [{ plugin: "notes", operations: [] }] }, /operations" must not have fewer/],
    [{ scopes: "nope" }, /field "scopes": there is no plugin "nope"/],
    [{ permissions: [{ plugin: "notes", operations: ["nope"] }] }, /has no operation "nope"/],
    [{ ttl: "11d" }, /at most 10d \(server.apiTokenTtl\)/],
    [{ ttl: "soon" }, /must be a duration/],
  ])("is not made from %j", async (fields, complaint) => {
    const { status, json } = await tryMint(ada, fields);
    expect([status, json.detail]).toEqual([400, expect.stringMatching(complaint)]);
  });

  test("that is forged or has expired is 401", async () => {
    const { token, expiresAt } = await mint({ ttl: "2s" });
    expect(await statusOf(token)).toBe(200);
    for (const forged of [`${token}x`, token.slice(0, -1), "gst_api_", "junk", ""])
      expect(await statusOf(forged)).toBe(401);
    await expect.poll(Date.now).toBeGreaterThan(Date.parse(expiresAt));
    expect(await statusOf(token)).toBe(401);
  });

  test("is checked before the body is read", async () => {
    expect((await apiOf(daemon)("/notes/add", { body: "{broken" })).status).toBe(401);
  });

  test("never makes one that outlives it", async () => {
    const parent = await mint({ ttl: "1d" });
    expect((await mint({ ttl: "5d" }, parent.token)).expiresAt).toBe(parent.expiresAt);
  });

  test("is revoked with all its subject's others, even one that is being made", async () => {
    const first = await daemon.token("--subject", "user:cy");
    const minting = Array.from({ length: 20 }, () => tryMint(first));
    await minting[0];
    const { json } = await as(first)("/tokens", { method: "DELETE" });
    const made = (await Promise.all(minting)).filter(({ status }) => status === 201);
    expect(json).toEqual({ status: "revoked", count: made.length + 1 });
    for (const reply of made) expect(await statusOf(reply.json.token)).toBe(401);
    expect(await statusOf(ada)).toBe(200);
  });
});

describe("a narrowed token", () => {
  test("calls and sees only what it names", async () => {
    const api = as((await mint({ permissions: ECHO })).token);
    expect((await api("/notes/echo?text=a")).status).toBe(200);
    for (const path of ["/notes/list", "/nope/echo", "/integrations/lead/operations"])
      expect((await api(path)).status).toBe(403);
    expect((await api("/integrations")).json).toMatchObject([{ name: "notes" }]);
    expect((await api("/integrations/notes/operations")).json).toMatchObject([{ id: "echo" }]);
    const paths = Object.keys((await api("/openapi.json")).json.paths);
    expect(paths.filter((path) => /notes|lead/.test(path))).toEqual(["/api/v1/notes/echo"]);
  });

  test("stays narrow through a plugin, and what the plugin keeps of it ends with it", async () => {
    const { id, token } = await mint({ permissions: [...ECHO, { plugin: "lead" }] });
    const use = (by, method, args, kept) =>
      as(by)("/lead/use", { body: { client: "plugins", method, args, token: kept } });
    const echo = { plugin: "notes", operation: "echo", input: { text: "a" } };
    const list = { plugin: "notes", operation: "list" };
    expect((await use(token, "invoke", [echo])).status).toBe(200);
    expect((await use(token, "invoke", [list])).status).toBe(403);
    const kept = (await use(token, "exchange", [{}])).json.result.invocationToken;
    expect((await use(ada, "invoke", [list], kept)).status).toBe(403);
    expect((await use(ada, "invoke", [echo], kept)).status).toBe(200);
    await revoke(ada, id);
    expect((await use(ada, "invoke", [echo], kept)).status).toBe(401);
  });

  test("makes and manages only tokens within itself, which end with it", async () => {
    const { id, token } = await mint({ permissions: ECHO });
    const sibling = await mint({ permissions: ECHO });
    for (const wider of [{}, { scopes: "notes" }, { permissions: [...ECHO, { plugin: "lead" }] }])
      expect((await tryMint(token, wider)).status).toBe(403);
    const child = await mint({ permissions: ECHO }, token);
    const grandchild = await mint({ permissions: ECHO }, child.token);
    expect((await as(token)("/tokens")).json.map((one) => one.id)).toEqual([
      grandchild.id,
      child.id,
      id,
    ]);
    expect((await revoke(token, sibling.id)).status).toBe(404);
    expect((await revoke(child.token, id)).status).toBe(404);
    expect((await as(token)("/auth/logout", { body: { everywhere: true } })).status).toBe(403);
    expect((await as(sibling.token)("/tokens", { method: "DELETE" })).json.count).toBe(1);
    expect([await statusOf(ada), await statusOf(grandchild.token)]).toEqual([200, 200]);
    await as(token)("/auth/logout", { method: "POST" });
    expect([await statusOf(child.token), await statusOf(grandchild.token)]).toEqual([401, 401]);
    expect((await as(ada)("/tokens")).text).not.toContain(child.id);
  });

  test("has only the sessions that it made, and its turns only its tools", async () => {
    const narrow = daemon.as(
      (await mint({ permissions: [...ECHO, { plugin: "sessions" }] })).token,
    );
    const { sessions } = narrow.client.agent;
    const owners = await daemon.as(ada).client.agent.sessions.create({ idempotencyKey: "same" });
    const own = await sessions.create({ idempotencyKey: "same" });
    expect(own.id).not.toBe(owners.id);
    expect((await sessions.list()).items).toMatchObject([{ id: own.id }]);
    expect((await sessions.list({ state: "archived" })).items).toEqual([]);
    await expect(
      narrow.client.plugins.invoke("sessions", "peek", { sessionId: owners.id }),
    ).rejects.toMatchObject({ status: 404 });
    expect(await daemon.as(ada).client.agent.sessions.get(own.id)).toMatchObject({ id: own.id });

    const { types } = await runTurn(narrow, 'call notes.echo {"text":"a"}');
    expect(types).toContain("tool.completed");
    expect((await runTurn(narrow, "call notes.list {}")).types).not.toContain("tool.completed");
    expect((await runTurn(daemon.as(ada), "call notes.list {}")).types).toContain("tool.completed");
    const toolRefs = [{ plugin: "notes", operation: "add" }];
    await expect(startTurn(narrow, "hi", { toolRefs })).rejects.toMatchObject({ status: 403 });
  });
});

describe("revocation", () => {
  /** A turn that waits for approval, and so stays open. */
  async function waitingTurn(token, text) {
    const toolRefs = [{ plugin: "notes", operation: "add" }];
    const call = `call notes.add ${JSON.stringify({ text })}`;
    const { id } = await startTurn(daemon.as(token), call, { toolRefs });
    return { id, asked: await pendingInteraction(daemon.as(token), id) };
  }

  test("cuts open streams, on this replica and on another", async () => {
    const { id: tokenId, token } = await mint();
    const { id } = await waitingTurn(ada, "never");
    const streams = await Promise.all(
      [daemon, other].map(({ url }) =>
        fetch(`${url}/api/v1/agent/turns/${id}/events/stream`, { headers: bearer(token) }),
      ),
    );
    expect(streams.map(({ status }) => status)).toEqual([200, 200]);
    await revoke(ada, tokenId);
    for (const stream of streams) expect(await stream.text()).not.toContain(": end");
    expect(await statusOf(token, other)).toBe(401);
  });

  test("lets no later event through", async () => {
    const { id: tokenId, token } = await mint();
    const { id } = await waitingTurn(ada, "never");
    const url = `${daemon.url}/api/v1/agent/turns/${id}/events/stream`;
    const stream = await fetch(url, { headers: bearer(token) });
    await revoke(ada, tokenId);
    await daemon.as(ada).client.agent.turns.cancel(id);
    expect(await stream.text()).not.toContain("turn.canceled");
  });

  test("takes the tools from a turn that the token began", async () => {
    const { id: tokenId, token } = await mint();
    const { id, asked } = await waitingTurn(token, "after the end");
    await revoke(ada, tokenId);
    await expect.poll(() => statusOf(token, other)).toBe(401);
    await daemon.as(ada).client.agent.interactions.resolve(id, asked.id, { approved: true });
    const { events } = await finishTurn(daemon.as(ada), id);
    expect(JSON.stringify(events)).toContain("ended with the API token");
    expect((await as(ada)("/notes/list")).text).not.toContain("after the end");
  });
});

test("without a browser login, it says so", async () => {
  expect((await apiOf(daemon)("/auth/info")).json).toMatchObject({ loginSupported: false });
  const { status, json } = await apiOf(daemon)("/auth/login");
  expect([status, json.detail]).toEqual([412, expect.stringContaining("gestaltd tokens create")]);
});
