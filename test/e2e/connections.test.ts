import { join } from "node:path";
import { PassThrough } from "node:stream";
import { describe, expect, test } from "vitest";
import { choose, readCredentials } from "../../cmd/gestalt/plugin/connect-questions.js";
import { createTerminal } from "../../cmd/gestalt/terminal/terminal.js";
import { Browser } from "../support/browser.js";
import { sharedDaemon } from "../support/daemon.js";
import { runCli } from "../support/gestalt-cli.js";
import { apiOf, bearer } from "../support/http.js";
import { spawnSqlite } from "../support/storage.js";
import { sharedUpstream } from "../support/upstream-server.js";

const upstream = sharedUpstream();
const ref = (name: string) => ({ valueFrom: { credentialFieldRef: { name } } });
const me = { name: "me", method: "GET", path: "/me" };
const plugin = (connections: object, path = "", operations: object[] = [me]) => ({
  source: "api",
  surfaces: { rest: { baseUrl: upstream.url + path, operations } },
  connections,
});
const oauth = (auth: object) => ({
  ...{ type: "oauth2", clientId: "app", clientSecret: "app secret:1" },
  ...{ authorizationUrl: `${upstream.url}/authorize`, tokenUrl: `${upstream.url}/token` },
  ...auth,
});

/** It has no login. Slack, Notion and Jira are stand-ins, with the `auth` of their manifests. */
const daemon = sharedDaemon(() => {
  const sites = {
    params: { cloud_id: { required: true, from: "discovery" } },
    discovery: { url: `${upstream.url}/sites`, metadata: { cloud_id: "id" } },
  };
  const slack = {
    ...{ accessTokenPath: "authed_user.access_token", tokenMetadata: ["team.id"] },
    ...{ scopeParam: "user_scope", scopeSeparator: ",", scopes: ["chat:write", "users:read"] },
  };
  const notion = {
    ...{ clientAuth: "header", tokenExchange: "json", acceptHeader: "application/x-notion" },
    ...{
      authorizationParams: { owner: "user" },
      tokenParams: { a: "1" },
      refreshParams: { b: "2" },
    },
  };
  const keys = {
    type: "manual",
    credentials: [{ name: "org", label: "Organization" }, { name: "key" }],
    authMapping: {
      basic: { username: ref("org"), password: ref("key") },
      headers: { "X-Key": ref("key"), "X-Version": { value: "2" } },
      query: { org: ref("org") },
    },
  };
  return {
    sources: { hooked: "plugin:test/fixtures/hooked-plugin.ts" },
    overlay: {
      providers: { agent: null, cache: null },
      plugins: {
        notes: null,
        simple: plugin({ default: { auth: { type: "bearer" } } }),
        keys: plugin(
          { default: { auth: keys, params: { region: { required: true } } } },
          "/{region}",
        ),
        sites: plugin({ default: { auth: { type: "bearer" }, ...sites } }, "/{cloud_id}"),
        hooked: { source: "./hooked", connections: { default: { auth: { type: "bearer" } } } },
        jira: plugin({ default: { auth: oauth({}), ...sites } }, "/{cloud_id}"),
        notion: plugin({ OAuth: { auth: oauth(notion) }, key: { auth: { type: "bearer" } } }),
        slack: plugin(
          {
            default: { auth: oauth(slack) },
            bot: { mode: "platform", auth: { type: "bearer", token: "xoxb-operator" } },
          },
          "",
          [
            { ...me, path: "/{team.id}/me" },
            { name: "post", method: "POST", path: "/post", connection: "bot" },
          ],
        ),
        shared: plugin(
          {
            default: { mode: "platform", auth: { type: "bearer", token: "the-operators" } },
            mine: { auth: { type: "bearer" } },
          },
          "",
          [
            { name: "post", method: "POST", path: "/post" },
            { name: "own", method: "POST", path: "/own", connection: "mine" },
          ],
        ),
        graph: {
          source: "api",
          surfaces: { graphql: { url: upstream.url } },
          connections: { default: { auth: { type: "bearer" } } },
        },
        fenced: {
          ...plugin({ default: { auth: oauth({}) } }),
          egress: { allowedHosts: ["localhost"] },
        },
        bare: plugin(
          { default: { auth: oauth({ clientId: "" }) }, bot: { mode: "platform" } },
          "",
          [me, { ...me, name: "bot", connection: "bot" }],
        ),
      },
    },
  };
});

