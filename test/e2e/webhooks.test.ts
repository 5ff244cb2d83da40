import { createHmac, randomUUID } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { ADMINS, auditsOf, holderOf } from "../support/access.js";
import { sharedDaemon } from "../support/daemon.js";
import { apiOf, bearer } from "../support/http.js";
import { effectsOf, LEDGER_SOURCE, ledgerPlugins } from "../support/ledger.js";

const SECRET = "the-signing-secret";
const KEY = "the-senders-key";
const FORM = { "content-type": "application/x-www-form-urlencoded" };

const securitySchemes = {
  signed: {
    type: "hmac",
    secret: { env: "SIGNING" },
    signatureHeader: "X-Signature",
    signaturePrefix: "v0=",
    payloadTemplate: "v0:{header:X-Sent}:{raw_body}",
    timestampHeader: "X-Sent",
  },
  unset: { type: "hmac", secret: { env: "UNSET" }, signatureHeader: "X-Signature" },
  header: { type: "apiKey", name: "X-Key", secret: KEY },
  query: { type: "apiKey", name: "key", in: "query", secret: KEY },
  basic: { type: "http", scheme: "basic", secret: `sender:${KEY}` },
  bearer: { type: "http", scheme: "bearer", secret: KEY },
  open: { type: "none" },
};
const hooks = (all: Record<string, object>) => ({
  securitySchemes,
  http: Object.fromEntries(
    Object.entries(all).map(([name, fields]) => [
      name,
      { path: `/in/${name}`, security: "open", target: "show", ...fields },
    ]),
  ),
});
const ack = {
  status: 202,
  body: { queued: true },
  headers: { "X-Queue": "a", "Cache-Control": "public" },
};

const daemon = sharedDaemon(() => ({
  env: { SIGNING: SECRET },
  sources: { ...LEDGER_SOURCE, hooked: "plugin:test/fixtures/hooked-plugin.ts" },
  overlay: {
    server: {
      admin: { authorizationPolicy: "admins" },
      rateLimit: { failedAuthentication: { requests: 5, per: "1h" } },
    },
    authorization: {
      policies: {
        admins: ADMINS,
        few: {
          members: [
            { subjectID: "system:webhook.ledger.member", role: "sender" },
            ...["acked", "safe", "waited"].map((name) => ({
              subjectID: `system:webhook.ledger.${name}`,
              role: "sender",
            })),
          ],
        },
      },
    },
    providers: { authentication: { tokens: { source: "tokens" } } },
    plugins: {
      notes: null,
      ledger: {
        ...ledgerPlugins(daemon).ledger,
        authorizationPolicy: "few",
        ...hooks({
          member: { target: "append" },
          outsider: { target: "append" },
          acked: { target: "append", security: "signed", ack },
          safe: { target: "ensure", ack: {} },
          waited: { target: "append", security: "signed" },
        }),
      },
      app: {
        source: "./hooked",
        invokes: [{ plugin: "app", operation: "seen" }],
        ...hooks({
          ...Object.fromEntries(
            Object.keys(securitySchemes).map((security) => [security, { security }]),
          ),
          guessed: { security: "header" },
          flooded: { security: "signed" },
          strict: { requestBody: { required: true, content: { "text/*": {} } } },
          polled: { method: "get" },
          lost: { target: "gone", ack: {} },
          relay: { target: "relay" },
          sessions: { target: "sessions" },
          shadow: { path: "/leak" },
        }),
      },
    },
  },
}));

const api = apiOf(daemon);
const now = () => Math.floor(Date.now() / 1000);
function signed(input: object, { sentAt = now(), secret = SECRET, encoding = "hex" } = {}) {
  const body = JSON.stringify(input, null, 1);
  const mac = createHmac("sha256", secret).update(`v0:${sentAt}:${body}`).digest(encoding);
  return { body, headers: { "x-sent": String(sentAt), "x-signature": `v0=${mac}` } };
}
const gateOf = (name: string) => join(daemon.home, name);
const logged = (text: string) => daemon.logs().filter(({ msg }) => String(msg).includes(text));

