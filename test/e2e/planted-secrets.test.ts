import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Browser } from "../support/browser.js";
import { daemonForTest } from "../support/daemon.js";
import { bearer, send } from "../support/http.js";
import { calls, refusal, says, startModelServer } from "../support/model-server.js";
import { CLIENT_SECRET, OidcServer } from "../support/oidc-server.js";
import { OtlpReceiver } from "../support/otlp-receiver.js";
import { runTurn } from "../support/turns.js";
import { UpstreamServer } from "../support/upstream-server.js";

const random = (bytes = 12) => randomBytes(bytes).toString("hex");

/** As text, and in the encodings that would hide it from a search for the text. */
function spellingsOf(secret: string): Buffer[] {
  const bare = secret.replace(/^gst_..._/, "");
  // Base64 depends on where in a longer text the secret starts.
  const shifted = [0, 1, 2].map((skip) =>
    Buffer.from(bare.slice(skip)).toString("base64").slice(0, -4),
  );
  const decoded = Buffer.from(bare, /^[\da-f]+$/.test(bare) ? "hex" : "base64url");
  return [...[bare, ...shifted].map((text) => Buffer.from(text)), decoded];
}

function argumentsOf(pid: number): string {
  const file = `/proc/${pid}/cmdline`;
  if (existsSync("/proc/self")) return readFileSync(file, "utf8");
  return execFileSync("ps", ["-ww", "-o", "args=", "-p", String(pid)], { encoding: "utf8" });
}

function databaseIn(home: string): Buffer {
  const folder = join(home, ".gestaltd");
  const files = readdirSync(folder).filter((name) => name.startsWith("gestalt.db"));
  return Buffer.concat(files.map((name) => readFileSync(join(folder, name))));
}

