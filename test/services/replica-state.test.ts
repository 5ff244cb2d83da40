import { execFileSync } from "node:child_process";
import { createHmac } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { scopedIndexedDBClient } from "../../internal/host/index.js";
import { DAEMON_DB } from "../../internal/store/index.js";
import type { TaskEvent } from "../../sdk/client/index.js";
import { spawnProvider } from "../../sdk/testing/index.js";
import { Browser } from "../support/browser.js";
import type { DaemonProcess } from "../support/daemon-process.js";
import { GitServer } from "../support/git-server.js";
import { apiOf, bearer, send } from "../support/http.js";
import { effectsOf, LEDGER_SOURCE, ledgerPlugins } from "../support/ledger.js";
import { answer, newPkce, REDIRECT_URI } from "../support/mcp-login.js";
import { describeNeeding, GIT, POSTGRES } from "../support/needs.js";
import { CLIENT_ID, CLIENT_SECRET, sharedOidcServer } from "../support/oidc-server.js";
import { Postgres, postgresProgram } from "../support/postgres.js";
import { Replicas } from "../support/replicas.js";
import { FOLDER_SOURCES } from "../support/sandbox-doors.js";
import { mainOf } from "../support/storage.js";
import { runTurn } from "../support/turns.js";
import { sharedUpstream } from "../support/upstream-server.js";

const SIGNING = "the-signing-secret";
const FAILURES = 6;
const ELSEWHERE = /lives on another replica's machine/;