let root;
beforeAll(async () => {
  root = holderOf(daemon, await daemon.token("--subject", "user:root"));
});
const seen = async () => (await root.api("/app/seen")).json;

describe("proof", () => {
  test("a signed delivery calls the target as the webhook's own subject", async () => {
    const { status, json, headers } = await api("/app/in/signed", signed({ text: "é ✓" }));
    const subject = { id: "system:webhook.app.signed", kind: "system", authSource: "webhook" };
    expect({ status, json }).toMatchObject({
      status: 200,
      json: { input: { text: "é ✓" }, subject },
    });
    await expect
      .poll(() => auditsOf(daemon, { request_id: headers["x-request-id"] }))
      .toMatchObject([{ source: "binding:app/signed", operation: "show", subject_id: subject.id }]);
  });

  test("every failure gets one answer, and only the audit log says which it was", async () => {
    const before = await seen();
    const attempts = {
      wrong_proof: ["signed", signed({}, { secret: "another" })],
      bad_timestamp: ["signed", signed({}, { sentAt: now() - 400 })],
      missing_proof: ["signed", { body: "{not JSON", headers: bearer(root.token) }],
      no_secret: [
        "unset",
        {
          body: {},
          headers: { "x-signature": createHmac("sha256", "").update("{}").digest("hex") },
        },
      ],
    };
    const answers = new Set();
    for (const [error, [name, request]] of Object.entries(attempts)) {
      const { status, text, headers } = await api(`/app/in/${name}`, request);
      answers.add(`${status} ${text}`);
      await expect
        .poll(() => auditsOf(daemon, { request_id: headers["x-request-id"] }))
        .toMatchObject([{ operation: "webhook.receive", allowed: false, target_id: name, error }]);
    }
    expect([...answers]).toEqual([expect.stringMatching(/^401 .*"unauthenticated"/)]);
    expect(await seen()).toEqual(before);
  });

  test.each([
    ["header", (key) => ["", { "x-key": key }]],
    ["query", (key) => [`?key=${key}`, {}]],
    ["bearer", (key) => ["", bearer(key)]],
    ["basic", (key) => ["", { authorization: `basic ${btoa(`sender:${key}`)}` }]],
  ])("a key by %s is checked, and kept from the plugin", async (name, present) => {
    const deliver = (key) => {
      const [query, headers] = present(key);
      const others = { cookie: "a=b", "x-api-key": root.token, "x-event": "push" };
      return api(`/app/in/${name}${query}`, { body: { a: 1 }, headers: { ...others, ...headers } });
    };
    const refused = await deliver(`${KEY}x`);
    expect(refused.status).toBe(401);
    expect(refused.headers["www-authenticate"].startsWith("Basic ")).toBe(name === "basic");
    expect((await deliver(KEY)).json.input).toEqual({ a: 1 });
    const { headers, ...delivery } = (await seen()).lastDelivery;
    expect(delivery).toEqual({ webhook: name, rawBody: '{"a":1}' });
    expect(Object.keys(headers).sort()).toEqual([
      "connection",
      "content-length",
      "content-type",
      "host",
      "x-event",
    ]);
  });

  test("an address cannot go on guessing a key, nor lock out a sender that signs", async () => {
    const statuses = [];
    for (let at = 0; at < 7; at++) {
      statuses.push(
        (await api("/app/in/guessed", { body: {}, headers: { "x-key": "no" } })).status,
      );
      expect((await api("/app/in/flooded", { body: {} })).status).toBe(401);
    }
    expect(statuses).toEqual([401, 401, 401, 401, 401, 429, 429]);
    expect((await api("/app/in/flooded", signed({}))).status).toBe(200);
    await expect
      .poll(() => auditsOf(daemon, { source: "binding:app/flooded" }).map((one) => one.allowed))
      .toEqual([false, false, false, false, false, true]);
  });
});