test("no secret reaches a log, a reply, an export, an argument or the database", async () => {
  const [oidc, models, collector, upstream] = await Promise.all([
    new OidcServer().start(),
    startModelServer(),
    new OtlpReceiver("http").start(),
    new UpstreamServer().start(),
  ]);
  onTestFinished(() =>
    Promise.all([oidc.stop(), models.close(), collector.close(), upstream.stop()]),
  );
  const secrets: Record<string, string> = {
    encryptionKey: random(32),
    previousKey: `an old passphrase ${random()}`,
    clientSecret: CLIENT_SECRET,
    modelKey: `sk-${random()}`,
    otlpHeader: random(),
    byFieldName: random(),
    byRef: random(),
    fetched: random(),
    inUrl: random(),
    inEnvironment: random(),
    forgedBearer: random(),
    upstreamClientSecret: random(),
    platformToken: random(),
    manualToken: random(),
    upstreamCode: random(),
    upstreamAccess: random(),
    upstreamRefresh: random(),
  };
  const daemon = daemonForTest({
    sources: { careless: "plugin:test/fixtures/careless-plugin.ts" },
    env: { MODEL_KEY: secrets.modelKey, BY_REF: secrets.byRef, FETCHED: secrets.fetched },
    overlay: {
      server: {
        encryptionKey: secrets.encryptionKey,
        previousEncryptionKeys: [secrets.previousKey],
        admin: { authorizationPolicy: "admins" },
        secrets: { fetchable: { fetched: { members: [{ email: "ada@example.com" }] } } },
      },
      authorization: {
        policies: { admins: { members: [{ subjectID: "user:root", role: "admin" }] } },
      },
      providers: {
        secrets: { env: { source: "env" } },
        authentication: { sso: { source: "oidc", config: oidc.config } },
        telemetry: collector.entries({ headers: { "x-tenant": secrets.otlpHeader } }),
        audit: { default: { source: "stdout" } },
        agent: {
          simple: {
            config: {
              openaiApiKey: `$\{MODEL_KEY}`,
              endpoints: {
                ...models.endpoints,
                chat: {
                  ...models.endpoints.chat,
                  api: "openai-compatible",
                  apiKey: `$\{MODEL_KEY}`,
                },
              },
            },
          },
        },
      },
      plugins: {
        linked: {
          source: "api",
          config: { clientId: "app", clientSecret: secrets.upstreamClientSecret },
          surfaces: {
            rest: {
              baseUrl: upstream.url,
              operations: [{ name: "me", method: "GET", path: "/me" }],
            },
          },
          connections: {
            default: { mode: "platform", auth: { type: "bearer", token: secrets.platformToken } },
            typed: { auth: { type: "bearer" }, discovery: { url: `${upstream.url}/accounts` } },
            login: { auth: { authorizationUrl: upstream.url, tokenUrl: `${upstream.url}/token` } },
          },
        },
        careless: {
          source: "./careless",
          env: { SERVICE_TOKEN: secrets.inEnvironment },
          config: {
            apiKey: secrets.byFieldName,
            plain: { secret: { provider: "env", name: "BY_REF" } },
            database: `postgres://app:${secrets.inUrl}@127.0.0.1/app`,
          },
        },
      },
    },
  });
  await daemon.start();
  secrets.adminToken = await daemon.token("--subject", "user:root");

  let replies = "";
  async function call(path, sent = {}, headers = bearer(secrets.adminToken)) {
    const reply = await send(daemon, path, { ...sent, headers });
    replies += JSON.stringify(reply.headers) + reply.text;
    return reply;
  }

  // Credentials are made and used. Only the replies that hand them over are not searched.
  const browser = new Browser();
  await oidc.logIn(`${daemon.url}/api/v1/auth/login`, { email: "ada@example.com" }, { browser });
  secrets.session = browser.cookie("session_token");
  const cookie = { cookie: `session_token=${secrets.session}` };
  const mint = async (path, headers) =>
    (await send(daemon, path, { headers, body: { name: "planted" } })).json.token;
  secrets.bearerJwt = await oidc.accessToken({ email: "ada@example.com" });
  const ciTokens = "/admin/api/v1/users/service_account:ci/tokens";
  secrets.userToken = await mint("/api/v1/tokens", cookie);
  secrets.serviceToken = await mint(ciTokens, bearer(secrets.adminToken));
  for (const headers of [
    cookie,
    bearer(secrets.bearerJwt),
    bearer(secrets.userToken),
    { "x-api-key": secrets.serviceToken },
  ]) {
    expect((await call("/api/v1/auth/me", {}, headers)).status).toBe(200);
    await call("/api/v1/tokens", {}, headers);
  }

  const wanted = { body: { name: "fetched" } };
  const fetched = await send(daemon, "/api/v1/secrets/fetch", {
    ...wanted,
    headers: bearer(secrets.userToken),
  });
  expect(fetched.json.value).toBe(secrets.fetched);
  expect((await call("/api/v1/secrets/fetch", wanted)).status).toBe(404);

  // They are also put where they do not belong.
  for (const bad of [secrets.forgedBearer, `${secrets.userToken}x`])
    expect((await call("/api/v1/auth/me", {}, bearer(bad))).status).toBe(401);
  for (const path of ["/api/v1/tokens", ciTokens, "/admin/api/v1/users"])
    expect((await call(`${path}/${secrets.serviceToken}`, { method: "DELETE" })).status).toBe(404);
  await call(`/api/v1/${secrets.userToken}/${secrets.session}`);
  await call(`/api/v1/auth/me?access_token=${secrets.userToken}`);
  await call("/api/v1/careless/print", { body: { token: secrets.userToken } });

  // A model is used, and then quotes its key.
  const model = models.model(
    calls({ name: "careless_refuse" }),
    says("done"),
    refusal(401, `the key ${secrets.modelKey} is revoked`),
  );
  const options = { model: `chat/${model.id}` };
  for (const status of ["succeeded", "failed"]) {
    const { turn, events } = await runTurn(daemon.as(secrets.userToken), "a planted turn", {
      ...options,
      toolRefs: [{ plugin: "careless", operation: "refuse" }],
    });
    expect(turn.status).toBe(status);
    replies += JSON.stringify([turn, events]);
  }
  expect(model.requests[0].headers.authorization).toBe(`Bearer ${secrets.modelKey}`);

  // Accounts are connected, and their upstream then quotes whatever it is sent.
  upstream.replyWith(
    { body: [{ id: "a" }, { id: "b" }] },
    { body: { access_token: secrets.upstreamAccess, refresh_token: secrets.upstreamRefresh } },
  );
  const manual = { integration: "linked", credential: secrets.manualToken };
  const { pendingToken } = (await call("/api/v1/auth/connect-manual", { body: manual })).json;
  await call("/api/v1/auth/pending-connection", { body: { pendingToken, candidateId: "a" } });
  const { state } = (await call("/api/v1/auth/start-oauth", { body: { integration: "linked" } }))
    .json;
  await call(`/api/v1/auth/callback?state=${state}&code=${secrets.upstreamCode}`);
  upstream.respond = ({ text, headers }) => ({
    status: 401,
    body: { error: "quoted", error_description: `${text} ${headers.authorization}` },
  });
  for (const connection of ["default", "typed", "login"])
    expect((await call(`/api/v1/linked/me?_connection=${connection}`)).text).toContain("quoted");

  // A plugin has its secrets, and fails with them in every way.
  for (const name of ["byFieldName", "byRef", "inUrl", "inEnvironment"]) {
    const { json } = await call("/api/v1/careless/knows", { body: { text: secrets[name] } });
    expect(json, name).toEqual({ knows: true });
  }
  const processes = [
    daemon.pid,
    ...(await call("/admin/api/v1/providers")).json.map(({ pid }) => pid),
  ];
  const processArguments = processes.map(argumentsOf).join("\n");
  for (const operation of ["throw", "refuse", "die"])
    expect((await call(`/api/v1/careless/${operation}`, { body: {} })).status).toBeGreaterThan(399);
  await expect
    .poll(async () => (await call("/admin/api/v1/providers/plugin/careless")).json)
    .toMatchObject({ state: "ready", restarts: 1 });

  // Whatever can be read without naming an object is read, so later routes are searched too.
  const { paths } = (await call("/api/v1/openapi.json")).json;
  for (const [path, { get }] of Object.entries(paths))
    if (get && !path.includes("{")) await call(path);
  await call(ciTokens);

  const commands = [];
  for (const args of [
    ["validate", "--print"],
    ["keys", "rotate"],
  ])
    commands.push(await daemon.run(args));
  const databaseInUse = databaseIn(daemon.home);
  await daemon.stop();
  expect(collector.requests[0].headers["x-tenant"]).toBe(secrets.otlpHeader);

  const exported = (signal) =>
    Buffer.concat(
      collector.requests.filter((one) => one.signal === signal).map(({ body }) => body),
    );
  // Each place comes with something that it must hold, so that an empty one cannot pass.
  const places = {
    "standard output": [readFileSync(join(daemon.home, "stdout.log")), "api_token.create"],
    "standard error": [daemon.stderr, "is ready at"],
    "the commands' output": [JSON.stringify(commands), "[redacted]"],
    replies: [replies, "dying with"],
    "exported logs": [exported("logs"), "called with"],
    "exported traces": [exported("traces"), "broker.invoke"],
    "exported metrics": [exported("metrics"), "gestaltd.operation"],
    "process arguments": [processArguments, "careless-plugin"],
    "the database in use": [databaseInUse, "a planted turn"],
    "the database at rest": [databaseIn(daemon.home), "admin.api_token.revoke"],
  };
  const leaks = Object.entries(places).flatMap(([place, [content, expected]]) => {
    const bytes = Buffer.from(content);
    expect(bytes.includes(expected), `${place} should hold "${expected}"`).toBe(true);
    return Object.entries(secrets)
      .filter(([, secret]) => spellingsOf(secret).some((spelling) => bytes.includes(spelling)))
      .map(([name]) => `${name} in ${place}`);
  });
  expect(leaks).toEqual([]);
});
