import { describe, expect, test } from "vitest";
import { createClient } from "../../sdk/client/index.js";
import { problemsOf } from "../support/config-fixture.js";
import { daemonForTest, sharedDaemon, startDaemon } from "../support/daemon.js";
import { apiOf, bearer, send } from "../support/http.js";

const SETTINGS = "/admin/api/v1/settings";
const MOVED = ["/health", "/ready", "/metrics", SETTINGS];
const LOGIN = { authentication: { tokens: { source: "tokens" } } };
const statusOf = async (at, path, headers) => (await send(at, path, { headers })).status;

/** A daemon with little to start. */
const overlayOf = (server, providers = LOGIN, more = {}) => ({
  overlay: { server, providers: { agent: null, ...providers }, plugins: null, ...more },
});

describe("with a login and no admin policy", () => {
  const allowedOrigins = ["https://app.example.com"];
  const daemon = sharedDaemon(overlayOf({ management: { port: 0 }, allowedOrigins }));

  test("each route is on one listener, and the other says where", async () => {
    for (const path of MOVED) {
      expect(await statusOf(daemon.management, path), path).toBe(200);
      const { status, json } = await send(daemon, path);
      expect([status, json.detail]).toEqual([404, expect.stringContaining("server.management")]);
    }
    const { status, json } = await apiOf(daemon.management)("/auth/info");
    expect([status, json.detail]).toEqual([404, expect.stringContaining("public listener")]);
  });

  test("the operator makes the first token, and is audited", async () => {
    const { admin } = createClient(daemon.management);
    const { token } = await admin.tokens.create("service_account:ci", { name: "first" });
    expect(await statusOf(daemon, "/api/v1/auth/me", bearer(token))).toBe(200);
    expect((await admin.audit.search({ targetId: "service_account:ci" })).items).toMatchObject([
      { operation: "admin.api_token.create", subjectId: "system:operator", allowed: true },
    ]);
    await expect(admin.users.update("service_account:ci", { role: "admin" })).rejects.toMatchObject(
      {
        status: 412,
      },
    );
  });

  test.each([
    [{ origin: "https://other.example.com" }, /another site's/],
    [{ origin: allowedOrigins[0] }, /another site's/],
    [{ origin: "null" }, /another site's/],
    [{ host: "rebound.example.com" }, /server.management.baseUrl/],
    [{ "sec-fetch-site": "same-site" }, /another web site/],
    [{ "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" }, /another web site/],
    [{ "x-forwarded-for": "127.0.0.1" }, /never through a proxy/],
    [{ forwarded: "for=127.0.0.1" }, /never through a proxy/],
  ])("a request with %j is refused", async (sent, complaint) => {
    const { status, json, headers } = await send(daemon.management, SETTINGS, { headers: sent });
    expect([status, json.detail]).toEqual([403, expect.stringMatching(complaint)]);
    expect(headers["access-control-allow-origin"]).toBeUndefined();
  });

  test("a page of the public listener is another site's, and one of its own is not", async () => {
    const { management } = daemon;
    expect(await statusOf(management, SETTINGS, { origin: daemon.url })).toBe(403);
    expect(await statusOf(management, SETTINGS, { origin: management.url })).toBe(200);
  });

  test("doctor, and a second daemon, name its port when it is taken", async () => {
    const port = Number(new URL(daemon.management.url).port);
    const second = daemonForTest(overlayOf({ management: { port } }));
    const advice = new RegExp(`127.0.0.1:${port}: .*change server.management.port`);
    const { status, stdout } = await second.run(["doctor", "--port", new URL(daemon.url).port]);
    expect([status, stdout]).toEqual([1, expect.stringMatching(advice)]);
    await expect(second.start()).rejects.toThrow(advice);
  });

  test("doctor --port 0 passes beside the daemon that holds its port", async () => {
    const port = Number(new URL(daemon.management.url).port);
    const beside = daemonForTest(overlayOf({ management: { port } }));
    const { status, stdout } = await beside.run(["doctor", "--port", "0"]);
    expect([status, stdout]).toEqual([0, expect.stringContaining("127.0.0.1:0 for management")]);
  });
});

test("one that others can reach has no operator", async () => {
  const management = { port: 0, baseUrl: "http://ops.example.com" };
  const daemon = await startDaemon(overlayOf({ management }, {}));
  const host = "ops.example.com";
  expect(await statusOf(daemon.management, "/metrics", { host })).toBe(200);
  for (const headers of [{ host }, {}])
    expect(await statusOf(daemon.management, SETTINGS, headers)).toBe(403);
});

test("with an admin policy it admits only administrators", async () => {
  const server = { management: { port: 0 }, admin: { authorizationPolicy: "admins" } };
  const policies = { admins: { members: [{ subjectID: "user:root", role: "admin" }] } };
  const daemon = await startDaemon(overlayOf(server, LOGIN, { authorization: { policies } }));
  const as = async (subject) =>
    statusOf(daemon.management, SETTINGS, bearer(await daemon.token("--subject", subject)));
  expect(await statusOf(daemon.management, SETTINGS)).toBe(401);
  expect([await as("user:ada"), await as("user:root")]).toEqual([403, 200]);
  expect(await statusOf(daemon.management, "/metrics")).toBe(200);
});

test("it says not ready while the public listener drains", async () => {
  const daemon = await startDaemon({
    sources: { moody: "plugin:test/fixtures/moody-plugin.ts" },
    overlay: { server: { management: { port: 0 } }, plugins: { moody: { source: "./moody" } } },
  });
  const leaving = new AbortController();
  const call = fetch(`${daemon.url}/api/v1/moody/wait?ms=50000`, { signal: leaving.signal });
  await expect.poll(() => daemon.logs().some(({ msg }) => msg === "waiting")).toBe(true);
  const stopped = daemon.stop();
  await expect.poll(() => statusOf(daemon.management, "/ready")).toBe(503);
  leaving.abort();
  await Promise.allSettled([call, stopped]);
  expect(daemon.exitCode).toBe(0);
});

test.each([
  ["management: {host: 127.0.0.1}", /"server.management.port" is required/],
  ["management: {port: 1, host: 'http://a'}", /without a scheme or a port/],
  ["management: {port: 1, baseUrl: ops}", /must be one http or https URL/],
  ["auditLog: {maxAge: 1ms}", /between 1s and 3650d/],
  ["auditLog: {maxRecords: -1}", /maxRecords/],
])("the config %s is refused", async (fields, complaint) => {
  expect(await problemsOf(`server: {${fields}}`)).toEqual([expect.stringMatching(complaint)]);
});
