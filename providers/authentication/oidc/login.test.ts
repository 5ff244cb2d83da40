import type { JsonObject } from "gestaltd/sdk";
import { expect, test } from "vitest";
import { CALLBACK_URL, startAuthentication } from "../../../test/support/authentication.js";
import {
  type Account,
  type OidcServer,
  PUBLIC_CLIENT_ID,
  sharedOidcServer,
  startOidcServer,
} from "../../../test/support/oidc-server.js";
import { provider } from "./provider.js";

const oidc = sharedOidcServer();
const ada = { email: "ada@example.com", name: "Ada", groups: ["eng", "on call"] };

const start = (config: JsonObject = {}, issuer = oidc) =>
  startAuthentication(provider, { ...issuer.config, ...config });

async function callbackOf(url: URL, account: Account | "deny" = ada, issuer = oidc) {
  return (await issuer.logIn(url, account, { stopAt: "http://127.0.0.1:8080/" })).url;
}

async function logIn(account: Account | "deny", config?: JsonObject, issuer?: OidcServer) {
  const { url, complete } = await (await start(config, issuer)).begin();
  return complete(await callbackOf(url, account, issuer));
}

const failure = (code: string, text: string) => ({ code, message: expect.stringContaining(text) });

test("a login gives the user, with the claims that only userinfo has", async () => {
  expect(await logIn(ada)).toMatchObject({
    subject: "id-ada@example.com",
    email: "ada@example.com",
    emailVerified: true,
    displayName: "Ada",
    claims: { groups: '["eng","on call"]' },
  });
});

test("userinfo is not asked when the ID token says everything", async () => {
  const issuer = await startOidcServer({ claimsInIdToken: true });
  expect(await logIn(ada, {}, issuer)).toMatchObject({ email: ada.email });
  expect(issuer.requests).not.toContain("GET /me");
  await logIn({ email: ada.email }, {}, issuer);
  expect(issuer.requests).toContain("GET /me");
});

test("the request has the daemon's state, a fresh nonce and challenge, and the scopes", async () => {
  const { begin } = await start({ scopes: ["email", "groups"] });
  const [first, second] = [(await begin("a b&c")).url, (await begin()).url];
  expect(Object.fromEntries(first.searchParams)).toMatchObject({
    state: "a b&c",
    scope: "openid email groups",
    redirect_uri: CALLBACK_URL,
    code_challenge_method: "S256",
  });
  for (const name of ["nonce", "code_challenge"]) {
    expect(first.searchParams.get(name)).not.toBe(second.searchParams.get(name));
  }
});

test("a login may end in another process than it began in", async () => {
  const begun = await (await start()).rpc.beginLogin({ callbackUrl: CALLBACK_URL, hostState: "s" });
  const query = Object.fromEntries(
    (await callbackOf(new URL(begun.authorizationUrl))).searchParams,
  );
  const { rpc } = await start();
  const request = { callbackUrl: CALLBACK_URL, query };
  await expect(rpc.completeLogin(request)).rejects.toMatchObject({ code: "unauthenticated" });
  const user = await rpc.completeLogin({ ...request, providerState: begun.providerState });
  expect(user.email).toBe(ada.email);
});

test.each<[string, JsonObject]>([
  ["a public client", { clientId: PUBLIC_CLIENT_ID, clientSecret: "" }],
  ["a secret sent as Basic", { tokenEndpointAuthMethod: "client_secret_basic" }],
  ["a redirectUrl", { redirectUrl: "http://127.0.0.1:8080/api/v1/auth/callback" }],
  ["an allowed domain in another case", { allowedDomains: ["a.test", "Example.COM"] }],
])("%s can log in", async (_name, config) => {
  expect(await logIn(ada, config)).toMatchObject({ email: ada.email });
});

test("an issuer that offers only Basic gets Basic, and PKCE can be left out", async () => {
  const issuer = await startOidcServer({
    configuration: {
      clientAuthMethods: ["client_secret_basic", "none"],
      pkce: { required: () => false },
    },
  });
  const { url, complete } = await (await start({ pkce: false }, issuer)).begin();
  expect(url.searchParams.has("code_challenge")).toBe(false);
  expect(await complete(await callbackOf(url, ada, issuer))).toMatchObject({ email: ada.email });
});

test.each<[Account | "deny", string]>([
  [{ ...ada, email_verified: false }, "ada@example.com is not verified"],
  [{ ...ada, email_verified: undefined }, "see assumeEmailVerified"],
  [{ sub: "nobody" }, 'no address in the "email" claim'],
  [{ email: "eve@other.test" }, "addresses at other.test may not log in"],
  ["deny", "access_denied (the user declined)"],
])("%j is refused", async (account, reason) => {
  await expect(logIn(account, { allowedDomains: ["example.com"] })).rejects.toMatchObject(
    failure("permission_denied", reason),
  );
});

test.each([
  ["state", "another", '"state"'],
  ["iss", "https://other.test", '"iss"'],
  ["code", "made-up", "log in again"],
])("a callback with a wrong %s is refused", async (name, value, reason) => {
  const { url, complete } = await (await start()).begin();
  const callback = await callbackOf(url);
  callback.searchParams.set(name, value);
  await expect(complete(callback)).rejects.toMatchObject(failure("unauthenticated", reason));
});

test("a code works once, and only in the login that asked for it", async () => {
  const { begin } = await start();
  const [mine, other] = [await begin(), await begin()];
  const refusal = failure("unauthenticated", "log in again");
  await expect(other.complete(await callbackOf(mine.url))).rejects.toMatchObject(refusal);
  const callback = await callbackOf(mine.url);
  await mine.complete(callback);
  await expect(mine.complete(callback)).rejects.toMatchObject(refusal);
});

test("an ID token with another nonce is refused", async () => {
  const { url, complete } = await (await start()).begin();
  url.searchParams.set("nonce", "another");
  await expect(complete(await callbackOf(url))).rejects.toMatchObject(
    failure("unauthenticated", '"nonce"'),
  );
});

test("an ID token whose signature is wrong is refused", async () => {
  const issuer = await startOidcServer();
  issuer.provider.use(async (context, next) => {
    await next();
    if (context.path !== "/token") return;
    const [header, claims] = context.body.id_token.split(".");
    context.body.id_token = `${header}.${claims}.${(await issuer.sign({})).split(".")[2]}`;
  });
  await expect(logIn(ada, {}, issuer)).rejects.toMatchObject(
    failure("unauthenticated", "signature"),
  );
});

test.each(["client_secret_post", "client_secret_basic"])(
  "a wrong secret, sent as %s, is the operator's fault and is not shown",
  async (tokenEndpointAuthMethod) => {
    const config = { clientSecret: "wrong-secret", tokenEndpointAuthMethod };
    const error = await logIn(ada, config).catch((error) => error);
    expect(error.message).toMatch(/invalid_client.*check clientId, clientSecret/);
    expect(error.message).not.toContain("wrong-secret");
  },
);
