import { beforeAll, describe, expect, test } from "vitest";
import type { Client } from "../../sdk/client/index.js";
import { sharedDaemon } from "../support/daemon.js";
import { apiOf, bearer } from "../support/http.js";

const ROOT = "user:root";
const daemon = sharedDaemon({
  sources: { moody: "plugin:test/fixtures/moody-plugin.ts" },
  overlay: {
    server: {
      admin: { authorizationPolicy: "admins" },
      rateLimit: { failedAuthentication: { requests: 10_000 } },
    },
    authorization: { policies: { admins: { members: [{ subjectID: ROOT, role: "admin" }] } } },
    providers: { authentication: { tokens: { source: "tokens" } } },
    plugins: {
      moody: { source: "./moody" },
      broken: { source: "./moody", config: { mood: "crash", secret: "a-mainframe-password" } },
    },
  },
});

let root: string;
let admin: Client["admin"];
beforeAll(async () => {
  root = await daemon.token("--subject", ROOT, "--ttl", "1h");
  admin = daemon.as(root).client.admin;
});

const as = (token) => apiOf(daemon, bearer(token));
const statusOf = async (token) => (await as(token)("/auth/me")).status;
const refused = (call, status, complaint = /./) =>
  expect(call).rejects.toMatchObject({ status, message: expect.stringMatching(complaint) });
const idsOf = async (query) => (await admin.users.list(query)).items.map((one) => one.subjectId);
const changesTo = async (targetId) =>
  (await admin.audit.search({ targetId, plugin: "gestaltd" })).items
    .filter(({ operation }) => operation.startsWith("admin.user."))
    .map(({ operation, allowed }) => `${operation.slice(11)}${allowed ? "" : " refused"}`)
    .reverse();

async function account(name: string) {
  const id = `service_account:${name}`;
  const { token, id: tokenId } = await admin.tokens.create(id, { name: "test" });
  return { id, token, tokenId, admin: daemon.as(token).client.admin };
}

describe("users", () => {
  test("are searched, filtered and paged", async () => {
    await daemon.token("--email", "Grace@Navy.example");
    const ids = [];
    for (const name of ["list-a", "list-b", "list-c"]) ids.push((await account(name)).id);
    await admin.users.update(ids[1], { disabled: true });

    expect((await admin.users.list({ search: "GRACE@navy" })).items).toMatchObject([
      { subjectKind: "user", email: "grace@navy.example", role: "user", disabled: false },
    ]);
    expect(await idsOf({ search: "list-", disabled: false })).toEqual([ids[0], ids[2]]);
    expect(await idsOf({ search: "list-", subjectKind: "user" })).toEqual([]);
    expect(await idsOf({ search: ".*" })).toEqual([]);
    const query = { search: "list-", subjectKind: "service_account", limit: 2 };
    const { cursor } = await admin.users.list(query);
    expect(await admin.users.list({ ...query, cursor })).toEqual({
      items: [await admin.users.get(ids[2])],
    });
    await refused(admin.users.get("user:nobody"), 404);
  });

  test("a role takes effect at once, and cannot be used to lock oneself out", async () => {
    const deputy = await account("deputy");
    await refused(deputy.admin.settings(), 403);
    expect(await admin.users.update(deputy.id, { role: "admin" })).toMatchObject({ role: "admin" });
    for (const patch of [{ role: "user" }, { disabled: true }])
      await refused(deputy.admin.users.update(deputy.id, patch), 409, /yourself/);
    await refused(deputy.admin.users.delete(deputy.id), 409, /yourself/);
    const { admins } = deputy.admin.authorization;
    await refused(admins.delete({ subjectId: deputy.id }), 409, /yourself/);
    await refused(admins.put({ subjectId: deputy.id, role: "guest" }), 409, /yourself/);
    await refused(deputy.admin.users.update(ROOT, { role: "user" }), 409);
    expect(await admin.users.update(deputy.id, { role: "user" })).toMatchObject({ role: "user" });
    await refused(deputy.admin.settings(), 403);
    expect(await changesTo(deputy.id)).toEqual([
      ...["promote", "demote refused", "disable refused", "delete refused", "demote"],
    ]);
  });

  test("disabling ends their tokens for good, and keeps their sessions", async () => {
    const { id, token } = await account("paused");
    const session = await daemon.as(token).client.agent.sessions.create();
    await admin.users.update(id, { disabled: true });
    await refused(account("paused"), 409, /is disabled/);
    await admin.users.update(id, { disabled: false });
    expect(await statusOf(token)).toBe(401);
    const again = await account("paused");
    expect((await as(again.token)(`/agent/sessions/${session.id}`)).status).toBe(200);
    expect(await changesTo(id)).toEqual(["disable", "enable"]);
  });

  test("deleting takes their tokens and grants, and retires the id", async () => {
    const [gone, friend] = [await account("gone"), await account("friend")];
    await admin.users.update(gone.id, { role: "admin" });
    const shared = async (from, to) => {
      const { id } = await daemon.as(from.token).client.agent.sessions.create();
      const body = { subjectId: to.id, role: "viewer" };
      const put = await as(from.token)(`/agent/sessions/${id}/members`, { method: "PUT", body });
      expect(put.status, put.text).toBe(200);
      return `/agent/sessions/${id}`;
    };
    const [theirs, friends] = [await shared(gone, friend), await shared(friend, gone)];
    const grants = async () => JSON.stringify(await admin.authorization.relationships.list());
    expect(await grants()).toContain(gone.id);

    expect(await admin.users.delete(gone.id)).toEqual({ status: "deleted" });
    expect(await statusOf(gone.token)).toBe(401);
    expect(await grants()).not.toContain(gone.id);
    expect((await as(friend.token)(`${friends}/members`)).text).not.toContain(gone.id);
    expect((await as(friend.token)(theirs)).status).toBe(200);
    await refused(admin.users.get(gone.id), 404);
    await refused(account("gone"), 400, /never used again/);
  });
});