let subjects = 0;
/** A new subject, who has connected nothing. */
async function subject() {
  const id = `service_account:s${++subjects}`;
  const { token } = await daemon.client.admin.tokens.create(id, { name: "test" });
  const { client } = daemon.as(token);
  const api = apiOf(daemon, bearer(token));
  const manual = (integration: string, more: object) =>
    api("/auth/connect-manual", { body: { integration, ...more } });
  const row = async (name: string) =>
    (await client.plugins.list()).items.find((one) => one.name === name);
  async function connect(integration: string, ...replies: unknown[]) {
    const { url, state } = await client.connections.startOAuth({ integration });
    upstream.replyWith(...replies.map((body) => ({ body })), { body: {} });
    const reply = await api(`/auth/callback?code=the-code&state=${state}`);
    return { ...reply, asked: Object.fromEntries(new URL(url).searchParams) };
  }
  return { id, token, client, api, manual, row, connect };
}

const sent = () => upstream.last.headers.authorization;
const form = (at: number) => Object.fromEntries(new URLSearchParams(upstream.requests.at(at).text));
const refusal = (status: number, code: string, detail: string) => ({
  status,
  json: { code, detail: expect.stringContaining(detail) },
});

describe("a credential that is typed in", () => {
  test("is its subject's alone, until they disconnect", async () => {
    const [ada, bob] = await Promise.all([subject(), subject()]);
    const notConnected = refusal(412, "not_connected", '"gestalt plugin connect simple"');
    expect((await ada.manual("simple", { credential: "adas-token" })).json.status).toBe(
      "connected",
    );
    expect(await bob.api("/simple/me")).toMatchObject(notConnected);
    await ada.api("/simple/me");
    expect(sent()).toBe("Bearer adas-token");
    expect([(await ada.row("simple")).connected, (await bob.row("simple")).connected]).toEqual([
      true,
      false,
    ]);

    await ada.client.connections.disconnect("simple");
    expect(await ada.api("/simple/me")).toMatchObject(notConnected);
    const audited = () =>
      daemon.logs().filter((one) => one.subject_id === ada.id && one.target_kind === "connection");
    await expect.poll(audited).toMatchObject([
      { operation: "connection.manual.connect", target_id: "simple/default/default" },
      { operation: "connection.disconnect", allowed: true },
    ]);
  });

  test("has to be chosen among several instances", async () => {
    const { api, manual, row } = await subject();
    for (const instance of ["work", "home"])
      await manual("simple", { instance, credential: instance });
    expect((await row("simple")).instances.map(({ name }) => name)).toEqual(["home", "work"]);
    expect(await api("/simple/me")).toMatchObject(
      refusal(409, "failed_precondition", "home, work"),
    );
    expect((await api("/integrations/simple", { method: "DELETE" })).status).toBe(409);
    expect(await api("/simple/me?_instance=lab")).toMatchObject(
      refusal(412, "not_connected", "simple --instance lab"),
    );
    await api("/simple/me?_instance=work");
    expect(sent()).toBe("Bearer work");
    await api("/integrations/simple?_instance=work", { method: "DELETE" });
    await api("/simple/me");
    expect(sent()).toBe("Bearer home");
  });

  const good = { credentials: { org: "a&b", key: "k:1" }, connectionParams: { region: "e/u" } };

  test("goes where its mapping says, and its params fill the URL", async () => {
    const { api, manual, row } = await subject();
    await manual("keys", good);
    await api("/keys/me");
    expect(upstream.last).toMatchObject({
      url: "/e%2Fu/me?org=a%26b",
      headers: { authorization: `Basic ${btoa("a&b:k:1")}`, "x-key": "k:1", "x-version": "2" },
    });
    expect(await row("keys")).toMatchObject({
      authTypes: ["manual"],
      credentialFields: [{ name: "org", label: "Organization" }, { name: "key" }],
      connectionParams: { region: { required: true } },
    });
  });

  test("is refused with the cause, and nothing is stored", async () => {
    const { manual, row } = await subject();
    const cases = [
      [{ credentials: { org: "a" } }, '"credentials.key" is required'],
      [{ credentials: { org: "a", key: "k\r\nx: y" } }, '"credentials.key" holds a character'],
      [{ credentials: { org: "a:b", key: "k" } }, 'may not hold ":"'],
      [{ credentials: { org: "a", key: "k", other: "x" } }, "unknown name"],
      [{ credentials: undefined, credential: "k" }, "fields are: org, key"],
      [{ connectionParams: {} }, '"connectionParams.region" is required'],
      [{ connectionParams: { region: ".." } }, 'param "region"'],
      [{ connectionParams: { region: "eu", toString: "x" } }, "is unknown"],
      [{ instance: "a; rm" }, 'field "instance"'],
      [{ connection: "other" }, "choose from default"],
      [
        { integration: "sites", credentials: { token: "t" }, connectionParams: { cloud_id: "x" } },
        "is discovered",
      ],
      [{ integration: "jira" }, "start-oauth"],
      [{ integration: "slack", connection: "bot" }, "mode platform"],
    ];
    for (const [change, detail] of cases)
      expect(await manual("keys", { ...good, ...change })).toMatchObject(
        refusal(400, "invalid_argument", detail),
      );
    expect((await manual("simple", { credential: "x".repeat(70_000) })).status).toBe(413);
    expect((await manual("absent", { credential: "x" })).status).toBe(404);
    expect((await row("keys")).instances).toEqual([]);
  });

  test("is shown to the plugin's hook, which adds params or refuses it", async () => {
    const { api, manual, id } = await subject();
    expect(await manual("hooked", { credential: "was-revoked" })).toMatchObject(
      refusal(400, "invalid_argument", "[redacted] is revoked"),
    );
    await manual("hooked", { credential: "blue-token" });
    const { credential } = (await api("/hooked/show", { body: {} })).json;
    expect(credential).toMatchObject({ token: "blue-token", params: { team: "blue", owner: id } });
  });
});

