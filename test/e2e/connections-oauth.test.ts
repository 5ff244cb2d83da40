import { join } from "node:path";
import { createMcpHandler, Server } from "@modelcontextprotocol/server";
import MemoryAdapter from "oidc-provider/lib/adapters/memory_adapter.js";
import { describe, expect, test } from "vitest";
import { Browser } from "../support/browser.js";
import { sharedDaemon } from "../support/daemon.js";
import { spawnCli } from "../support/gestalt-cli.js";
import { apiOf, bearer, send } from "../support/http.js";
import {
  CLIENT_ID,
  CLIENT_SECRET,
  PUBLIC_CLIENT_ID,
  sharedOidcServer,
} from "../support/oidc-server.js";
import { type Responder, sharedUpstream } from "../support/upstream-server.js";

const UNLIMITED = { requests: 1_000_000 };
const ADMIN = "admin@example.com";

/** Where people log in to the daemon. */
const sso = sharedOidcServer();
/** The upstream's own. A refresh token that is used twice ends its whole grant. */
const vendor = sharedOidcServer({
  configuration: {
    rotateRefreshToken: true,
    cookies: { keys: ["dummy"], names: { session: "v_s", interaction: "v_i", resume: "v_r" } },
    scopes: ["openid", "offline_access", "tools"],
    features: {
      devInteractions: { enabled: false },
      registration: { enabled: true },
      resourceIndicators: { enabled: true, getResourceServerInfo: () => ({ scope: "tools" }) },
    },
  },
});

const mcp = createMcpHandler(() => {
  const server = new Server(
    { name: "upstream", version: "1.0.0" },
    { capabilities: { tools: {} } },
  );
  server.setRequestHandler("tools/list", () => ({
    tools: [{ name: "hello", inputSchema: { type: "object" } }],
  }));
  server.setRequestHandler("tools/call", () => ({ content: [{ type: "text", text: "hello" }] }));
  return server;
});

const tokenOf = ({ headers }) =>
  vendor.provider.AccessToken.find(headers.authorization?.slice(7) ?? "");

/** An API and an MCP server that take the vendor's tokens. Only its 401 says where its metadata is. */
const serve: Responder = async (request) => {
  const { path, method, headers, text } = request;
  const resource = `${api.url}/mcp`;
  if (path === "/metadata") return { body: { resource, authorization_servers: [vendor.url] } };
  const token = await tokenOf(request);
  if (!token || (path === "/mcp" && token.aud !== resource)) {
    const challenge = `Bearer resource_metadata="${api.url}/metadata", scope="tools"`;
    return { status: 401, headers: { "www-authenticate": challenge } };
  }
  if (path === "/me") return { body: { account: token.accountId } };
  const reply = await mcp.fetch(
    new Request(resource, { method, headers, body: text || undefined }),
  );
  return {
    status: reply.status,
    headers: Object.fromEntries(reply.headers),
    body: await reply.text(),
  };
};
const api = sharedUpstream(serve);

const replica = () => {
  const tools = (auth = {}) => ({
    source: "api",
    surfaces: { mcp: { url: `${api.url}/mcp` } },
    connections: { MCP: { auth: { type: "mcp_oauth", ...auth } } },
  });
  const crm = {
    source: "api",
    config: { clientId: CLIENT_ID, clientSecret: CLIENT_SECRET },
    surfaces: {
      rest: { baseUrl: api.url, operations: [{ name: "me", method: "GET", path: "/me" }] },
    },
    connections: {
      default: {
        auth: {
          ...{
            type: "oauth2",
            authorizationUrl: `${vendor.url}/auth`,
            tokenUrl: `${vendor.url}/token`,
          },
          ...{ clientAuth: "header", pkce: true, scopes: ["openid"] },
        },
      },
    },
  };
  return {
    overlay: {
      server: {
        encryptionKey: "0123456789abcdef".repeat(4),
        public: { host: "127.0.0.1" },
        admin: { authorizationPolicy: "admins" },
        rateLimit: { login: UNLIMITED, failedAuthentication: UNLIMITED },
      },
      authorization: {
        policies: { admins: { default: "deny", members: [{ email: ADMIN, role: "admin" }] } },
      },
      providers: {
        ...{ agent: null, cache: null },
        indexeddb: { main: { config: { dsn: `sqlite://${join(daemon.home, "shared.db")}` } } },
        authentication: { sso: { source: "oidc", config: sso.config } },
      },
      plugins: {
        ...{ notes: null, crm, guarded: { ...crm, authorizationPolicy: "admins" } },
        ...{ tools: tools(), known: tools({ clientId: PUBLIC_CLIENT_ID }) },
      },
    },
  };
};
const daemon = sharedDaemon(replica);
const other = sharedDaemon(replica);

