import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Browser } from "../support/browser.js";
import { sharedDaemon } from "../support/daemon.js";
import { apiOf, bearer, send } from "../support/http.js";
import { sharedOidcServer } from "../support/oidc-server.js";

const oidc = sharedOidcServer();
const partner = sharedOidcServer();
const replica = () => ({
  sources: { moody: "plugin:test/fixtures/moody-plugin.ts" },
  overlay: {
    server: {
      encryptionKey: "0123456789abcdef".repeat(4),
      allowedOrigins: ["https://app.example.com"],
      providers: { authentication: "sso" },
      rateLimit: { login: { requests: 1000 }, failedAuthentication: { requests: 1000 } },
    },
    providers: {
      agent: null,
      indexeddb: { main: { config: { dsn: `sqlite://${join(daemon.home, "shared.db")}` } } },
      authentication: {
        sso: { source: "oidc", config: { ...oidc.config, displayName: "Acme", sessionTtl: "2h" } },
        partner: { source: "oidc", config: partner.config },
      },
    },
    plugins: { moody: { source: "./moody", auth: { provider: "partner" } } },
  },
});
const daemon = sharedDaemon(replica);
const other = sharedDaemon(replica);

const ada = { email: "ada@example.com", name: "Ada" };
const api = (path, sent) => apiOf(daemon)(path, sent);
const withCookie = (browser) => ({ cookie: `session_token=${browser.cookie("session_token")}` });
const audits = () => daemon.logs().filter(({ msg }) => msg === "audit");
const callback = () => `${daemon.url}/api/v1/auth/login/callback`;

async function logIn(account, browser = new Browser()) {
  const visit = await oidc.logIn(`${daemon.url}/api/v1/auth/login?next=/api/v1/auth/me`, account, {
    browser,
  });
  return { ...visit, me: JSON.parse(visit.text), headers: withCookie(browser) };
}

/** Logs in at the issuer, and stops before the browser is back at the daemon. */
async function almostLogIn(browser) {
  const login = `${daemon.url}/api/v1/auth/login?next=/health`;
  return (await oidc.logIn(login, ada, { browser, stopAt: callback() })).url;
}

