import { once } from "node:events";
import { createServer, request } from "node:http";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { Client as OlderClient } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport as OlderTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { describe, expect, onTestFinished, test } from "vitest";
import { Browser } from "../support/browser.js";
import { sharedDaemon, startDaemon } from "../support/daemon.js";
import { apiOf, bearer, send } from "../support/http.js";
import {
  answer,
  consentFormIn,
  memoryAuthProvider,
  newPkce,
  REDIRECT_URI,
} from "../support/mcp-login.js";
import { sharedOidcServer } from "../support/oidc-server.js";

const ADMIN = "admin@example.com";
const ALLOWED_ORIGIN = "http://localhost:6274";
const UNLIMITED = { requests: 1_000_000 };
const INFO = { name: "test", version: "1" };
const GENERATIONS = [
  {
    name: "client 2",
    newClient: () => new Client(INFO, { versionNegotiation: { mode: { pin: "2026-07-28" } } }),
    Transport: StreamableHTTPClientTransport,
    callbackOf: (query) => query,
  },
  {
    name: "sdk 1",
    newClient: () => new OlderClient(INFO),
    Transport: OlderTransport,
    callbackOf: (query) => query.get("code"),
  },
];

const oidc = sharedOidcServer();
const daemon = sharedDaemon(() => ({
  overlay: {
    server: {
      admin: { authorizationPolicy: "admins" },
      allowedOrigins: [ALLOWED_ORIGIN],
      rateLimit: { login: UNLIMITED, failedAuthentication: UNLIMITED },
    },
    authorization: { policies: { admins: { members: [{ email: ADMIN, role: "admin" }] } } },
    providers: { authentication: { sso: { source: "oidc", config: oidc.config } } },
  },
}));

const clientOf = async (email) => daemon.as(await oidc.accessToken({ email })).client;
const encoded = (fields) =>
  String(new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== undefined)));
const post = (path, fields, headers = {}) =>
  send(daemon, path, {
    headers: { "content-type": "application/x-www-form-urlencoded", ...headers },
    body: encoded(fields),
  });
const register = (fields = {}) =>
  send(daemon, "/register", { body: { redirect_uris: [REDIRECT_URI], ...fields } });
const ping = (at, headers = {}, path = "/mcp") =>
  send(at, path, {
    headers: { accept: "application/json, text/event-stream", ...headers },
    body: { jsonrpc: "2.0", id: 1, method: "ping" },
  });
const statusWith = async (token) => (await ping(daemon, bearer(token))).status;

/** An official client, from its first 401 to a connection. `visit` brings a browser to the consent page. */
async function logIn({ name, newClient, Transport, callbackOf }, url, visit) {
  const authProvider = memoryAuthProvider(name);
  const transport = () => new Transport(new URL(url), { authProvider });
  const first = transport();
  await expect(newClient().connect(first)).rejects.toThrow(/unauthorized/i);
  const browser = new Browser();
  const query = await answer(browser, await visit(authProvider.saved.opened, browser));
  expect(query.get("state")).toBe("a b&c");
  await first.finishAuth(callbackOf(query));
  const client = newClient();
  await client.connect(transport());
  onTestFinished(() => client.close());
  return { client, saved: authProvider.saved };
}

/** The same flow by hand, so that each step can go wrong. */
async function flowOf(email, metadata = {}) {
  const { client_id } = (await register(metadata)).json;
  const { verifier, challenge } = newPkce();
  const path = (changes = {}) =>
    `/authorize?${encoded({
      ...{ client_id, response_type: "code", redirect_uri: REDIRECT_URI, state: "s" },
      ...{ code_challenge: challenge, code_challenge_method: "S256", ...changes },
    })}`;
  const browser = new Browser();
  const page = await oidc.logIn(daemon.url + path(), { email }, { browser });
  const newCode = async () => (await answer(browser, page)).get("code");
  const token = (fields) => post("/token", { client_id, ...fields });
  const redeem = (code, changes = {}) =>
    token({ grant_type: "authorization_code", code, code_verifier: verifier, ...changes });
  return {
    ...{ client_id, path, browser, page, newCode, redeem },
    cookie: `session_token=${browser.cookie("session_token")}`,
    grant: async () => (await redeem(await newCode())).json,
    refresh: ({ refresh_token }, changes = {}) =>
      token({ grant_type: "refresh_token", refresh_token, ...changes }),
  };
}

