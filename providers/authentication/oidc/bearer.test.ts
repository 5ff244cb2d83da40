import { generateKeyPairSync } from "node:crypto";
import type { JsonObject } from "gestaltd/sdk";
import { type JWTPayload, SignJWT, UnsecuredJWT } from "jose";
import { expect, test } from "vitest";
import { startAuthentication } from "../../../test/support/authentication.js";
import { CLIENT_ID, CLIENT_SECRET, sharedOidcServer } from "../../../test/support/oidc-server.js";
import { provider } from "./provider.js";

const oidc = sharedOidcServer();
const ada = { email: "ada@example.com", groups: ["eng"] };
const otherKey = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey;

const start = (config: JsonObject = {}) =>
  startAuthentication(provider, { ...oidc.config, ...config });
const inSeconds = (seconds: number) => Math.floor(Date.now() / 1000) + seconds;
const claims = (changes: JWTPayload = {}) => ({
  ...ada,
  iss: oidc.url,
  aud: CLIENT_ID,
  sub: "ada",
  exp: inSeconds(600),
  email_verified: true,
  ...changes,
});
const signed = (changes?: JWTPayload) => oidc.sign(claims(changes));
const forged = (alg: string, kid: string, key: Parameters<SignJWT["sign"]>[0]) =>
  new SignJWT(claims()).setProtectedHeader({ alg, kid }).sign(key);

test("an access token of the issuer stands for its user", async () => {
  const { validate } = await start();
  expect(await validate(await oidc.accessToken(ada))).toMatchObject({
    subject: "id-ada@example.com",
    email: ada.email,
    emailVerified: true,
    claims: { groups: '["eng"]' },
  });
});

test.each<[string, () => Promise<string>, string]>([
  ["has expired", () => oidc.accessToken(ada, { expiresIn: -60 }), "has expired"],
  ["is for another audience", () => oidc.accessToken(ada, { audience: "other" }), '"aud"'],
  ["is for no audience", () => signed({ aud: undefined }), '"aud"'],
  ["is from another issuer", () => signed({ iss: "https://other.test" }), '"iss"'],
  ["never expires", () => signed({ exp: undefined }), '"exp"'],
  ["is not valid yet", () => signed({ nbf: inSeconds(60) }), '"nbf"'],
  ["has no subject", () => signed({ sub: undefined }), '"sub"'],
  ["has no address", () => signed({ email: undefined }), '"email"'],
  ["has an unverified address", () => signed({ email_verified: "false" }), "not verified"],
  ["is bound to a key", () => signed({ cnf: { jkt: "thumbprint" } }), "bound to a key"],
  ["another key signed", () => forged("RS256", "test-key", otherKey), "not a JWT that"],
  ["names an unknown key", () => forged("RS256", "unknown", otherKey), "not a JWT that"],
  ["the secret signed", () => forged("HS256", "test-key", Buffer.from(CLIENT_SECRET)), "not a JWT"],
  ["is unsigned", async () => new UnsecuredJWT(claims()).encode(), "not a JWT that"],
  ["is no JWT", async () => "a.b.c", "not a JWT that"],
  ["is empty", async () => "", "not valid"],
])("a token that %s is refused", async (_name, token, reason) => {
  const { validate } = await start();
  await expect(validate(await token())).rejects.toMatchObject({
    code: "unauthenticated",
    message: expect.stringContaining(reason),
  });
});

test.each([
  "eve@other.test",
  "eve@sub.work.test",
  "eve@work.test.other.test",
  "eve@notwork.test",
  "eve@other.test@work.test",
  "eve@wor\u212a.test",
  "work.test",
])("%s is not at work.test", async (email) => {
  const { validate } = await start({ allowedDomains: ["work.test"] });
  await validate(await signed({ email: "ada@WORK.test" }));
  await expect(validate(await signed({ email }))).rejects.toMatchObject({
    code: "unauthenticated",
  });
});

test("audiences replace the client's id, and none turns bearer tokens off", async () => {
  const { validate } = await start({ audiences: ["https://gestalt.test"] });
  await validate(await oidc.accessToken(ada, { audience: "https://gestalt.test" }));
  await expect(validate(await signed())).rejects.toMatchObject({ code: "unauthenticated" });
  const off = await start({ audiences: [] });
  await expect(off.validate(await signed())).rejects.toMatchObject({ code: "unimplemented" });
});

test("assumeEmailVerified fills in a missing claim, and overrides none", async () => {
  const { validate } = await start({ assumeEmailVerified: true });
  await validate(await signed({ email_verified: undefined }));
  await validate(await signed({ email_verified: "true" }));
  await expect(validate(await signed({ email_verified: false }))).rejects.toThrow("not verified");
});

test.each<[string, JWTPayload, string[] | undefined]>([
  ["groups", { groups: "one" }, ["one"]],
  ["groups", { groups: ["a", 1, "", "a", ["b"]] }, ["a"]],
  ["groups", { groups: [] }, []],
  ["groups", { groups: undefined }, undefined],
  ["realm.roles", { realm: { roles: ["a"] } }, ["a"]],
  ["https://example.com/groups", { "https://example.com/groups": ["a"] }, ["a"]],
  ["constructor.name", {}, undefined],
])("the groupsClaim %s of %j is %j", async (groupsClaim, changes, groups) => {
  const { validate } = await start({ groupsClaim });
  expect((await validate(await signed(changes))).claims.groups).toBe(JSON.stringify(groups));
});

test("tokens with unknown keys do not each cost the issuer a request", async () => {
  const { validate } = await start();
  await validate(await signed());
  const before = oidc.requests.length;
  for (const kid of ["a", "b", "c"]) {
    await expect(validate(await forged("RS256", kid, otherKey))).rejects.toThrow("not a JWT");
  }
  expect(oidc.requests.slice(before)).toEqual([]);
});
