import { expect, test } from "vitest";
import { load, problemsOf } from "../../test/support/config-fixture.js";

const PROVIDERS = `providers:
  secrets:
    vars: {source: env, config: {prefix: APP_}}
    mounted: {source: file, config: {dir: ./run}}
`;
const setup = { env: { APP_ROOT_KEY: "from ${env}" }, files: { "run/root-key": "0123\n" } };
const keyFrom = (ref: string) => `${PROVIDERS}server: {encryptionKey: {secret: ${ref}}}`;

test.each([
  ["vars", "from ${env}"],
  ["mounted", "0123"],
])("a ref to %s is resolved and recorded", async (provider, value) => {
  const { config } = await load(keyFrom(`{provider: ${provider}, name: root-key}`), setup);
  expect(config.server.encryptionKey).toBe(value);
  expect(config.secrets).toEqual([value]);
});

test("a relative dir resolves from the file that set it", async () => {
  const { config } = await load(keyFrom("{provider: mounted, name: root-key}"), {
    layers: ["base.yaml", "c.yaml", "prod/c.yaml"],
    files: {
      ...setup.files,
      "prod/c.yaml": "providers: {secrets: {mounted: {config: {dir: ./run}}}}",
      "prod/run/root-key": "from prod",
    },
  });
  expect(config.server.encryptionKey).toBe("from prod");
});

test("an entry or a field named secret is not a ref", async () => {
  const { config } = await load("plugins: {secret: {source: ./plugin, config: {secret: abc}}}");
  expect(config.providers[1]).toMatchObject({ name: "secret", config: { secret: "abc" } });
});

test.each([
  [keyFrom("{provider: var, name: a}"), 'did you mean "vars"?'],
  [keyFrom("{provider: vars, name: a-b}"), "needs the variable APP_A_B"],
  [keyFrom("{provider: mounted, name: a}"), "needs run/a, which does not exist"],
  [keyFrom("{provider: mounted, name: ../base.yaml}"), "must name a file inside"],
  [keyFrom("{provider: vars}"), '"server.encryptionKey.secret.name" is required'],
  [keyFrom("root-key"), "a secret ref is written"],
  [
    "server: {encryptionKey: {secret: {provider: default, name: a}}}",
    'add "providers.secrets.default"',
  ],
  ["providers: {secrets: {a: {source: file}}}", '"providers.secrets.a.config.dir" is required'],
  ["providers: {secrets: {a: {source: env, config: {dir: x}}}}", 'only for "source: file"'],
  ["providers: {secrets: {a: {source: env, config: {prefx: x}}}}", 'did you mean "prefix"?'],
  ["providers: {secrets: {a: {source: env, env: {A: b}}}}", "runs inside the daemon"],
  ["providers: {secrets: {a: {source: evn}}}", 'did you mean "env"?'],
  ["providers: {secrets: {a: {default: true}}}", '"providers.secrets.a.source" is required'],
  [
    `${PROVIDERS}    c: {source: file, config: {dir: {secret: {provider: vars, name: root-key}}}}`,
    "cannot be a secret ref",
  ],
])("%#: %s", async (overlay, message) => {
  expect(await problemsOf(overlay, setup)).toEqual([expect.stringContaining(message)]);
});