describe.each(GENERATIONS)("the official $name", (generation) => {
  const email = `${generation.name.replace(" ", "")}@example.com`;
  const visit = (url, browser) => oidc.logIn(url, { email }, { browser });

  test("logs in, calls as its user, refreshes, and is sent to log in once revoked", async () => {
    const { client, saved } = await logIn(generation, `${daemon.url}/mcp`, visit);
    const { name } = (await client.listTools()).tools.find((tool) => /notes.+echo/.test(tool.name));
    const call = () => client.callTool({ name, arguments: { text: "hello" } });
    expect(JSON.stringify(await call())).toContain("hello");
    const { auth, tokens } = await clientOf(email);
    const { subjectId: subject_id } = await auth.me();
    await expect
      .poll(() => daemon.logs())
      .toContainEqual(
        expect.objectContaining({ subject_id, auth_source: "oauth", operation: "echo" }),
      );

    const before = saved.tokens;
    Object.assign(saved, { opened: undefined, tokens: { ...before, access_token: "gst_mcp_old" } });
    await Promise.all([call(), call(), call()]);
    expect(saved.tokens.refresh_token).not.toBe(before.refresh_token);
    expect(saved.opened).toBeUndefined();

    const { items } = await tokens.list();
    expect(items).toMatchObject([{ name: generation.name, audience: "mcp" }]);
    await tokens.revoke(items[0].id);
    await expect(call()).rejects.toThrow(/unauthorized/i);
    expect(saved.opened.pathname).toBe("/authorize");
  });

  test("logs in to the search mode", async () => {
    const url = `${daemon.url}/mcp?mode=search`;
    const { client, saved } = await logIn(generation, url, visit);
    expect(saved.opened.searchParams.get("resource")).toBe(url);
    expect((await client.listTools()).tools).toHaveLength(3);
  });
});

test("only the 401 of /mcp says where to log in, and an allowed origin can read it", async () => {
  const metadata = `resource_metadata="${daemon.url}/.well-known/oauth-protected-resource/mcp"`;
  const origin = { origin: ALLOWED_ORIGIN };
  expect((await ping(daemon, origin, '/mcp?mode=a"b')).headers).toMatchObject({
    "www-authenticate": `Bearer ${metadata}`,
    "access-control-expose-headers": expect.stringContaining("WWW-Authenticate"),
  });
  expect((await ping(daemon, bearer("gst_mcp_a"))).headers["www-authenticate"]).toBe(
    `Bearer ${metadata}, error="invalid_token"`,
  );
  expect((await apiOf(daemon)("/tokens")).headers["www-authenticate"]).toBe("Bearer");
  expect((await ping(daemon, { host: "proxy.example" })).json).toMatchObject({
    status: 401,
    detail: expect.stringContaining("server.baseUrl"),
  });
  expect((await send(daemon, "/.well-known/oauth-protected-resource")).json).toMatchObject({
    resource: `${daemon.url}/mcp`,
    authorization_servers: [daemon.url],
  });
  const asked = {
    "access-control-request-method": "POST",
    "access-control-request-headers": "mcp-method,mcp-param-region,x-other",
  };
  const preflight = await send(daemon, "/mcp", {
    method: "OPTIONS",
    headers: { ...origin, ...asked },
  });
  expect(preflight.headers["access-control-allow-headers"]).toMatch(
    /MCP-Protocol-Version, Mcp-Method, Mcp-Name, Mcp-Session-Id, mcp-param-region$/,
  );
});

test.each([
  [{ redirect_uris: [REDIRECT_URI, "javascript://a/"] }, "invalid_redirect_uri"],
  [{ redirect_uris: undefined }, "invalid_redirect_uri"],
  [{ redirect_uris: [7] }, "invalid_redirect_uri"],
  [{ redirect_uris: Array(11).fill(REDIRECT_URI) }, "invalid_redirect_uri"],
  [{ grant_types: ["client_credentials"] }, "invalid_client_metadata"],
  [{ client_name: {} }, "invalid_client_metadata"],
])("registering %j is %s", async (fields, error) => {
  expect(await register(fields)).toMatchObject({ status: 400, json: { error } });
});

test("the consent page shows text as text, and says where the access goes", async () => {
  const redirect_uris = [REDIRECT_URI, "cursor://app/back", "https://client.example/?a=<b>"];
  const metadata = { client_name: "<b>Good\u202e\nApp", redirect_uris };
  const { page, path, browser } = await flowOf("page@example.com", metadata);
  for (const text of ["&#60;b&#62;Good App", "unverified", "page@example.com", REDIRECT_URI])
    expect(page.text).toContain(text);
  expect(page.headers.get("content-security-policy")).toContain("frame-ancestors 'none'");
  const pageFor = async (redirect_uri) =>
    (await browser.visit(daemon.url + path({ redirect_uri }))).text;
  expect(await pageFor(redirect_uris[1])).toContain("opens <strong>cursor:</strong> links");
  expect(await pageFor(redirect_uris[2])).toContain("web site <strong>client.example</strong>");
  expect(await pageFor("http://127.0.0.1:2/callback")).toContain("<strong>127.0.0.1:2</strong>");
  expect(Object.fromEntries(await answer(browser, page, "deny"))).toEqual({
    ...{ error: "access_denied", error_description: "the user declined" },
    ...{ state: "s", iss: daemon.url },
  });
});