describe("replays", () => {
  test("copies of a delivery run once, however they are spelled or timed", async () => {
    const [input, sentAt] = [{ id: randomUUID() }, now()];
    const request = signed(input, { sentAt });
    const { shown } = await seen();
    const racing = await Promise.all(
      Array.from({ length: 8 }, () => api("/app/in/signed", request)),
    );
    expect(racing.filter(({ json }) => json.run)).toHaveLength(1);
    const shouted = request.headers["x-signature"].replace(/=.*/, (mac) => mac.toUpperCase());
    for (const copy of [
      { ...request, headers: { ...request.headers, "x-signature": shouted } },
      signed(input, { sentAt, encoding: "base64" }),
      signed(input, { sentAt, encoding: "base64url" }),
    ])
      expect(await api("/app/in/signed?more=1", copy)).toMatchObject({
        status: 200,
        json: { duplicate: true },
      });
    expect((await seen()).shown).toBe(shown + 1);
  });

  test("one that failed may be sent again", async () => {
    const request = signed({ needs: gateOf("needed") });
    expect((await api("/app/in/signed", request)).status).toBe(503);
    writeFileSync(gateOf("needed"), "");
    expect((await api("/app/in/signed", request)).json.idempotencyKey).toMatch(/^[\da-f]{64}$/);
    expect((await api("/app/in/signed", request)).json).toEqual({ duplicate: true });
  });
});

describe("input", () => {
  test.each([
    ["open?a=query&b=2", { body: { a: "body" } }, { a: "body", b: "2" }],
    [
      "open?count=3",
      { body: "a=x+%26&b=1&b=2", headers: FORM },
      { a: "x &", b: ["1", "2"], count: 3 },
    ],
    ["open", { body: [1] }, { body: [1] }],
    ["polled?count=1", {}, { count: 1 }],
    [
      "strict",
      { body: "a,b", headers: { "content-type": "Text/CSV; header=absent" } },
      { body: "a,b" },
    ],
  ])("%s with %j", async (path, request, input) => {
    expect((await api(`/app/in/${path}`, request)).json.input).toEqual(input);
  });

  test.each([
    ["strict", { method: "POST" }, 400, "needs a body"],
    ["strict", { body: {} }, 415, "takes text/*"],
    ["open", { body: "<a/>", headers: { "content-type": "text/xml" } }, 415, "application/json or"],
    ["open", { body: "{" }, 400, "not valid JSON"],
    ["open", { body: Buffer.from([0xff]), headers: FORM }, 400, "not valid UTF-8"],
    ["open", { body: "__proto__=1", headers: FORM }, 400, "__proto__"],
    ["open", { body: { count: "3" } }, 400, "must be an integer"],
    ["open", { method: "PUT" }, 405, "takes POST"],
  ])("%s refuses %j", async (path, request, status, detail) => {
    expect((await api(`/app/in/${path}`, request)).json).toMatchObject({
      status,
      detail: expect.stringContaining(detail),
    });
  });
});

describe("subjects", () => {
  test("a policy applies to the webhook's subject as to any other", async () => {
    expect((await api("/ledger/in/member", { body: { entry: "in" } })).status).toBe(200);
    expect((await api("/ledger/in/outsider", { body: { entry: "out" } })).status).toBe(403);
  });

  test("the plugin may name an enabled user, or refuse", async () => {
    const deliver = (as) => api("/app/in/open", { body: { as } });
    const id = "service_account:bot";
    expect((await deliver(id)).status).toBe(403);
    await daemon.token("--subject", id);
    expect((await deliver(id)).json.subject).toMatchObject({ id, authSource: "webhook" });
    await root.client.admin.users.update(id, { disabled: true });
    for (const as of [id, "system:operator", "user:local"])
      expect((await deliver(as)).status).toBe(403);
    expect((await deliver("stranger")).json).toMatchObject({
      status: 404,
      detail: "nobody has that account",
    });
    expect((await deliver("bug")).json).toMatchObject({
      status: 500,
      detail: expect.not.stringContaining("private"),
    });
  });

  test("a named user lends only the plugin's invokes, and none of their sessions", async () => {
    const as = "user:root";
    const relay = (call) => api("/app/in/relay", { body: { as, call } });
    expect((await relay({ plugin: "app", operation: "seen" })).json).toHaveProperty("shown");
    expect((await relay({ plugin: "app", operation: "show" })).status).toBe(403);
    const { id } = await root.client.agent.sessions.create();
    expect((await root.api("/app/sessions", { body: {} })).text).toContain(id);
    expect(await api("/app/in/sessions", { body: { as } })).toMatchObject({
      status: 200,
      text: expect.not.stringContaining(id),
    });
  });
});

