import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PACKAGE_ROOT } from "../../internal/config/index.js";
import { BASE_FILES } from "../support/config-fixture.js";
import { scratchFolder } from "../support/scratch-folder.js";

function validate(cwd: string, args: string[], env: Record<string, string> = {}) {
  const bin = join(PACKAGE_ROOT, "cmd/gestaltd/bin.js");
  return spawnSync(process.execPath, [bin, "validate", ...args], {
    cwd,
    env: { HOME: cwd, ...env },
    encoding: "utf8",
  });
}

test("the example config is valid", () => {
  const example = join(PACKAGE_ROOT, "config.example.yaml");
  const result = validate(scratchFolder(), ["--config", example], { GESTALT_ENCRYPTION_KEY: "k" });
  expect(result).toMatchObject({
    status: 0,
    stderr: "",
    stdout: expect.stringMatching(/is valid/),
  });
});

test("--print shows the merged layers as JSON, without secrets", () => {
  const folder = scratchFolder({ ...BASE_FILES, "prod.yaml": "server: {public: {port: ${PORT}}}" });
  const args = ["--config", "base.yaml", "--config", "prod.yaml", "--print"];
  expect(JSON.parse(validate(folder, args, { PORT: "9000" }).stdout)).toMatchObject({
    server: { public: { host: "127.0.0.1", port: 9000 }, encryptionKey: "[redacted]" },
    providers: { indexeddb: { main: { source: join(folder, "indexeddb") } } },
  });
});

test("every problem goes to standard error, one to a line", () => {
  const folder = scratchFolder({
    ...BASE_FILES,
    "deploy/prod.yaml": "server:\n  public:\n    port: -1\nplugnis: {}\n",
  });
  const result = validate(folder, ["--config", "base.yaml", "--config", "deploy/prod.yaml"]);
  expect(result).toMatchObject({ status: 1, stdout: "" });
  expect(result.stderr.trimEnd().split("\n")).toEqual([
    'deploy/prod.yaml:3:5 "server.public.port" must be at least 0',
    'deploy/prod.yaml:4:1 unknown field "plugnis"; did you mean "plugins"?',
  ]);
});

test("with no config, it says where it looked and writes none", () => {
  const folder = scratchFolder();
  expect(validate(folder, [])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("no config found"),
  });
  expect(readdirSync(folder)).toEqual([]);
});