const callbackUrl = () => `${daemon.url}/api/v1/auth/callback`;
const count = (request: string) => vendor.requests.filter((one) => one === request).length;
const revokeLastToken = async () => (await tokenOf(api.last)).destroy();

function holderOf(token: string) {
  const { client } = daemon.as(token);
  const call = apiOf(daemon, bearer(token));
  return {
    ...{ token, client, call },
    start: (integration = "crm") => client.connections.startOAuth({ integration }),
    /** The upstream's account that a call reaches, or why there is none. */
    account: () => call("/crm/me").then(({ json }) => json.account ?? json.code),
  };
}

let people = 0;
async function person(email = `p${++people}@example.com`) {
  const { token } = await daemon
    .as(await sso.accessToken({ email }))
    .client.tokens.create({ name: "test" });
  const self = holderOf(token);
  /** Gives consent, and stops short of the callback. */
  const consent = async (url: string) => {
    const visit = await vendor.logIn(url, { sub: `vendor-${email}` }, { stopAt: callbackUrl() });
    return `/auth/callback${visit.url.search}`;
  };
  return {
    ...{ ...self, email, consent, sub: `vendor-${email}` },
    connect: async (plugin?: string) => self.call(await consent((await self.start(plugin)).url)),
    async browser() {
      const browser = new Browser();
      await sso.logIn(`${daemon.url}/api/v1/auth/login`, { email }, { browser });
      return browser;
    },
  };
}

