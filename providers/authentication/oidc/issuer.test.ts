import type { JsonObject } from "gestaltd/sdk";
import { expect, onTestFinished, test, vi } from "vitest";
import { startAuthentication } from "../../../test/support/authentication.js";
import { type Answer, json, startCannedApi } from "../../../test/support/canned-api.js";
import { startOidcServer } from "../../../test/support/oidc-server.js";
import { withUserInfo } from "./claims.js";
import { checkConfig, isSecure } from "./config.js";
import { provider } from "./provider.js";

const unavailable = (text: string) => ({
  code: "unavailable",
  message: expect.stringContaining(text),
});

function captureLog() {
  const log = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => log.mockRestore());
  return log;
}

async function withIssuer(answer: Answer, config: JsonObject = {}) {
  captureLog();
  const { url } = await startCannedApi(answer);
  const base = { issuerUrl: url, clientId: "id", allowInsecureHttp: true };
  return startAuthentication(provider, { ...base, ...config });
}

const discovery =
  (fields: (issuer: string) => object): Answer =>
  (response, { url, headers }) => {
    const issuer = `http://${headers.host}`;
    json({ issuer, ...fields(issuer) }, url.includes(".well-known") ? 200 : 404)(response);
  };

test("an issuer that is down at the start leaves the provider healthy, and is found later", async () => {
  const log = captureLog();
  const oidc = await startOidcServer();
  const token = await oidc.accessToken({ email: "ada@example.com" });
  await oidc.stop();
  const { begin, validate, lifecycle } = await startAuthentication(provider, oidc.config);
  await expect.poll(() => log.mock.calls.join()).toContain("nobody can log in yet");
  expect(await lifecycle.healthCheck({})).toMatchObject({ ready: true });
  await expect(begin()).rejects.toMatchObject(unavailable("ECONNREFUSED"));
  await expect(validate(token)).rejects.toMatchObject(unavailable(oidc.url));
  await expect(validate("garbage")).rejects.toMatchObject({ code: "unauthenticated" });

  await oidc.start();
  expect((await begin()).url.origin).toBe(oidc.url);
  await validate(token);
  await oidc.stop();
  expect(await validate(token)).toMatchObject({ email: "ada@example.com" });
});

test.each<[string, Answer]>([
  ["HTTP 503", json({}, 503)],
  ["HTTP 404", json({}, 404)],
  ["HTTP 302", json({}, 302, { location: "/elsewhere" })],
  ["more than 1048576 bytes", json({ padding: "x".repeat(2 ** 20) })],
  ["does not match the expected issuer", json({ issuer: "https://other.test" })],
])("discovery reports %s", async (reason, answer) => {
  await expect((await withIssuer(answer)).begin()).rejects.toMatchObject(unavailable(reason));
});

test("keys that cannot be read are an outage, not a bad token", async () => {
  const { validate } = await withIssuer(discovery((issuer) => ({ jwks_uri: `${issuer}/keys` })));
  const token = [{ alg: "RS256" }, {}, {}]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
    .join(".");
  await expect(validate(token)).rejects.toMatchObject(unavailable("the issuer's keys"));
});

test("the browser is not sent to plain HTTP off loopback", async () => {
  const endpoint = { authorization_endpoint: "http://login.invalid/auth" };
  const { begin } = await withIssuer(discovery(() => endpoint));
  await expect(begin()).rejects.toThrow("http://login.invalid, which is not https");
});

test.each([
  ["https://login.example.com", true],
  ["http://[::1]:9000", true],
  ["http://localhost.example.com", false],
  ["http://127.0.0.1.example.com", false],
  ["file:///keys", false],
])("with allowInsecureHttp, %s is usable: %s", (url, usable) => {
  const config = { issuerUrl: "", clientId: "", allowInsecureHttp: true };
  expect(isSecure(new URL(url), config)).toBe(usable);
});

test.each<[JsonObject, string]>([
  [{ issuerUrl: "http://login.invalid" }, "only for an issuer on loopback"],
  [{ issuerUrl: "login.invalid" }, "issuerUrl must be a URL"],
  [{ issuerUrl: "https://login.invalid/.well-known/openid-configuration" }, "the issuer itself"],
  [{ redirectUrl: "https://gestalt.invalid/callback?a=b" }, "redirectUrl must be a URL"],
  [{ pkce: false }, "needs a clientSecret"],
])("the config %j is refused", (config, reason) => {
  const base = { issuerUrl: "https://login.invalid", clientId: "id", allowInsecureHttp: true };
  expect(() => checkConfig({ ...base, ...config })).toThrow(reason);
});

test("plain HTTP stops the start unless it is allowed", async () => {
  await expect(withIssuer(json({}), { allowInsecureHttp: false })).rejects.toThrow(
    "set allowInsecureHttp: true",
  );
});

test("the login's name and the session's length come from the config", async () => {
  const config = { displayName: "Acme SSO", sessionTtl: "1h30m" };
  const { rpc, lifecycle } = await withIssuer(
    discovery(() => ({})),
    config,
  );
  expect(await lifecycle.getProviderIdentity({})).toMatchObject({ displayName: "Acme SSO" });
  expect(await rpc.getSessionSettings({})).toMatchObject({ sessionTtlSeconds: 5400n });
});

test("userinfo cannot vouch for an address that only the ID token has", () => {
  const idToken = { email: "boss@example.com" };
  const own = { email: "eve@example.com", email_verified: true };
  expect(withUserInfo(idToken, own)).toEqual(own);
  expect(withUserInfo(idToken, { email_verified: true })).toEqual(idToken);
});