describe("in a browser", () => {
  test("anyone may ask how to log in, and nothing else", async () => {
    expect((await api("/auth/info")).json).toEqual({
      provider: "sso",
      displayName: "Acme",
      loginSupported: true,
      features: {
        agent: false,
        workflow: false,
        sandboxes: false,
        tasks: false,
        authorization: true,
      },
    });
    const { status, headers, json } = await api("/notes/list");
    expect([status, headers["www-authenticate"]]).toEqual([401, "Bearer"]);
    expect(json.detail).toContain("needs a login");
  });

  test("a login ends at next with a session, which is audited and counted", async () => {
    const { url, me, headers } = await logIn(ada);
    expect(url.pathname).toBe("/api/v1/auth/me");
    expect(me).toMatchObject({
      subjectId: expect.stringMatching(/^user:[\da-f-]{36}$/),
      subjectKind: "user",
      displayName: "Ada",
      email: "ada@example.com",
      authSource: "session",
    });
    expect(Math.round((Date.parse(me.expiresAt) - Date.now()) / 3_600_000)).toBe(2);
    expect((await logIn(ada)).me.subjectId).toBe(me.subjectId);
    await expect.poll(audits).toEqual(
      expect.arrayContaining([
        expect.objectContaining({
          operation: "auth.login.start",
          provider: "sso",
          allowed: true,
        }),
        expect.objectContaining({ operation: "auth.login.complete", subject_id: me.subjectId }),
      ]),
    );
    expect((await send(daemon, "/metrics", { headers })).text).toMatch(
      /gestaltd_auth_count_total\{[^}]*gestalt_provider="sso",gestalt_action="complete_login"/,
    );
  });

  test("only the browser that began a login can finish it, once, on any replica", async () => {
    const browser = new Browser();
    const url = await almostLogIn(browser);
    const stranger = new Browser();
    await almostLogIn(stranger);
    for (const wrong of [new Browser(), stranger])
      expect((await wrong.visit(url)).status).toBe(401);

    const elsewhere = other.url + url.pathname + url.search;
    const { headers } = await browser.visit(elsewhere, { stopAt: other.url });
    expect(headers.get("location")).toBe("/health");
    expect(headers.get("set-cookie")).toMatch(
      /^session_token=[\w-]+; Max-Age=7200; Path=\/; HttpOnly; SameSite=Lax$/,
    );
    expect((await api("/auth/me", { headers: withCookie(browser) })).status).toBe(200);
    expect((await browser.visit(url)).status).toBe(401);
  });

  test("two tabs can log in at once", async () => {
    const browser = new Browser();
    const first = await almostLogIn(browser);
    const second = await browser.visit(`${daemon.url}/api/v1/auth/login?next=/ready`);
    expect([second.status, (await browser.visit(first)).status]).toEqual([200, 200]);
  });

  test("a next that leads off the site is refused", async () => {
    const { status, json } = await api("/auth/login?next=//elsewhere.example");
    expect([status, json.detail]).toEqual([400, 'parameter "next" must be a path on this daemon']);
  });

  test("a person who declines gets no session", async () => {
    const browser = new Browser();
    const { status } = await oidc.logIn(`${daemon.url}/api/v1/auth/login`, "deny", { browser });
    expect([401, 403]).toContain(status);
    expect(browser.cookie("session_token")).toBeUndefined();
  });

  test("logging out ends that session at once, and with everywhere all of them", async () => {
    const [one, two, three] = [await logIn(ada), await logIn(ada), await logIn(ada)];
    const statusOf = async ({ headers }, at = daemon) =>
      (await apiOf(at, headers)("/auth/me")).status;
    expect(await statusOf(one, other)).toBe(200);
    const out = await api("/auth/logout", { method: "POST", headers: one.headers });
    expect(out.headers["set-cookie"]).toEqual([
      expect.stringMatching(/^session_token=; Max-Age=0/),
    ]);
    expect([await statusOf(one), await statusOf(two)]).toEqual([401, 200]);
    await expect.poll(() => statusOf(one, other)).toBe(401);
    await api("/auth/logout", { body: { everywhere: true }, headers: two.headers });
    expect([await statusOf(two), await statusOf(three)]).toEqual([401, 401]);
  });

  test("another site cannot use the cookie, but a link from one can be followed", async () => {
    const as = apiOf(daemon, (await logIn(ada)).headers);
    const add = async (headers) =>
      (await as("/notes/add", { body: { text: "a" }, headers })).status;
    const link = { "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" };
    expect(await add({ origin: "https://elsewhere.example" })).toBe(403);
    expect(await add({ origin: "null" })).toBe(403);
    expect(await add({ "sec-fetch-site": "same-site" })).toBe(403);
    expect(await add(link)).toBe(403);
    expect(await add({ origin: daemon.url })).toBe(200);
    expect((await as("/notes/add?text=a", { headers: link })).status).toBe(405);
    expect((await as("/notes/list", { headers: link })).status).toBe(200);
    const image = { ...link, "sec-fetch-dest": "image" };
    expect((await as("/notes/list", { headers: image })).status).toBe(403);
  });

  test("CORS is for allowed origins only", async () => {
    const preflight = (origin) =>
      api("/notes/add", {
        method: "OPTIONS",
        headers: { origin, "access-control-request-method": "POST" },
      });
    const origin = "https://app.example.com";
    expect(await preflight(origin)).toMatchObject({
      status: 204,
      headers: {
        "access-control-allow-origin": origin,
        "access-control-allow-credentials": "true",
        "access-control-allow-headers": expect.stringContaining("Authorization"),
        vary: "Origin",
      },
    });
    const foreign = await preflight("https://elsewhere.example");
    expect(foreign.status).toBe(403);
    expect(foreign.headers).not.toHaveProperty("access-control-allow-origin");
    expect((await api("/auth/me", { headers: { origin } })).headers).toMatchObject({
      "access-control-allow-origin": origin,
      "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
      "cache-control": "no-store",
    });
  });

  test("any Host is served, but a login never comes back to one that the config lacks", async () => {
    const headers = { host: "gestalt.internal" };
    expect((await api("/auth/info", { headers })).status).toBe(200);
    expect((await api("/auth/login", { headers })).json.detail).toContain("set server.baseUrl");
  });
});

describe("from a command", () => {
  const state = "the command's own & state";
  async function visit(account) {
    const { json } = await api("/auth/login", { body: { state, callbackPort: 1 } });
    const browser = new Browser();
    const { url } = await oidc.logIn(json.url, account, { browser, stopAt: "http://127.0.0.1:1/" });
    expect(browser.cookie("session_token")).toBeUndefined();
    return Object.fromEntries(url.searchParams);
  }
  const exchange = (query) =>
    apiOf(other)(`/auth/login/callback?${new URLSearchParams({ cli: "1", ...query })}`);

  test("the code is good for one token, and only with its state", async () => {
    const query = await visit(ada);
    expect(query).toEqual({ state, code: expect.any(String) });
    expect((await exchange({ ...query, state: "another" })).status).toBe(401);
    const replies = await Promise.all([exchange(query), exchange(query), exchange(query)]);
    expect(replies.map(({ status }) => status).sort()).toEqual([201, 401, 401]);
    const { token } = replies.find(({ status }) => status === 201).json;
    expect((await api("/auth/me", { headers: bearer(token) })).json).toMatchObject({
      email: ada.email,
      authSource: "api_token",
    });
  });

  test("a refusal reaches the command", async () => {
    expect(await visit("deny")).toEqual({
      state,
      error: expect.any(String),
      error_description: expect.any(String),
    });
  });
});

