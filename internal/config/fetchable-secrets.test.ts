import { expect, test } from "vitest";
import { load, problemsOf } from "../../test/support/config-fixture.js";

const ENV = "{env: {source: env, config: {prefix: APP_}}}";
const FILE = "{disk: {source: file, config: {dir: held}}}";
const ADA = "members: [{subjectID: 'user:ada'}]";
const overlay = (secret: string, providers = ENV, policy = "") =>
  `server: {secrets: {${policy} fetchable: {api-key: {${secret}}}}}\nproviders: {secrets: ${providers}}`;

test("a secret is located, and not read", async () => {
  const { config } = await load(overlay("members: [{email: Ada@Example.com}]"));
  expect(config.server.fetchableSecrets).toMatchObject([
    { location: { variable: "APP_API_KEY" }, members: [{ value: "ada@example.com" }] },
  ]);
});

test.each([
  [overlay("description: x"), "is for nobody"],
  [overlay("members: []"), "is for nobody"],
  [overlay("members: [{group: a, email: a@b.c}]"), "needs exactly one of"],
  [overlay("members: [{group: a, role: b}]"), "unknown field"],
  [overlay("allowedRoles: [lead]"), 'no effect without "server.secrets.authorizationPolicy"'],
  [overlay(ADA, ENV, "authorizationPolicy: staff,"), 'names "staff"'],
  [overlay(`${ADA}, provider: evn`), 'did you mean "env"?'],
  [overlay(ADA, "{}"), 'needs an entry in "providers.secrets"'],
  [overlay(ADA, "{a: {source: env}, b: {source: env}}"), "choose from: a, b"],
  [overlay(`${ADA}, name: ../key`, FILE), "must name a file inside"],
])("%s is refused", async (text, message) => {
  expect(await problemsOf(text)).toEqual([expect.stringContaining(message)]);
});