test("the operator's credential is only for the operations that name it", async () => {
  const { api, row } = await subject();
  await api("/slack/post", { body: {} });
  expect(sent()).toBe("Bearer xoxb-operator");
  expect((await api("/slack/me?_connection=bot")).status).toBe(403);
  expect(await row("slack")).toMatchObject({
    connected: false,
    connections: [
      { name: "default", mode: "user", connected: false, connectable: true, authTypes: ["oauth"] },
      { name: "bot", mode: "platform", connected: true, connectable: false },
    ],
  });
});

test("a default that is the operator's is not for an operation that names another", async () => {
  const { api } = await subject();
  expect((await api("/shared/own?_connection=default", { body: {} })).status).toBe(403);
  await api("/shared/post?_connection=default", { body: {} });
  expect(sent()).toBe("Bearer the-operators");
});

test("a body may choose the credential, and the choice is not sent on", async () => {
  const { api, manual } = await subject();
  await manual("shared", { credential: "my-own-token" });
  await api("/shared/post", { body: { _connection: "mine", a: 1 } });
  expect([sent(), upstream.last.json]).toEqual(["Bearer my-own-token", { a: 1 }]);
  const twice = await api("/shared/post?_connection=default", { body: { _connection: "mine" } });
  expect(twice.status).toBe(400);
});