describe("with a bearer JWT", () => {
  const me = (token) => api("/auth/me", { headers: bearer(token) });

  test("it is the same user as in a browser, and its tokens end when it does", async () => {
    const jwt = await oidc.accessToken(ada);
    const { json } = await me(jwt);
    expect(json).toMatchObject({
      subjectId: (await logIn(ada)).me.subjectId,
      authSource: "bearer",
    });
    const minted = await api("/tokens", { body: { name: "a" }, headers: bearer(jwt) });
    expect(minted.json.expiresAt).toBe(json.expiresAt);
  });

  test("one that is forged, expired or for another audience is 401, and audited", async () => {
    const good = await oidc.accessToken(ada);
    for (const token of [
      `${good.slice(0, -8)}AAAAAAAA`,
      await oidc.accessToken(ada, { expiresIn: -3600 }),
      await oidc.accessToken(ada, { audience: "another" }),
      "nonsense",
    ]) {
      const { status, headers } = await me(token);
      expect(status).toBe(401);
      await expect
        .poll(() => audits().find((record) => record.request_id === headers["x-request-id"]))
        .toMatchObject({ operation: "auth.authenticate", allowed: false, client_ip: "127.0.0.1" });
    }
    expect(audits().at(-1)).not.toHaveProperty("subject_id");
  });

  test("it is not taken from the cookie", async () => {
    const cookie = `session_token=${await oidc.accessToken(ada)}`;
    expect((await api("/auth/me", { headers: { cookie } })).status).toBe(401);
  });

  test("it ends when it expires, though the provider's word for it is cached", async () => {
    const jwt = await oidc.accessToken(ada, { expiresIn: 3 });
    const { expiresAt } = (await me(jwt)).json;
    await expect.poll(Date.now).toBeGreaterThan(Date.parse(expiresAt));
    expect((await me(jwt)).status).toBe(401);
  });

  test("a plugin's own provider counts on that plugin's routes, and nowhere else", async () => {
    const [ours, theirs] = [await oidc.accessToken(ada), await partner.accessToken(ada)];
    const statuses = (headers) =>
      Promise.all(
        ["/integrations/moody/operations", "/notes/list", "/tokens"].map(
          async (path) => (await api(path, { headers })).status,
        ),
      );
    expect(await statuses(bearer(theirs))).toEqual([200, 401, 401]);
    expect(await statuses(bearer(theirs))).toEqual([200, 401, 401]);
    expect(await statuses(bearer(ours))).toEqual([401, 200, 200]);
    expect(await statuses((await logIn(ada)).headers)).toEqual([200, 200, 200]);

    const { headers } = await api("/moody/nothing", { headers: bearer(theirs) });
    const record = () => audits().find((one) => one.request_id === headers["x-request-id"]);
    await expect.poll(record).toMatchObject({ provider: "moody", auth_source: "bearer" });
    expect(record().subject_id).not.toBe((await me(ours)).json.subjectId);
  });
});

test("a token made for an address belongs to whoever then logs in with it", async () => {
  const token = await daemon.token("--email", "Grace@Example.com");
  const { subjectId } = (await api("/auth/me", { headers: bearer(token) })).json;
  const unverified = { sub: "another", email: "grace@example.com", email_verified: false };
  expect((await logIn(unverified)).me.subjectId).not.toBe(subjectId);
  expect((await logIn({ email: "grace@example.com" })).me.subjectId).toBe(subjectId);
});

test("no secret of a login reaches the log or the database", async () => {
  const browser = new Browser();
  const url = await almostLogIn(browser);
  const pending = [url.searchParams.get("state"), browser.cookie("login_browser")];
  await browser.visit(url);
  const jwt = await oidc.accessToken(ada);
  const { json } = await api("/tokens", { body: { name: "planted" }, headers: bearer(jwt) });
  await expect.poll(() => JSON.stringify(daemon.logs())).toContain("planted");
  const files = ["stdout.log", "shared.db", "shared.db-wal"];
  const written = files.map((name) => readFileSync(join(daemon.home, name), "latin1")).join();
  const session = browser.cookie("session_token");
  for (const secret of [...pending, url.searchParams.get("code"), session, jwt, json.token])
    expect(written.includes(secret.slice(-20))).toBe(false);
});

test("without a provider of workflows, their routes say how to add one", async () => {
  const headers = bearer(await daemon.token("--subject", "user:planner"));
  for (const [path, body] of [
    ["schedules"],
    ["event-triggers"],
    ["runs"],
    ["events", { type: "a" }],
  ]) {
    expect((await apiOf(daemon)(`/workflow/${path}`, { headers, body })).json).toMatchObject({
      status: 412,
      detail: expect.stringContaining("providers.workflow"),
    });
  }
});