test("start-up warns of what will not work, and openapi.json lists only usable webhooks", async () => {
  expect(logged('UNSET is not set, so plugin "app" refuses')).toHaveLength(1);
  expect(logged('webhook app/shadow takes POST /leak from the operation "leak"')).toHaveLength(1);
  const { paths } = (await root.api("/openapi.json")).json;
  expect(paths["/api/v1/app/leak"].post).toMatchObject({
    operationId: "app.shadow:webhook",
    security: [],
  });
  expect(Object.keys(paths).filter((path) => /ledger|lost/.test(path))).toEqual([]);
});

describe("with an ack", () => {
  test("the answer comes first, and cannot change the daemon's headers", async () => {
    const request = signed({ entry: "slow", gate: gateOf("slow") });
    const headers = { "x-queue": "a", "cache-control": "no-store" };
    for (const _copy of [1, 2])
      expect(await api("/ledger/in/acked", request)).toMatchObject({
        status: 202,
        json: ack.body,
        headers,
      });
    writeFileSync(gateOf("slow"), "");
    await expect
      .poll(() => auditsOf(daemon, { source: "binding:ledger/acked", operation: "append" }))
      .toHaveLength(1);
    expect(effectsOf(daemon, "slow")).toHaveLength(1);
  });

  test("a delivery that then fails is reported", async () => {
    const { status, headers } = await api("/ledger/in/safe", { body: { no: "entry" } });
    expect(status).toBe(200);
    await expect
      .poll(() =>
        auditsOf(daemon, { request_id: headers["x-request-id"], operation: "webhook.deliver" }),
      )
      .toMatchObject([{ error: "invalid_argument" }]);
  });

  test("kill -9 loses none, and repeats only what is safe to repeat", async () => {
    const gate = gateOf("crash");
    const finished = signed({ id: randomUUID() });
    await api("/app/in/signed", finished);
    // More than run at once, so that some are still waiting.
    const entries = Array.from({ length: 20 }, (_, at) => `confidential-${at}`);
    for (const entry of entries)
      expect((await api("/ledger/in/safe", { body: { entry, gate } })).status).toBe(200);
    const unsafe = {
      acked: signed({ entry: "acked", gate }),
      waited: signed({ entry: "waited", gate }),
    };
    await api("/ledger/in/acked", unsafe.acked);
    api("/ledger/in/waited", unsafe.waited).catch(() => {});
    const runsOf = (names) => names.flatMap((name) => effectsOf(daemon, name));
    await expect.poll(() => runsOf([...entries, "acked", "waited"])).toHaveLength(18);

    await daemon.stop("SIGKILL");
    const stored = readdirSync(daemon.home, { recursive: true }).filter((file) =>
      /\.db(-wal)?$/.test(file),
    );
    const bytes = stored.map((file) => readFileSync(join(daemon.home, file), "latin1")).join();
    expect([bytes.includes("ledger/safe"), bytes.includes("confidential")]).toEqual([true, false]);
    writeFileSync(gate, "");
    await daemon.start();

    await expect.poll(() => runsOf(entries)).toHaveLength(36);
    expect(new Set(runsOf(entries).map((run) => run.idempotencyKey)).size).toBe(20);
    await expect.poll(() => auditsOf(daemon, { error: "outcome_unknown" })).toHaveLength(2);
    for (const [name, request] of Object.entries(unsafe)) {
      const { json } = await api(`/ledger/in/${name}`, request);
      expect(json).toMatchObject({ status: 409, detail: expect.stringContaining("unknown") });
      expect(effectsOf(daemon, name)).toHaveLength(1);
    }
    expect((await api("/app/in/signed", finished)).json).toEqual({ duplicate: true });
    expect(JSON.stringify(daemon.logs())).not.toMatch(new RegExp(`${SECRET}|${KEY}`));
  });
});
