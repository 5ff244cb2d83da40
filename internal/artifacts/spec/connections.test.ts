import { expect, test } from "vitest";
import { load, problemsOf } from "../../../test/support/config-fixture.js";

const URLS = { authorizationUrl: "https://a.example/", tokenUrl: "https://a.example/token" };
const ref = (name: string) => ({ valueFrom: { credentialFieldRef: { name } } });
const overlay = (connections: object, config = {}) =>
  JSON.stringify({ plugins: { p: { source: "./plugin", config, connections } } });

async function read(connections: object, config?: object) {
  const { plugins, ...rest } = await load(overlay(connections, config));
  return { ...rest, connections: Object.fromEntries(plugins[0].spec.connections) };
}

test.each([
  [{ auth: { type: "oauth2", tokenUrl: URLS.tokenUrl } }, /authorizationUrl" is required/],
  [{ auth: { ...URLS, tokenUrl: "https://{site}.a.example" } }, /tokenUrl" needs \{site\}/],
  [{ auth: { ...URLS, authorizationParams: { state: "x" } } }, /state" is set by the daemon/],
  [{ auth: { type: "bearer", token: "shared" } }, /needs "mode: platform"/],
  [{ auth: { credentials: [{ name: "a" }, { name: "a" }] } }, /name of another field/],
  [
    { auth: { credentials: [{ name: "a" }], authMapping: { query: { q: ref("b") } } } },
    /"b", which is not in/,
  ],
  [{ auth: { authMapping: { headers: { "a b": ref("a") } } } }, /not a header's name/],
  [{ auth: { authMapping: { headers: { A: {} } } } }, /needs either "value" or/],
  [
    { mode: "platform", auth: { credentials: [{ name: "a" }, { name: "b" }], token: "x" } },
    /JSON object with the fields a, b/,
  ],
  [
    { mode: "platform", auth: { token: "x" }, params: { site: { required: true } } },
    /needs a default/,
  ],
  [{ auth: { type: "bearer" }, discovery: {} }, /discovery.url" is required/],
])("%j is refused", async (connection, problem) => {
  expect(await problemsOf(overlay({ default: connection }))).toContainEqual(
    expect.stringMatching(problem),
  );
});

test("what the operator has yet to give is a warning", async () => {
  const { connections, warnings } = await read({
    login: { auth: { type: "oauth2", ...URLS } },
    bot: { mode: "platform", auth: { type: "bearer" } },
    open: {},
  });
  expect(Object.values(connections).map(({ mode }) => mode)).toEqual(["user", "platform", "none"]);
  expect(warnings).toEqual([
    expect.stringContaining("plugins.p.config.clientId"),
    expect.stringContaining("plugins.p.connections.bot.auth.token"),
  ]);
});

test("the config's client goes only to the server that it is for", async () => {
  const config = { clientId: "app", clientSecret: "app-secret" };
  const mcp = { auth: { type: "mcp_oauth" } };
  const other = { auth: { ...URLS, clientId: "other" } };
  const { connections } = await read({ rest: { auth: URLS }, mcp, other }, config);
  expect(Object.values(connections).map(({ auth }) => [auth.client, auth.pkce])).toEqual([
    [{ id: "app", secret: "app-secret" }, false],
    [undefined, undefined],
    [{ id: "other" }, true],
  ]);
  expect((await read({ mcp }, config)).connections.mcp.auth.client.id).toBe("app");
  expect(await problemsOf(overlay({ rest: { auth: URLS } }, { clientId: 12.5 }))).toContainEqual(
    expect.stringContaining("must be text in quotes"),
  );
});

test.each([
  ["https://{site}/token", 1],
  ["https://{site}.com/token", 1],
  ["https://{site}.a.example/token", 0],
  ["https://a.example/{site}", 0],
])("a client's secret that is sent to %s gives %i warnings", async (tokenUrl, count) => {
  const auth = { ...URLS, tokenUrl, clientId: "app", clientSecret: "app-secret" };
  expect((await read({ default: { auth, params: { site: {} } } })).warnings).toHaveLength(count);
});

test("a fixed key in a mapping is a secret of the config", async () => {
  const headers = { "X-App-Key": { value: "the-app-key" }, "X-Version": { value: "version-one" } };
  const { config, redacted } = await read({
    default: { mode: "platform", auth: { authMapping: { headers } } },
  });
  expect(config.secrets).toContain("the-app-key");
  expect(JSON.stringify(redacted).match(/the-app-key|version-one/g)).toEqual(["version-one"]);
});