test("a bad authorization request redirects nowhere, and links only to a registered URI", async () => {
  const { client_id, path, cookie } = await flowOf("bad@example.com");
  const cases = [
    [path({ client_id: `${client_id}x` }), "not registered"],
    [path({ client_id: "https://client.example/id.json" }), "does not fetch"],
    [path({ redirect_uri: `${REDIRECT_URI}/other` }), "not one that the client registered"],
    [`${path()}&redirect_uri=x`, "is repeated"],
    [path({ state: "s".repeat(2049) }), "2048"],
    [path({ code_challenge: undefined }), "code_challenge", "invalid_request"],
    [path({ code_challenge_method: "plain" }), "S256", "invalid_request"],
    [path({ code_challenge_method: undefined }), "S256", "invalid_request"],
    [path({ response_type: "token" }), "must be code", "unsupported_response_type"],
    [path({ resource: "https://other.example/mcp" }), "resource", "invalid_target"],
    [path({ resource: `${daemon.url}/api/v1` }), "resource", "invalid_target"],
  ];
  for (const [target, said, error] of cases) {
    const { status, text } = await send(daemon, target, { headers: { cookie } });
    expect([status, text]).toEqual([400, expect.stringContaining(said)]);
    const link = /href="([^"]*?)(&|")/.exec(text)?.[1];
    expect(link, said).toBe(error && `${REDIRECT_URI}?error=${error}`);
  }
});

test("only the browser session that was shown the page can consent", async () => {
  const email = "csrf@example.com";
  const [{ page, path, cookie, grant }, other] = [await flowOf(email), await flowOf(email)];
  const { token } = await (await clientOf(email)).tokens.create({ name: "whole" });
  const secrets = [token, await oidc.accessToken({ email }), (await grant()).access_token];
  const strangers = [
    {},
    ...secrets.flatMap((secret) => [bearer(secret), { cookie: `session_token=${secret}` }]),
  ];
  for (const headers of strangers)
    expect((await send(daemon, path(), { headers })).headers.location).toContain(oidc.url);
  const form = { offer: consentFormIn(page).offer, decision: "allow" };
  const forgeries = [{ cookie: other.cookie }, { cookie, origin: "http://other.example" }];
  for (const headers of [...strangers, ...forgeries])
    expect((await post("/authorize", form, headers)).status).toBe(403);
  expect((await post("/authorize", { ...form, offer: "a.b" }, { cookie })).status).toBe(403);
  expect((await post("/authorize", form, { cookie, origin: daemon.url })).status).toBe(303);
});

test("a code works once, for its own client, and a second use revokes its tokens", async () => {
  const { newCode, redeem } = await flowOf("code@example.com");
  const code = await newCode();
  const wrongVerifier = { code_verifier: newPkce().verifier };
  for (const [changes, error] of [
    [wrongVerifier, "invalid_grant"],
    [{ code_verifier: undefined }, "invalid_request"],
    [{ client_id: (await register()).json.client_id }, "invalid_grant"],
    [{ client_id: "unknown" }, "invalid_client"],
    [{ redirect_uri: "http://127.0.0.1:2/callback" }, "invalid_grant"],
    [{ resource: "https://other.example/mcp" }, "invalid_target"],
    [{ grant_type: "password" }, "unsupported_grant_type"],
  ])
    expect(await redeem(code, changes)).toMatchObject({ status: 400, json: { error } });
  expect((await send(daemon, "/token", { body: { code } })).json.error).toBe("invalid_request");

  const { json, headers } = await redeem(code);
  expect([json.expires_in, headers["cache-control"]]).toEqual([3600, "no-store"]);
  await redeem(code, wrongVerifier);
  expect(await statusWith(json.access_token)).toBe(200);
  expect((await redeem(code)).json.error).toBe("invalid_grant");
  expect(await statusWith(json.access_token)).toBe(401);
});