test("text that begins as JSON does is still sent as text", async () => {
  const { api } = await subject();
  upstream.replyWith({ body: "[INFO] hello", headers: { "content-type": "text/plain" } });
  expect((await api("/shared/post", { body: {} })).headers["content-type"]).toMatch(/^text\/plain/);
});

test("an operation that cannot be discovered is not said to be missing", async () => {
  const { client, manual, token } = await subject();
  const env = { GESTALT_API_KEY: token };
  const { stderr } = await runCli(daemon.url, ["plugin", "invoke", "graph", "viewer"], { env });
  expect(stderr).toContain("gestalt plugin connect graph");
  await manual("graph", { credential: "my-own-token" });
  upstream.replyWith({ status: 500, body: "broken" });
  await client.plugins.operations("graph");
  await expect.poll(() => JSON.stringify(daemon.logs())).toContain("cannot list its operations");
});

test("what the operator has yet to configure is named at each use", async () => {
  const { api, row } = await subject();
  const clientId = "plugins.bare.config.clientId";
  expect(await api("/bare/me")).toMatchObject(refusal(412, "not_connected", clientId));
  expect(await api("/auth/start-oauth", { body: { integration: "bare" } })).toMatchObject(
    refusal(412, "not_configured", clientId),
  );
  expect(await api("/bare/bot")).toMatchObject(refusal(412, "not_configured", "bot.auth.token"));
  expect((await row("bare")).connections).toMatchObject(
    Array(2).fill({ connected: false, connectable: false }),
  );
});

describe("discovery", () => {
  test("connects one account at once, with every digit of its id", async () => {
    const { api, manual } = await subject();
    upstream.replyWith({ body: '[{"id":12345678901234567891},{"id":12345678901234567891}]' });
    expect((await manual("sites", { credential: "token" })).json.status).toBe("connected");
    expect(sent()).toBe("Bearer token");
    await api("/sites/me");
    expect(upstream.last.path).toBe("/12345678901234567891/me");
  });

  test("stores nothing if the upstream refuses, fails or lists none", async () => {
    const { manual, row } = await subject();
    const statuses = [];
    for (const reply of [{ status: 401 }, { body: {} }, { body: [{}] }, { body: [] }]) {
      upstream.replyWith(reply);
      statuses.push((await manual("sites", { credential: "token" })).status);
    }
    expect([statuses, (await row("sites")).instances]).toEqual([[400, 502, 502, 409], []]);
  });

  test("lets its subject choose among several, once", async () => {
    const { api, manual } = await subject();
    const candidates = [
      { id: "a", name: "A" },
      { id: "b", name: "B" },
    ];
    upstream.replyWith({ body: candidates });
    const { json } = await manual("sites", { credential: "token" });
    expect(json).toMatchObject({ status: "selection_required", candidates });
    expect((await api("/sites/me")).status).toBe(412);
    const statuses = [];
    for (const candidateId of ["c", "b", "a"])
      statuses.push(
        (
          await api("/auth/pending-connection", {
            body: { pendingToken: json.pendingToken, candidateId },
          })
        ).status,
      );
    await api("/sites/me");
    expect([statuses, upstream.last.path]).toEqual([[400, 200, 409], "/b/me"]);
  });
});