describe("tokens", () => {
  test("of a service account are narrowed, outlast the administrator's, and are revoked", async () => {
    const id = "service_account:deploy";
    const { token, ...shown } = await admin.tokens.create(id, { name: "ci", scopes: "notes" });
    expect(Date.parse(shown.expiresAt)).toBeGreaterThan(Date.now() + 29 * 86_400_000);
    expect((await as(token)("/notes/list")).status).toBe(200);
    expect((await as(token)("/moody/environment")).status).toBe(403);
    expect((await admin.tokens.list(id)).items).toEqual([
      { ...shown, createdAt: expect.any(String) },
    ]);
    await refused(admin.tokens.revoke(ROOT, shown.id), 404);
    await admin.tokens.revoke(id, shown.id);
    expect(await statusOf(token)).toBe(401);
    const record = { subjectId: ROOT, targetName: `token ${shown.id}` };
    expect((await admin.audit.search({ targetId: id })).items).toMatchObject([
      { ...record, operation: "admin.api_token.revoke" },
      { ...record, operation: "admin.api_token.create" },
    ]);
  });

  test.each([
    ["user:ada", {}, /only for service_account/],
    ["service_account:a b", {}, /is not a subject/],
    ["service_account:unmade", { scopes: "nope" }, /no plugin "nope"/],
    ["service_account:unmade", { ttl: "1000d" }, /at most 30d/],
  ])("are not made for %s with %j, and leave no account", async (id, fields, complaint) => {
    await refused(admin.tokens.create(id, { name: "test", ...fields }), 400, complaint);
    await refused(admin.users.get(id), 404);
  });
});

describe("providers", () => {
  test("show their process, and keep its output across a restart", async () => {
    const { items } = await admin.providers.list();
    const ready = items.filter(({ state }) => state === "ready");
    expect(Object.fromEntries(ready.map(({ name, pid }) => [name, pid]))).toEqual(
      daemon.providerPids(),
    );
    await as(root)("/moody/print", { body: {} });
    await as(root)("/moody/die", { body: {} });
    await expect
      .poll(() => admin.providers.get("plugin", "moody"))
      .toMatchObject({
        state: "ready",
        restarts: 1,
        recentLogs: [{ stream: "stdout", text: "a line from the plugin" }],
      });
    await refused(admin.providers.get("agent", "moody"), 404);
  });

  test("say why one is down, without its secrets", async () => {
    const broken = await admin.providers.get("plugin", "broken");
    expect(broken).toMatchObject({
      state: "restarting",
      reason: expect.stringContaining("code 3"),
    });
    expect(broken.recentLogs[0].text).toBe("cannot reach the mainframe with [redacted]");
  });
});

test("the settings are the effective config, redacted", async () => {
  expect((await admin.settings()).config).toMatchObject({
    server: { encryptionKey: "[redacted]", public: { port: 0 }, auditLog: { maxAge: "90d" } },
    plugins: { broken: { config: { mood: "crash", secret: "[redacted]" } } },
  });
});

describe("the audit log", () => {
  test("finds calls and denials by each filter, in pages", async () => {
    const { id: subjectId, token } = await account("caller");
    const since = new Date().toISOString();
    const requests = [];
    for (const path of ["/notes/echo?text=a", "/notes/list", "/notes/nope"])
      requests.unshift((await as(token)(path)).headers["x-request-id"]);
    const search = (query) => admin.audit.search({ subjectId, ...query });
    const found = async (query) => (await search(query)).items.map(({ requestId }) => requestId);
    expect(await found({ since, source: "http", plugin: "notes" })).toEqual(requests);
    expect(await found({ allowed: false })).toEqual([requests[0]]);
    expect(await found({ operation: "list" })).toEqual([requests[1]]);
    expect(await found({ until: since })).toEqual([]);
    expect(await found({ cursor: (await search({ limit: 2 })).cursor })).toEqual([requests[2]]);
    await refused(search({ since: "today" }), 400, /"since" must be a time/);
  });

  test("has the commands' changes, and a call that came just before the daemon stopped", async () => {
    expect((await daemon.run(["keys", "rotate"])).status).toBe(0);
    const last = (await as(root)("/notes/echo?text=last")).headers["x-request-id"];
    await daemon.restart();
    expect((await admin.audit.search({ limit: 1 })).items).toMatchObject([{ requestId: last }]);
    const { items } = await admin.audit.search({ source: "cli" });
    expect([items[0], items.at(-1)]).toMatchObject([
      { operation: "encryption_key.rotate", allowed: true },
      { operation: "api_token.create", subjectId: ROOT },
    ]);
  });
});