test("an administrator's token works on /mcp alone, and no log or error shows one", async () => {
  const { newCode, redeem } = await flowOf(ADMIN);
  const code = await newCode();
  const { access_token, refresh_token } = (await redeem(code)).json;
  expect(await statusWith(access_token)).toBe(200);
  for (const path of ["/api/v1/tokens", "/api/v1/notes/list", "/admin/api/v1/users"]) {
    const { json } = await send(daemon, path, { headers: bearer(access_token) });
    expect(json).toMatchObject({ status: 401, detail: expect.stringContaining("only on /mcp") });
  }
  const forged = `${access_token.slice(0, -43)}${"a".repeat(43)}`;
  for (const secret of [refresh_token, code, forged]) expect(await statusWith(secret)).toBe(401);
  await post("/revoke", { token: forged });
  expect(await statusWith(access_token)).toBe(200);

  const api = apiOf(daemon, bearer(await oidc.accessToken({ email: ADMIN })));
  for (const secret of [access_token, refresh_token, code]) {
    const { text } = await api(`/tokens/${secret}`, { method: "DELETE" });
    expect(text + JSON.stringify(daemon.logs())).not.toContain(secret.slice(-43));
  }
});

test("a grant ends by reuse, by its client, by its user and with its user, each audited", async () => {
  const email = "ends@example.com";
  const { grant, refresh } = await flowOf(email);
  const [{ auth, tokens }, { admin }] = [await clientOf(email), await clientOf(ADMIN)];
  const { subjectId } = await auth.me();
  const endings = {
    async reuse(pair) {
      const { client_id } = (await register()).json;
      expect((await refresh(pair, { client_id })).json.error).toBe("invalid_grant");
      expect((await refresh((await refresh(pair)).json)).status).toBe(200);
      await refresh(pair);
    },
    "its access token": ({ access_token: token }) => post("/revoke", { token }),
    "its refresh token": ({ refresh_token: token }) => post("/revoke", { token }),
    "all tokens": () => tokens.revokeAll(),
    deletion: () => admin.users.delete(subjectId),
  };
  for (const [name, end] of Object.entries(endings)) {
    const pair = await grant();
    expect(await statusWith(pair.access_token), name).toBe(200);
    await end(pair);
    expect(await statusWith(pair.access_token), name).toBe(401);
    expect((await refresh(pair)).json.error, name).toBe("invalid_grant");
  }
  const audited = () =>
    daemon.logs().flatMap((log) => (log.subject_id === subjectId ? log.operation : []));
  const steps = ["consent", "token.issue", "token.refresh", "grant.reuse", "grant.revoke"];
  await expect.poll(audited).toEqual(expect.arrayContaining(steps.map((step) => `oauth.${step}`)));
});

test("both clients log in behind a proxy that passes on only a path prefix", async () => {
  const proxy = createServer((incoming, response) => {
    const { url, method, headers } = incoming;
    if (!url.startsWith("/team/a/")) return response.writeHead(404).end();
    const passed = request(inner.url + url.slice("/team/a".length), { method, headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    incoming.pipe(passed.on("error", () => response.destroy()));
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => proxy.close().closeAllConnections());
  const baseUrl = `http://127.0.0.1:${proxy.address().port}/team/a`;
  const inner = await startDaemon({
    overlay: {
      server: { baseUrl, management: { port: 0 } },
      providers: { authentication: { me: { source: "local" } } },
    },
  });
  for (const generation of GENERATIONS) {
    const { client } = await logIn(generation, `${baseUrl}/mcp`, (url, by) => by.visit(url));
    expect((await client.listTools()).tools).not.toEqual([]);
  }
  const wellKnown = async (path) => (await send(inner, `/.well-known/${path}`)).json;
  expect((await wellKnown("oauth-authorization-server/team/a")).issuer).toBe(baseUrl);
  expect((await wellKnown("oauth-protected-resource/team/a/mcp")).resource).toBe(`${baseUrl}/mcp`);
});

test("with no browser login nothing is advertised, and a client is told what to do", async () => {
  const plain = await startDaemon({
    overlay: { providers: { authentication: { tokens: { source: "tokens" } } } },
  });
  const advice = /no browser login.*gestaltd tokens create/;
  expect(await ping(plain)).toMatchObject({
    headers: { "www-authenticate": "Bearer" },
    json: { status: 401, detail: expect.stringMatching(advice) },
  });
  for (const name of ["oauth-protected-resource/mcp", "oauth-authorization-server"])
    expect((await send(plain, `/.well-known/${name}`)).status).toBe(404);
  for (const { name, newClient, Transport } of GENERATIONS) {
    const authProvider = memoryAuthProvider(name);
    const transport = new Transport(new URL(`${plain.url}/mcp`), { authProvider });
    await expect(newClient().connect(transport)).rejects.toThrow(advice);
  }
});
