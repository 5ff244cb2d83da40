import { expect, test } from "vitest";
import { load, problemsOf } from "../../test/support/config-fixture.js";

const entries = (text: string) => `providers: {authentication: {${text}}}\n`;
const TOKENS = entries("a: {source: tokens}");
const LOCAL = entries("a: {source: local}");
const TWO = entries("a: {source: tokens}, b: {source: tokens}");
const pluginWith = (provider: string) =>
  `plugins: {p: {source: ./plugin, auth: {provider: ${provider}}}}\n`;

test.each([
  ["", "127.0.0.1"],
  [LOCAL, "127.0.0.1"],
  [TOKENS, "0.0.0.0"],
  [`${TOKENS}server: {public: {host: localhost}}`, "localhost"],
])("with %j the host is %s, and is printed", async (overlay, host) => {
  const { config, redacted } = await load(overlay);
  expect([config.server.public.host, redacted.server.public.host]).toEqual([host, host]);
});

test("a plugin names a provider of its own, or the server's", async () => {
  const chosen = `${TWO}server: {providers: {authentication: b}}\n`;
  const read = async (name) => (await load(chosen + pluginWith(name))).config.server.authentication;
  expect(await read("a")).toMatchObject({ provider: "b", byPlugin: new Map([["p", "a"]]) });
  expect((await read("server")).byPlugin.size).toBe(0);
});

test("previous keys are secrets, and an empty one is no key", async () => {
  const { config, redacted } = await load(
    "server: {previousEncryptionKeys: [old words, '${A:-}']}",
  );
  expect(config.server.previousEncryptionKeys).toEqual(["old words"]);
  expect(JSON.stringify(redacted)).not.toContain("old words");
});

test.each([
  [TWO, /"server.providers.authentication" is required with several entries/],
  ["server: {providers: {authentication: a}}", /names "a", which is not in/],
  [pluginWith("a"), /"plugins.p.auth.provider" names "a", which is not in/],
  [`${LOCAL}server: {public: {host: 0.0.0.0}}`, /"server.public.host" must be on loopback/],
  [`${LOCAL}server: {baseUrl: 'https://a.example'}`, /"server.baseUrl" must be on loopback/],
  ["server: {apiTokenTtl: 0s}", /between 1s and 3650d/],
  ["server: {trustedProxies: [proxy.example]}", /must be an address or a CIDR range/],
  ["server: {trustedProxies: [10.0.0.0/33]}", /must be an address or a CIDR range/],
  ["server: {trustedProxies: ['::/0']}", /would let every client choose/],
  ["server: {rateLimit: {login: {requests: 0}}}", /must be at least 1/],
  ["server: {rateLimit: {login: {per: 0s}}}", /between 1ms and 24d/],
])("%j has one problem", async (overlay, problem) => {
  expect(await problemsOf(overlay)).toEqual([expect.stringMatching(problem)]);
});
