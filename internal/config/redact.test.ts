import { expect, test } from "vitest";
import { load, manifest, problemsOf } from "../../test/support/config-fixture.js";
import { createMask } from "./redact.js";

const SECRET = "hunter2hunter2";
const setup = {
  env: { VALUE: SECRET, DB_PASSWORD: SECRET },
  files: {
    "plugin/manifest.yaml": manifest("plugin", "spec: {configSchemaPath: schema.yaml}"),
    "plugin/schema.yaml": `
properties:
  pin: {$ref: "#/definitions/hidden"}
  pins: {type: array, items: {$ref: "#/definitions/hidden"}}
  count: {type: integer}
definitions:
  hidden: {type: string, writeOnly: true}`,
  },
};
const plugin = (fields: string) =>
  `providers: {secrets: {vars: {source: env}}}\nplugins: {p: {source: ./plugin, ${fields}}}`;

test.each([
  "config: {any: {secret: {provider: vars, name: value}}}",
  "config: {pin: ${VALUE}}",
  "config: {pins: [${VALUE}]}",
  "config: {pin: ${VALUE}, copy: 'is ${VALUE}'}",
  "config: {clientSecret: ${VALUE}}",
  "config: {any: 'user ${DB_PASSWORD}'}",
  "config: {url: 'postgres://me:${VALUE}@db/x'}",
  "env: {GITHUB_TOKEN: ${VALUE}}",
])("%s reaches the provider, and is not printed", async (fields) => {
  const { config, redacted } = await load(plugin(fields), setup);
  expect(JSON.stringify(config.providers)).toContain(SECRET);
  expect(config.secrets).toContain(SECRET);
  expect(JSON.stringify(redacted)).not.toMatch(/hunter2|correct horse/);
});

test("a short secret is hidden in its own field only", async () => {
  const { redacted } = await load(plugin("config: {pin: a, other: banana, count: 3}"), setup);
  expect(redacted).toMatchObject({
    plugins: { p: { config: { pin: "[redacted]", other: "banana", count: 3 } } },
  });
});

test.each([
  plugin("config: {count: ${VALUE}}"),
  plugin("cache: [{secret: {provider: vars, name: value}}]"),
  plugin("iconFile: ${DB_PASSWORD}"),
  `plugins: {p: {source: 'https://example.com/x?token=${SECRET}'}}`,
  `server: {encryptionKey:${SECRET}}`,
])("the problem with %j shows no secret", async (overlay) => {
  const problems = await problemsOf(overlay, setup);
  expect(problems).toHaveLength(1);
  expect(problems[0]).not.toContain("hunter2");
});

test.each([
  ["as it is", ["s3cret"], "key=s3cret", "key=[redacted]"],
  ["escaped as JSON", ['pa"ss\\word'], JSON.stringify('pa"ss\\word'), '"[redacted]"'],
  ["a line at a time", ["first line\r\nsecond line"], "> second line", "> [redacted]"],
  ["whole, when it holds another", ["hunter2", "hunter2-more"], "hunter2-more", "[redacted]"],
  ["only if it is long enough", ["admin"], "admin page", "admin page"],
])("a secret in text is masked %s", (_how, secrets, text, masked) => {
  expect(createMask(secrets)(text)).toBe(masked);
});