describe("OAuth", () => {
  test("Jira: a browser, on a daemon without login, chooses a site on a page", async () => {
    const { state } = await daemon.client.connections.startOAuth({ integration: "jira" });
    const sites = [
      { id: "one", name: "<b>One</b>" },
      { id: "two", name: "Two" },
    ];
    upstream.replyWith({ body: { access_token: "jira-token" } }, { body: sites });
    const fromUpstream = {
      accept: "text/html",
      "sec-fetch-site": "cross-site",
      "sec-fetch-dest": "document",
    };
    const page = await apiOf(daemon, fromUpstream)(`/auth/callback?code=c&state=${state}`);
    expect(page.text).toContain("&#60;b&#62;One");
    const action = new URL(
      /action="(.*?)"/.exec(page.text)[1],
      `${daemon.url}/api/v1/auth/callback`,
    );
    const pendingToken = /name="pendingToken" value="(.*?)"/.exec(page.text)[1];
    const done = await new Browser().visit(action, { form: { pendingToken, candidateId: "two" } });
    expect(done.text).toContain("jira is connected");
    await daemon.client.plugins.invoke("jira", "me");
    expect([upstream.last.path, sent()]).toEqual(["/two/me", "Bearer jira-token"]);
  });

  test("Slack: the user's token is taken and not the bot's, and failures come with status 200", async () => {
    const { api, connect, row } = await subject();
    expect(await connect("slack", { ok: false, error: "invalid_code" })).toMatchObject(
      refusal(502, "provider_failed", "invalid_code"),
    );
    expect((await connect("slack", { ok: true, access_token: "xoxb-bot" })).status).toBe(502);
    const { asked } = await connect("slack", {
      ...{ ok: true, access_token: "xoxb-bot", refresh_token: "bot-refresh", team: { id: "T1" } },
      authed_user: { access_token: "xoxp-1", refresh_token: "user-refresh", expires_in: 0 },
    });
    expect([asked.user_scope, asked.scope]).toEqual(["chat:write,users:read", undefined]);
    expect(form(-1)).toEqual({
      ...{ grant_type: "authorization_code", code: "the-code", redirect_uri: asked.redirect_uri },
      ...{ client_id: "app", client_secret: "app secret:1" },
    });

    upstream.replyWith({ body: { ok: true, access_token: "xoxp-2", expires_in: 0 } });
    await api("/slack/me");
    expect([form(-2).refresh_token, upstream.last.path, sent()]).toEqual([
      "user-refresh",
      "/T1/me",
      "Bearer xoxp-2",
    ]);

    upstream.replyWith({ body: { ok: false, error: "invalid_refresh_token" } });
    expect(await api("/slack/me")).toMatchObject(
      refusal(412, "reconnect_required", '"gestalt plugin connect slack"'),
    );
    expect(form(-1).refresh_token).toBe("user-refresh");
    expect(await row("slack")).toMatchObject({
      connected: false,
      instances: [{ reconnectRequired: true }],
    });
  });

  test("Notion: the client is in a header, and the exchange is JSON", async () => {
    const { api, connect } = await subject();
    expect(await api("/notion/me?_connection=OAuth")).toMatchObject(
      refusal(412, "not_connected", "notion --connection OAuth"),
    );
    const { asked } = await connect("notion", {
      access_token: "n1",
      refresh_token: "r1",
      expires_in: "0",
    });
    expect(asked.owner).toBe("user");
    expect(upstream.last.headers.accept).toBe("application/x-notion");
    expect([sent(), upstream.last.json]).toEqual([
      `Basic ${btoa("app:app%20secret%3A1")}`,
      {
        grant_type: "authorization_code",
        code: "the-code",
        redirect_uri: asked.redirect_uri,
        a: "1",
      },
    ]);
    upstream.replyWith({ body: "access_token=n2&token_type=bearer" });
    await api("/notion/me?_connection=OAuth");
    expect(upstream.requests.at(-2).json).toEqual({
      grant_type: "refresh_token",
      refresh_token: "r1",
      b: "2",
    });
    expect(sent()).toBe("Bearer n2");
  });

  test("a refresh that fails in passing loses nothing, not even a token in a broken reply", async () => {
    const { api, connect } = await subject();
    await connect("notion", { access_token: "n1", refresh_token: "r1", expires_in: 0 });
    const replies = [
      { status: 503, body: { error: "invalid_grant" } },
      { status: 401, body: { error: "invalid_client" } },
      { body: { refresh_token: "r2" } },
    ];
    for (const reply of replies) {
      upstream.replyWith(reply);
      expect((await api("/notion/me?_connection=OAuth")).status).toBe(502);
    }
    upstream.replyWith({ body: { access_token: "n2" } });
    expect((await api("/notion/me?_connection=OAuth")).status).toBe(200);
    expect(upstream.requests.at(-2).json.refresh_token).toBe("r2");
  });

  test("a token request is held to the plugin's egress policy", async () => {
    const { connect } = await subject();
    expect(await connect("fenced", { access_token: "t" })).toMatchObject(
      refusal(403, "permission_denied", "may not reach 127.0.0.1"),
    );
    expect(upstream.requests).toEqual([]);
  });
});

