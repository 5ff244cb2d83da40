import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { expect, test } from "vitest";
import { scratchFolder } from "../../test/support/scratch-folder.js";
import { loadDeployment } from "../artifacts/index.js";
import { writeDefaultConfig } from "./default-config.js";

test("the default config is private, and valid with no variable set", async () => {
  const file = writeDefaultConfig(scratchFolder());
  expect(statSync(file).mode & 0o777).toBe(0o600);
  expect(statSync(dirname(file)).mode & 0o777).toBe(0o700);

  const { config } = await loadDeployment([file], { env: {} });
  expect(config.server.public).toEqual({ host: "127.0.0.1", port: 8080 });
  expect(config.server.encryptionKey).toMatch(/^[0-9a-f]{64}$/);
  expect(config.providers).toMatchObject([
    { name: "main", config: { dsn: `sqlite://${dirname(file)}/gestalt.db` } },
    { name: "memory" },
    { kind: "authorization", indexeddb: { provider: "main", db: "authorization.indexeddb" } },
    { kind: "runtime", name: "bubblewrap" },
    { name: "simple", indexeddb: { provider: "main", db: "simple_agent" } },
    { kind: "workflow", name: "local", indexeddb: { provider: "main", db: "workflow" } },
    { name: "notes", cache: ["memory"] },
    { name: "httpbin" },
  ]);
});

test("its commented lines are valid once uncommented", async () => {
  const file = writeDefaultConfig(scratchFolder());
  writeFileSync(file, readFileSync(file, "utf8").replace(/^( {8})# ( *\w+:)/gm, "$1$2"));
  const env = { OPENAI_API_KEY: "openai-key", ANTHROPIC_API_KEY: "anthropic-key" };
  const { config } = await loadDeployment([file], { env });
  expect(config.secrets).toEqual(expect.arrayContaining(Object.values(env)));
});

test("the daemon that comes second keeps the first one's key", () => {
  const home = scratchFolder();
  const file = writeDefaultConfig(home);
  const first = readFileSync(file, "utf8");
  expect(readFileSync(writeDefaultConfig(home), "utf8")).toBe(first);
  expect(readdirSync(dirname(file))).toEqual(["config.yaml"]);
  expect(readFileSync(writeDefaultConfig(scratchFolder()), "utf8")).not.toBe(first);
});

test("a home that cannot hold it gives one line", () => {
  expect(() => writeDefaultConfig(scratchFolder({ ".gestaltd": "a file" }))).toThrow(
    /^\S+config.yaml: cannot write a default config .*--config$/,
  );
});
