import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { isProcessAlive } from "../../sdk/provider/process-alive.js";
import { load, problemsOf } from "../../test/support/config-fixture.js";
import { PACKAGE_ROOT } from "../config/index.js";

const target = join(PACKAGE_ROOT, "test/fixtures/moody-secrets.ts");
const files = {
  "vault/manifest.yaml":
    "{kind: secrets, source: a/b, version: 1.0.0, spec: {configSchemaPath: schema.yaml}}",
  "vault/schema.yaml": "{additionalProperties: false, properties: {pidFile: {}, token: {}}}",
  "vault/package.json": JSON.stringify({ gestalt: { provider: { target } } }),
};
const vault = (config = "{}") =>
  `providers: {secrets: {vault: {source: ./vault, config: ${config}}}}\n`;
const ref = (name: string) => `{secret: {provider: vault, name: ${name}}}`;
const uses = (...names: string[]) =>
  `plugins: {p: {source: ./plugin, config: {${names.map((name) => `${name}: ${ref(name)}`).join(", ")}}}}\n`;

test("refs are resolved, typed and hidden, and the process ends", async () => {
  const server = `server: {encryptionKey: ${ref("port")}, public: {port: ${ref("port")}}}`;
  const { config, redacted, folder } = await load(vault("{pidFile: pid}") + uses("key") + server, {
    files,
  });
  expect(config.server).toMatchObject({ encryptionKey: "0123", public: { port: 123 } });
  expect(config.providers.at(-1)?.config).toEqual({ key: "hunter2 #: 'x'\nline two" });
  expect(JSON.stringify(redacted)).not.toMatch(/hunter2|0123/);
  expect(isProcessAlive(Number(readFileSync(join(folder, "vault/pid"), "utf8")))).toBe(false);
});

test("each way to fail has its own message, beside the config's other problems", async () => {
  const overlay = `${vault() + uses("key", "absent", "denied", "down", "garbled")}plugnis: {}`;
  const problems = await problemsOf(overlay, { files });
  expect(problems.map((line) => line.replace(/^c.yaml:\d+:\d+ /, ""))).toEqual([
    '"plugins.p.config.absent.secret.name" names "absent", which does not exist in secrets provider "vault"; create it, or correct the name',
    '"plugins.p.config.denied.secret.name" names "denied", which secrets provider "vault" is not allowed to read: the policy says no; check its credentials and their rights',
    '"plugins.p.config.down.secret.name" names "down", which cannot be reached: secrets provider "vault" is unavailable: ECONNREFUSED; check its address and the network',
    '"plugins.p.config.garbled.secret.name" names "garbled", which cannot be read: secrets provider "vault" failed: it threw SyntaxError, whose text may hold a secret',
    'unknown field "plugnis"; did you mean "plugins"?',
  ]);
});

test("a provider that never answers meets a deadline", async () => {
  const overlay = `${vault() + uses("silent")}server: {limits: {startupTimeout: 5s}}`;
  expect(await problemsOf(overlay, { files })).toEqual([
    expect.stringMatching(/"silent", which cannot be reached: .* did not answer in time/),
  ]);
});

test("a failure to start is told once, without the provider's own secret", async () => {
  expect(await problemsOf(vault("{token: s3cr3t-token}") + uses("a", "b"), { files })).toEqual([
    expect.stringMatching(/config.a.*failed to start: the token \[redacted\] has expired$/),
    expect.stringMatching(/config.b.*secrets provider "vault" failed to start$/),
  ]);
});

test.each([
  ["{tokn: x}", 'did you mean "token"?'],
  ["{token: '${UNSET}'}", "needs the variable UNSET"],
  [`{token: ${ref("key")}}`, "cannot be a secret ref"],
  ["{}, iconFile: gone.svg", "gone.svg"],
  ["{}, env: {GESTALT_PLUGIN_SOCKET: x}", "is set by the daemon"],
])("with config %s, the entry's problem is the only one", async (config, message) => {
  expect(await problemsOf(vault(config) + uses("absent"), { files })).toEqual([
    expect.stringContaining(message),
  ]);
});

test("a provider that no ref names is not started", async () => {
  const { config, folder } = await load(vault("{pidFile: pid}"), { files });
  expect(config.providers[0]).toMatchObject({ kind: "secrets", name: "vault" });
  expect(() => readFileSync(join(folder, "vault/pid"))).toThrow("ENOENT");
});