test("deleting a user deletes their credentials", async () => {
  const { id, manual } = await subject();
  await manual("simple", { credential: "token" });
  const { db } = await spawnSqlite(join(daemon.home, ".gestaltd/gestalt.db"));
  const stored = () => db.objectStore("_gestaltd/connections").index("by_subject").count([id]);
  expect(await stored()).toBe(1);
  await daemon.client.admin.users.delete(id);
  expect(await stored()).toBe(0);
});

describe("the command", () => {
  test("reads secrets from standard input, chooses a candidate, lists and disconnects", async () => {
    const { token } = await subject();
    const gestalt = (line: string, stdin?: string) =>
      runCli(daemon.url, ["plugin", ...line.split(" ")], {
        stdin,
        env: { GESTALT_API_KEY: token },
      });
    upstream.replyWith({
      body: [
        { id: "a", name: "A" },
        { id: "b", name: "B" },
      ],
    });
    const [keys, broken, unchosen, chosen, unconnected] = await Promise.all([
      gestalt("connect keys -p region=eu --instance eu", '{"org": "o", "key": "k"}'),
      gestalt("connect keys -p region=eu", '{"key": a-secret'),
      gestalt("connect sites", "token\n"),
      gestalt("connect sites --candidate B", "token\n"),
      gestalt(`invoke simple me --url ${daemon.url}`),
    ]);
    expect(keys).toMatchObject({ code: 0, stdout: "Connected keys (instance eu).\n" });
    expect(broken).toMatchObject({
      code: 2,
      stderr: "error: standard input must hold a JSON object of org, key\n",
    });
    expect(unchosen).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("--candidate, from: a (A), b (B)"),
    });
    expect(chosen.code).toBe(0);
    expect(unconnected.stderr).toContain(`"gestalt plugin connect simple --url ${daemon.url}"`);

    const [list, described] = await Promise.all([gestalt("list"), gestalt("describe bare")]);
    expect(list.stdout).toMatch(/^simple +no .*\nkeys +yes \(eu\) .*\nsites +yes /m);
    expect(described.stdout).toMatch(/^default +user +oauth +no \(not configured\)$/m);
    expect((await gestalt("disconnect sites")).stdout).toBe("Disconnected sites.\n");
  });

  test("asks a person for secrets without showing them, and for a choice", async () => {
    const stdin = Object.assign(new PassThrough(), { isTTY: true });
    let screen = "";
    const sink = { isTTY: true, write: (text: string) => (screen += text) };
    const context = {
      terminal: createTerminal({ stdin, stdout: sink, stderr: sink, env: { NO_COLOR: "1" } }),
    };
    const answer = async (question: string, typed: string) => {
      await expect.poll(() => screen).toContain(question);
      stdin.write(typed);
    };
    const credentials = readCredentials(context, {
      credentialFields: [{ name: "org", label: "Organization" }, { name: "key" }],
    });
    await answer("Organization: ", "acme\r");
    await answer("key: ", "s3cret\r");
    expect([await credentials, screen]).toEqual([
      { org: "acme", key: "s3cret" },
      "Organization: \nkey: \n",
    ]);
    const chosen = choose(context, {
      what: "candidate",
      items: ["a", "b"],
      describe: (id) => ({ id, name: id }),
    });
    await answer("Which one", "2\n");
    expect(await chosen).toBe("b");
  });
});