describe("the callback", () => {
  test("sends only the starter's browser on to `next`, which must be on the daemon", async () => {
    const [ada, eve] = [await person(), await person()];
    const start = (next: string) => ada.client.connections.startOAuth({ integration: "crm", next });
    for (const next of ["//example.com/", "https://example.com/", "javascript:1"])
      await expect(start(next)).rejects.toMatchObject({ code: "invalid_argument" });

    const { url, state } = await start("/back?tab=1");
    const arrive = async ({ token, consent }: typeof ada) => {
      const headers = { ...bearer(token), accept: "text/html" };
      const reply = await fetch(`${daemon.url}/api/v1${await consent(url)}`, { headers });
      return [reply.status, reply.headers.get("refresh")];
    };
    expect(await arrive(eve)).toEqual([403, null]);
    expect(await arrive(ada)).toEqual([
      200,
      `0; url=${daemon.url}/back?tab=1&pendingToken=${state}`,
    ]);
    expect(await ada.account()).toBe(ada.sub);
  });

  test("completes once, for the bearer token that began it, on any replica", async () => {
    const ada = await person();
    const path = await ada.consent((await ada.start()).url);
    expect((await apiOf(daemon)(path)).status).toBe(401);
    const permissions = [{ plugin: "crm" }];
    const narrowed = holderOf((await ada.client.tokens.create({ name: "n", permissions })).token);
    expect((await narrowed.call(path)).status).toBe(403);

    const replies = await Promise.all(
      [daemon, other].map((one) => apiOf(one, bearer(ada.token))(path)),
    );
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 400]);
    expect([await ada.account(), await narrowed.account()]).toEqual([ada.sub, ada.sub]);
    expect((await ada.call("/auth/start-oauth", { body: { integration: "guarded" } })).status).toBe(
      403,
    );
  });

  test("connects nothing in another's browser, even if the starter learns the code", async () => {
    const [ada, bob] = await Promise.all([person(), person()]);
    const { url } = await ada.start();
    const page = await vendor.logIn(url, { sub: bob.sub }, { browser: await bob.browser() });
    expect(page).toMatchObject({
      status: 403,
      text: expect.stringContaining("someone else began"),
    });
    expect((await ada.call(`/auth/callback${page.url.search}`)).status).toBe(403);
    expect([await ada.account(), await bob.account()]).toEqual(["not_connected", "not_connected"]);

    const own = await vendor.logIn(url, { sub: ada.sub }, { browser: await ada.browser() });
    expect([own.status, await ada.account()]).toEqual([200, ada.sub]);
  });

  test("sends a browser without a session through login, where it must be the starter's", async () => {
    const [ada, bob] = await Promise.all([person(), person()]);
    const { url, state } = await ada.start();
    async function follow({ email, sub }) {
      const browser = new Browser();
      const atLogin = await vendor.logIn(url, { sub }, { browser });
      return (await sso.logIn(atLogin.url, { email }, { browser })).status;
    }
    expect(await follow(bob)).toBe(403);
    expect((await ada.call(`/auth/callback?state=${state}&ticket=a-guess`)).status).toBe(400);
    expect([await ada.account(), await bob.account()]).toEqual(["not_connected", "not_connected"]);
    expect([await follow(ada), await ada.account()]).toEqual([200, ada.sub]);
  });
});

