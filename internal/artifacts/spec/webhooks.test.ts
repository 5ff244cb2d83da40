import { expect, test } from "vitest";
import { load, problemsOf } from "../../../test/support/config-fixture.js";

const HMAC = { type: "hmac", secret: "s", signatureHeader: "X-Sig" };
const HOOK = { path: "/a", security: "s", target: "t" };
const config = (scheme: object, hook: object = {}, others: object = {}) =>
  JSON.stringify({
    plugins: {
      p: {
        source: "./plugin",
        securitySchemes: { s: scheme },
        http: { h: { ...HOOK, ...hook }, ...others },
      },
    },
  });
const one = (text: string) => [expect.stringContaining(text)];

test.each([
  [{}, 'type" is required'],
  [{ type: "none", secret: "s" }, "has no effect on a scheme of type none"],
  [{ type: "http", scheme: "bearer" }, 'secret" is required'],
  [{ type: "http", secret: "s" }, 'scheme" is required'],
  [{ type: "http", scheme: "basic", secret: "lovelace" }, "a user, a colon and a password"],
  [{ type: "apiKey", in: "query", secret: "s" }, 'name" is required'],
  [{ ...HMAC, signatureHeader: "X Sig" }, "must be a header's name"],
  [{ ...HMAC, payloadTemplate: "{header:Date}" }, "needs {raw_body}"],
  [{ ...HMAC, payloadTemplate: "{timestamp}.{raw_body}" }, "has {timestamp}"],
  [{ ...HMAC, maxAgeSeconds: 5 }, "has no effect without timestampHeader"],
])("the scheme %j is refused", async (scheme, problem) => {
  expect(await problemsOf(config(scheme))).toEqual(one(problem));
});

test.each([
  ...["a", "/", "/a/", "/a//b", "/../x", "/:id", "/*", "/{id}", "/a?b"].map((path) => [
    { path },
    "must be like /events",
  ]),
  [{ target: null }, 'target" is required'],
  [{ security: "z" }, 'names "z"'],
  [{ method: "HEAD" }, "must be one of POST"],
  [{ method: "GET", requestBody: { required: true } }, "cannot be met by a GET"],
  [{ requestBody: { content: { json: {} } } }, "must be a media type"],
  [{ ack: { headers: { a: "b\r\nc: d" } } }, "one line of ASCII"],
  [{ ack: { status: 204, body: "ok" } }, "cannot be sent with status 204"],
])("the webhook %j is refused", async (hook, problem) => {
  expect(await problemsOf(config(HMAC, hook))).toEqual(one(problem));
});

test("two webhooks may share a path, but not its method too", async () => {
  const others = { i: { ...HOOK, method: "put" }, j: { ...HOOK, method: "post" } };
  expect(await problemsOf(config(HMAC, {}, others))).toEqual(one('POST /a, which webhook "h" has'));
});

test("what weakens a webhook is a warning", async () => {
  const scheme = { ...HMAC, secret: { env: "EMPTY" }, timestampHeader: "X-Sent" };
  const { warnings } = await load(config(scheme, { ack: { headers: { "Set-Cookie": "a=b" } } }), {
    env: { EMPTY: "" },
  });
  expect(warnings).toEqual(
    ["EMPTY is not set", "lacks {header:X-Sent}", "that header is the daemon's"].flatMap(one),
  );
});

test("a secret from the environment is masked in each spelling", async () => {
  const scheme = { type: "http", scheme: "basic", secret: { env: "LOGIN" } };
  const deployment = await load(config(scheme), { env: { LOGIN: "ada:lovelace" } });
  expect(deployment.config.secrets).toEqual(
    expect.arrayContaining(["ada:lovelace", "lovelace", btoa("ada:lovelace")]),
  );
});
