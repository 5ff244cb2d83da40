import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Ajv } from "ajv";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { scratchFolder } from "../../test/support/scratch-folder.js";
import { PACKAGE_ROOT } from "./package-root.js";
import { publishedSchema } from "./published-schema.js";

test("config.schema.json is current (vitest -u rewrites it)", async () => {
  const biome = join(PACKAGE_ROOT, "node_modules/@biomejs/biome/bin/biome");
  const formatted = execFileSync(process.execPath, [biome, "format", "--stdin-file-path=s.json"], {
    cwd: PACKAGE_ROOT,
    env: { HOME: scratchFolder() },
    input: JSON.stringify(publishedSchema(), null, 2),
    encoding: "utf8",
  });
  await expect(formatted).toMatchFileSnapshot(join(PACKAGE_ROOT, "config.schema.json"));
});

test.each([
  ["the example", readFileSync(join(PACKAGE_ROOT, "config.example.yaml"), "utf8"), true],
  ["an overlay", "plugins: {notes: null, other: {cache: [a]}}", true],
  ["a secret ref", "server: {encryptionKey: {secret: {provider: a, name: b}}}", true],
  ["a misspelt field", "server: {prot: 1}", false],
  ["a wrong type", "server: {public: {port: high}}", false],
])("an editor's verdict on %s", (_name, text, valid) => {
  const ajv = new Ajv({ allowUnionTypes: true, keywords: ["patternErrorMessage"] });
  expect(ajv.validate(publishedSchema(), parse(text))).toBe(valid);
});