describe("a refresh", () => {
  test("is made once for 20 calls to two daemons, and its rotated token serves the next", async () => {
    const ada = await person();
    await ada.connect();
    await ada.account();
    for (const _round of [1, 2, 3]) {
      await revokeLastToken();
      const before = count("POST /token");
      const calls = Array.from({ length: 20 }, (_, at) =>
        apiOf(at % 2 ? daemon : other, bearer(ada.token))("/crm/me"),
      );
      expect((await Promise.all(calls)).map(({ json }) => json)).toEqual(
        Array(20).fill({ account: ada.sub }),
      );
      expect(count("POST /token") - before).toBe(1);
    }
    const metrics = await Promise.all(
      [daemon, other].map(
        async (one) =>
          (await send(one, "/metrics", { headers: bearer((await person(ADMIN)).token) })).text,
      ),
    );
    expect(metrics.join("")).toMatch(
      /gestaltd_connection_auth_count_total\{.*gestalt_provider="crm".*gestalt_action="refresh"/,
    );
  });

  test("that the upstream refuses asks for a new connection, and is not tried again", async () => {
    const ada = await person();
    await ada.connect();
    await ada.account();
    await vendor.provider.RefreshToken.revokeByGrantId((await tokenOf(api.last)).grantId);
    const before = count("POST /token");
    const detail = expect.stringContaining('run "gestalt plugin connect crm"');
    for (const one of [daemon, other])
      expect((await apiOf(one, bearer(ada.token))("/crm/me")).json).toMatchObject({
        status: 412,
        code: "reconnect_required",
        detail,
      });
    expect(count("POST /token") - before).toBe(1);
    await ada.connect();
    expect(await ada.account()).toBe(ada.sub);
  });
});

describe("mcp_oauth", () => {
  const hello = async ({ call }, plugin = "tools") =>
    (await call(`/${plugin}/hello`, { body: {} })).text;

  test("finds the server, registers once, and binds tokens to the resource", async () => {
    const [ada, bob] = await Promise.all([person(), person()]);
    expect(await hello(ada)).toContain("gestalt plugin connect tools");
    for (const one of [ada, bob])
      expect((await one.connect("tools")).json.status).toBe("connected");
    expect(count("POST /reg")).toBe(1);
    expect(await hello(ada)).toContain('"text":"hello"');
    await revokeLastToken();
    expect(await hello(ada)).toContain('"text":"hello"');
    expect(await tokenOf(api.last)).toMatchObject({ accountId: ada.sub, scope: "tools" });
  });

  test("registers again after the server has forgotten the client", async () => {
    const ada = await person();
    await ada.connect("tools");
    await hello(ada);
    await new MemoryAdapter("Client").destroy((await tokenOf(api.last)).clientId);
    await revokeLastToken();
    expect(await hello(ada)).toContain("reconnect_required");
    await ada.connect("tools");
    expect(await hello(ada)).toContain('"text":"hello"');
  });

  test("takes a configured client, and no code that another issuer gave", async () => {
    const ada = await person();
    const path = await ada.consent((await ada.start("known")).url);
    const before = count("POST /token");
    expect((await ada.call(path.replace(/iss=[^&]*/, "iss=elsewhere"))).status).toBe(400);
    expect(count("POST /token")).toBe(before);
    await ada.connect("known");
    await hello(ada, "known");
    expect((await tokenOf(api.last)).clientId).toBe(PUBLIC_CLIENT_ID);
  });

  test("refuses metadata that asks for tokens of another resource", async () => {
    const body = { resource: `${vendor.url}/other`, authorization_servers: [vendor.url] };
    api.respond = (request, response) =>
      request.path === "/metadata" ? { body } : serve(request, response);
    await expect((await person()).start("tools")).rejects.toThrow("another resource");
  });
});

describe("gestalt plugin connect", () => {
  async function begin({ token }: { token: string }) {
    const { output, done } = spawnCli(daemon.url, ["plugin", "connect", "crm"], {
      env: { GESTALT_API_KEY: token },
    });
    await expect.poll(() => output.stderr).toMatch(/^http.*\n/m);
    return { url: /^http.*/m.exec(output.stderr)[0], done };
  }
  async function serviceAccount(name: string) {
    const { tokens } = (await person(ADMIN)).client.admin;
    return holderOf((await tokens.create(`service_account:${name}`, { name })).token);
  }

  test("waits for the browser, and says if consent was refused", async () => {
    const ada = await person();
    const [accepted, declined] = await Promise.all([begin(ada), begin(ada)]);
    await vendor.logIn(accepted.url, { sub: ada.sub }, { browser: await ada.browser() });
    await vendor.logIn(declined.url, "deny", { browser: await ada.browser() });
    expect(await accepted.done).toMatchObject({ code: 0, stdout: "Connected crm.\n" });
    expect(await declined.done).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("the user declined"),
    });
  });

  test("finishes for a service account, whose browser comes back to it on loopback", async () => {
    const [robot, ada] = await Promise.all([serviceAccount("loopback"), person()]);
    const { url, done } = await begin(robot);
    const page = await vendor.logIn(url, { sub: "robots" }, { browser: await ada.browser() });
    expect([page.status, (await done).code]).toEqual([200, 0]);
    expect([await robot.account(), await ada.account()]).toEqual(["robots", "not_connected"]);
  });

  test("a browser elsewhere shows a ticket, which only the starter can use", async () => {
    const [robot, ada] = await Promise.all([serviceAccount("remote"), person()]);
    const { url, state } = await robot.start();
    const ticketOf = async () =>
      /<code>(.*?)</.exec((await vendor.logIn(url, { sub: "robots" })).text)[1];
    const stolen = { state, ticket: await ticketOf() };
    await expect(ada.client.connections.completeOAuth(stolen)).rejects.toThrow("someone else");
    expect(await robot.account()).toBe("not_connected");
    await robot.client.connections.completeOAuth({ state, ticket: await ticketOf() });
    expect(await robot.account()).toBe("robots");
  });
});