describeNeeding("two replicas that share only PostgreSQL", [POSTGRES, GIT], () => {
  const [postgres, git, replicas] = [new Postgres(), new GitServer(), new Replicas(2)];
  const [one, other] = replicas.all;
  const sso = sharedOidcServer();
  /** A refresh token that is used twice ends its whole grant. */
  const vendor = sharedOidcServer({ configuration: { rotateRefreshToken: true } });
  const tokenOf = ({ headers }) =>
    vendor.provider.AccessToken.find(headers.authorization?.slice(7) ?? "");
  const crm = sharedUpstream(async (request) => {
    const token = await tokenOf(request);
    return token ? { body: { account: token.accountId } } : { status: 401 };
  });

  const options = () => ({
    sources: {
      ...LEDGER_SOURCE,
      ...FOLDER_SOURCES,
      worker: "agent:test/fixtures/workspace-agent.ts",
    },
    env: { PATH: process.env.PATH ?? "" },
    overlay: {
      server: {
        baseUrl: replicas.url,
        trustedProxies: ["127.0.0.1"],
        admin: { authorizationPolicy: "admins" },
        rateLimit: { failedAuthentication: { requests: FAILURES, per: "1h" } },
        tasks: { allowedHosts: ["127.0.0.1"] },
      },
      authorization: {
        policies: {
          admins: { members: [{ email: "root@example.com", role: "admin" }] },
          few: { members: [{ subjectID: "system:webhook.ledger.in", role: "sender" }] },
        },
      },
      providers: {
        cache: null,
        agent: { worker: { source: "./worker", indexeddb: {} } },
        authentication: { sso: { source: "oidc", config: sso.config } },
      },
      runtime: {
        providers: {
          bubblewrap: null,
          folders: { source: "./folders", config: { hostnameEgress: true } },
        },
      },
      plugins: {
        ...{ notes: null, httpbin: null },
        ledger: {
          ...{ ...ledgerPlugins(one).ledger, authorizationPolicy: "few" },
          securitySchemes: {
            signed: {
              type: "hmac",
              secret: SIGNING,
              signatureHeader: "X-Mac",
              payloadTemplate: "{header:X-Sent}:{raw_body}",
              timestampHeader: "X-Sent",
            },
          },
          http: { in: { path: "/in", security: "signed", target: "append" } },
        },
        crm: {
          source: "api",
          config: { clientId: CLIENT_ID, clientSecret: CLIENT_SECRET },
          surfaces: {
            rest: { baseUrl: crm.url, operations: [{ name: "me", method: "GET", path: "/me" }] },
          },
          connections: {
            default: {
              auth: {
                ...{ type: "oauth2", clientAuth: "header", pkce: true, scopes: ["openid"] },
                ...{ authorizationUrl: `${vendor.url}/auth`, tokenUrl: `${vendor.url}/token` },
              },
            },
          },
        },
      },
    },
  });

  let dsn = "";
  beforeAll(async () => {
    await Promise.all([postgres.start(), git.start()]);
    dsn = await postgres.newDatabase();
    await replicas.start(dsn, options);
  });
  afterAll(async () => {
    await replicas.dispose();
    await Promise.all([postgres.dispose(), git.stop()]);
  });

  const onBoth = <T>(work: (replica: DaemonProcess) => Promise<T>) =>
    Promise.all(replicas.all.map(work));
  const statusesOf = (replies: { status?: number }[]) => replies.map(({ status }) => status);

  let people = 0;
  /** Each has an address of their own, so that no test spends another's failures. */
  async function person(email = `p${people + 1}@example.com`) {
    const address = { "x-forwarded-for": `192.0.2.${++people}` };
    const { client } = one.as(await sso.accessToken({ email }));
    const { id: tokenId, token } = await client.tokens.create({ name: "test" });
    const api = (at: DaemonProcess) => apiOf(at, { ...bearer(token), ...address });
    const { subjectId } = (await api(other)("/auth/me")).json;
    return { tokenId, subjectId, api, on: (at: DaemonProcess) => at.as(token).client };
  }

  /** Keeps a cache warm, and gives the status of the first request that is sent a second after `revoke`. */
  async function aSecondAfter(
    revoke: () => Promise<unknown>,
    ask: () => Promise<{ status?: number }>,
  ) {
    await expect.poll(async () => (await ask()).status).toBe(200);
    await ask();
    await revoke();
    for (const promisedAt = performance.now() + 1000; ; await sleep(20)) {
      const isLate = performance.now() > promisedAt;
      const { status } = await ask();
      if (status !== 200 || isLate) return status;
    }
  }

  test("started together on an empty database, both are ready and neither complained", async () => {
    expect(statusesOf(await onBoth((at) => send(at, "/ready")))).toEqual([200, 200]);
    for (const at of replicas.all)
      expect(at.logs().filter(({ level }) => level === "error")).toEqual([]);
  });

  test("a revoked token, and a revoked grant, stop working on the other within a second", async () => {
    const [root, ada] = [await person("root@example.com"), await person()];
    const { members } = root.on(one).admin.authorization.plugins;
    const member = { subjectId: ada.subjectId };
    await members.put("ledger", { ...member, role: "sender" });
    const append = () => ada.api(other)("/ledger/append", { body: { entry: "granted" } });
    expect(await aSecondAfter(() => members.delete("ledger", member), append)).toBe(403);

    const revoke = () => ada.api(one)(`/tokens/${ada.tokenId}`, { method: "DELETE" });
    expect(await aSecondAfter(revoke, () => ada.api(other)("/auth/me"))).toBe(401);
  });

  test("a command's login begins on one, comes back to the other, and gives one token", async () => {
    const state = "the-commands-own-state";
    const { json } = await apiOf(one)("/auth/login", { body: { state, callbackPort: 1 } });
    const browser = new Browser();
    const account = { email: "cli@example.com" };
    const stopAt = `${replicas.url}/api/v1/auth/login/callback`;
    const back = (await sso.logIn(json.url, account, { browser, stopAt })).url;
    const { url } = await browser.visit(other.url + back.pathname + back.search, {
      stopAt: "http://127.0.0.1:1/",
    });
    const replies = await onBoth((at) => apiOf(at)(`/auth/login/callback${url.search}&cli=1`));
    expect(statusesOf(replies).sort()).toEqual([201, 401]);
  });

  test("a browser and an MCP client log in through the balancer, and a revocation holds", async () => {
    const post = (at: { url: string }, path: string, fields: Record<string, string>) =>
      send(at, path, {
        headers: { "content-type": "application/x-www-form-urlencoded" },
        body: String(new URLSearchParams({ client_id, ...fields })),
      });
    const registration = { redirect_uris: [REDIRECT_URI] };
    const { client_id } = (await send(replicas, "/register", { body: registration })).json;
    const { verifier: code_verifier, challenge: code_challenge } = newPkce();
    const query = new URLSearchParams({
      ...{ client_id, response_type: "code", redirect_uri: REDIRECT_URI },
      ...{ code_challenge, code_challenge_method: "S256" },
    });
    const browser = new Browser();
    const account = { email: "mcp@example.com" };
    const page = await sso.logIn(`${replicas.url}/authorize?${query}`, account, { browser });
    const session = { cookie: `session_token=${browser.cookie("session_token")}` };
    expect(statusesOf(await onBoth((at) => apiOf(at, session)("/auth/me")))).toEqual([200, 200]);

    const code = (await answer(browser, page)).get("code") ?? "";
    const first = await post(one, "/token", {
      grant_type: "authorization_code",
      code,
      code_verifier,
    });
    const { refresh_token } = first.json;
    const { json } = await post(other, "/token", { grant_type: "refresh_token", refresh_token });
    const ping = () =>
      send(one, "/mcp", {
        headers: { accept: "application/json, text/event-stream", ...bearer(json.access_token) },
        body: { jsonrpc: "2.0", id: 1, method: "ping" },
      });
    const revoke = () => post(other, "/revoke", { token: json.refresh_token });
    expect(await aSecondAfter(revoke, ping)).toBe(401);
  });

  test("a connection's callback may reach the other, and its token is refreshed once", async () => {
    const ada = await person();
    const { url } = await ada.on(one).connections.startOAuth({ integration: "crm" });
    const stopAt = `${replicas.url}/api/v1/auth/callback`;
    const back = (await vendor.logIn(url, { sub: "ada" }, { stopAt })).url;
    expect((await ada.api(other)(`/auth/callback${back.search}`)).status).toBe(200);
    await ada.api(one)("/crm/me");

    await (await tokenOf(crm.last)).destroy();
    vendor.requests.length = 0;
    const calls = Array.from({ length: 10 }, (_, at) => ada.api(replicas.all[at % 2])("/crm/me"));
    const replies = await Promise.all(calls);
    expect(replies.map(({ json }) => json)).toEqual(Array(10).fill({ account: "ada" }));
    expect(vendor.requests).toEqual(["POST /token"]);
  });

  test("an idempotency key that both get at once makes one session, turn and sandbox", async () => {
    const ada = await person();
    const key = { idempotencyKey: "once" };
    const same = async (make: (at: DaemonProcess) => Promise<{ id: string }>) => {
      const [first, second] = await onBoth(make);
      expect(second.id).toBe(first.id);
      return first.id;
    };
    const sessionId = await same((at) =>
      ada.on(at).agent.sessions.create({ ...key, provider: "simple" }),
    );
    const messages = [{ role: "user", text: "hi" }];
    await same((at) => ada.on(at).agent.turns.create(sessionId, { ...key, messages }));
    await same((at) => ada.on(at).sandboxes.create(key));
  });

  test("a signed delivery that is sent to both has one effect", async () => {
    const [body, sentAt] = [JSON.stringify({ entry: "signed" }), Math.floor(Date.now() / 1000)];
    const mac = createHmac("sha256", SIGNING).update(`${sentAt}:${body}`).digest("hex");
    const headers = { "x-sent": String(sentAt), "x-mac": mac };
    const deliver = () => onBoth((at) => apiOf(at)("/ledger/in", { body, headers }));
    expect(statusesOf(await deliver())).toContain(200);
    await deliver();
    expect(effectsOf(one, "signed")).toHaveLength(1);
  });

  test("bad credentials are counted once for both", async () => {
    const headers = { ...bearer("gst_api_wrong"), "x-forwarded-for": "198.51.100.1" };
    const tries = Array.from({ length: 2 * FAILURES }, () => apiOf(replicas, headers)("/auth/me"));
    const statuses = statusesOf(await Promise.all(tries)).sort();
    expect(statuses).toEqual([...Array(FAILURES).fill(401), ...Array(FAILURES).fill(429)]);
  });

  test("the other says where a sandbox lives, and its delete ends a command there", async () => {
    const ada = await person();
    const { id } = await ada.on(one).sandboxes.create({});
    const exec = (at: DaemonProcess) =>
      ada.api(at)(`/sandboxes/${id}/exec`, { body: { command: "sleep 600" } });
    const refusal = { status: 503, detail: expect.stringMatching(ELSEWHERE) };
    expect((await exec(other)).json).toMatchObject(refusal);
    const port = new URL(
      (await ada.api(other)(`/sandboxes/${id}/ports/8000`, { method: "POST" })).json.url,
    );
    expect((await send(other, port.pathname)).json).toMatchObject(refusal);

    const running = exec(one);
    await expect.poll(async () => (await ada.on(one).sandboxes.get(id)).status).toBe("running");
    await ada.on(other).sandboxes.delete(id);
    expect((await running).json.exitCode).not.toBe(0);
  });

  test("a workspace's turn says on the other where its sandbox is, and goes on at home", async () => {
    const ada = await person();
    const { id: sessionId } = await ada.on(one).agent.sessions.create({ provider: "worker" });
    const run = async (at: DaemonProcess, script: string) => {
      const order = JSON.stringify({ request: {}, program: { argv: ["sh", "-c", script] } });
      return (await runTurn({ client: ada.on(at) }, order, { sessionId })).turn;
    };
    expect(await run(one, "printf kept > file")).toMatchObject({ status: "succeeded" });
    const refusal = { status: "failed", statusMessage: expect.stringMatching(ELSEWHERE) };
    expect(await run(other, "rm file")).toMatchObject(refusal);
    expect((await run(one, "cat file")).outputText).toContain("kept");
  });

  test("a task is followed up and read through the other, and runs where its sandbox is", async () => {
    const ada = await person();
    const [here, there] = [ada.on(one), ada.on(other)];
    const repository = git.create("app", { "README.md": "Hello\n" });
    const request = { prompt: "hi", repository, agent: "simple", push: true };
    const { id, sandboxId, branch } = await here.tasks.create(request);
    async function finished() {
      const events: TaskEvent[] = [];
      for await (const event of there.tasks.stream(id)) events.push(event);
      return events.at(-1);
    }
    expect(await finished()).toMatchObject({ type: "task.completed" });

    await one.stop();
    await there.tasks.message(id, { prompt: "again" });
    await one.start();
    expect(await finished()).toMatchObject({ type: "task.completed" });
    await here.sandboxes.exec(sandboxId, { command: "echo more >> README.md" });
    await there.tasks.message(id, { prompt: "and again" });
    expect(await finished()).toMatchObject({ type: "task.completed" });
    expect((await there.tasks.diff(id)).diff).toContain("+more");
    expect(git.git("app", "show", `${branch}:README.md`)).toBe("Hello\nmore\n");
  });

  test("data of a newer format is refused untouched", async () => {
    await onBoth((at) => at.stop());
    const command = [process.execPath, mainOf("indexeddb/relationaldb")] as const;
    const storage = await spawnProvider(command, { dsn });
    const db = scopedIndexedDBClient(storage.channel, DAEMON_DB);
    await db.objectStore("format").put({ id: "format", version: 99 }).finally(storage.kill);
    // Newer releases of pg_dump frame their output with a random key.
    const dump = () =>
      execFileSync(postgresProgram("pg_dump"), [dsn], { encoding: "utf8" }).replace(
        /^\\(un)?restrict .*/gm,
        "",
      );
    const before = dump();
    await expect(one.start()).rejects.toThrow(/has format 99.*upgrade gestaltd/);
    expect(dump()).toBe(before);
  });
});
