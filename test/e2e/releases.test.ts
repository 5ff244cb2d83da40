import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { writeDefaultConfig } from "../../internal/config/index.js";
import { BASE_FILES } from "../support/config-fixture.js";
import { daemonForTest } from "../support/daemon.js";
import { send } from "../support/http.js";
import { fileServer, releaseFiles } from "../support/release-server.js";
import { GESTALTD, runGestaltd } from "../support/run-node.js";
import { scratchFolder } from "../support/scratch-folder.js";

async function succeed(cwd: string, ...args: string[]) {
  const outcome = await runGestaltd(cwd, ...args);
  expect(outcome.status, outcome.stderr).toBe(0);
  return outcome;
}

/** Scaffolds and releases a provider, and leaves nothing of it but the files to publish. */
async function scaffoldAndRelease(kind: string, name: string) {
  const cwd = scratchFolder();
  await succeed(cwd, "provider", "new", kind, name);
  await succeed(cwd, "provider", "validate", "--path", name);
  await succeed(
    cwd,
    "provider",
    "release",
    "--path",
    name,
    "--version",
    "v1.2.0",
    "--output",
    "out",
  );
  const files = readdirSync(join(cwd, "out")).map(
    (file) => [file, readFileSync(join(cwd, "out", file))] as const,
  );
  rmSync(cwd, { recursive: true });
  return Object.fromEntries(files);
}

test("a scaffolded plugin is released, pinned, and invoked with its server gone", async () => {
  const server = await fileServer(await scaffoldAndRelease("plugin", "greeter"));
  const daemon = daemonForTest();
  const { home } = daemon;
  const greeter = { source: `${server.url}/provider-release.yaml`, config: { greeting: "Ahoy" } };
  writeFileSync(join(home, "prod.json"), JSON.stringify({ plugins: { greeter, notes: null } }));
  const flags = ["-c", writeDefaultConfig(home), "-c", "prod.json"];
  flags.push("--lockfile", "prod.lock.json", "--artifacts-dir", "artifacts");

  expect((await succeed(home, "validate", ...flags)).stderr).toMatch(
    /^not checked: .* plugin greeter/,
  );
  expect(server.requests).toEqual([]);
  expect(await succeed(home, "init", ...flags)).toMatchObject({
    stdout: `${home}/prod.lock.json pins 1 release\n  plugin greeter 1.2.0\n`,
    stderr: expect.stringContaining("plugin greeter: fetching"),
  });
  await server.stop();

  await daemon.start({ flags: [...flags, "--locked"] });
  const answer = await send(daemon, "/api/v1/greeter/greet", { body: { name: "there" } });
  expect(answer.json).toEqual({ message: "Ahoy, there!" });
  await daemon.stop();

  const unpacked = readdirSync(join(home, "artifacts")).find((name) => /^\w+$/.test(name)) ?? "";
  appendFileSync(join(home, "artifacts", unpacked, "provider.mjs"), "// changed");
  await expect(daemon.start()).rejects.toThrow(
    /"plugins.greeter.source".*provider.mjs was changed/,
  );
  expect(daemon.exitCode).toBe(1);
}, 120_000);

test("a released secrets provider gives the token for another release", async () => {
  const open = await fileServer(await scaffoldAndRelease("secrets", "vault"));
  const closed = await fileServer(releaseFiles());
  const cwd = scratchFolder({ ...BASE_FILES, "secrets.json": '{"token": "dummy-token"}' });
  const vault = {
    source: `${open.url}/provider-release.yaml`,
    config: { file: join(cwd, "secrets.json") },
  };
  const auth = { token: { secret: { provider: "vault", name: "token" } } };
  const p = { source: { url: `${closed.url}/provider-release.yaml`, auth } };
  writeFileSync(
    join(cwd, "c.json"),
    JSON.stringify({ providers: { secrets: { vault } }, plugins: { p } }),
  );
  const flags = ["-c", "base.yaml", "-c", "c.json"];

  expect((await succeed(cwd, "validate", ...flags)).stderr).toMatch(
    /secrets of secrets vault.*\n.*plugin p/,
  );
  expect((await succeed(cwd, "init", ...flags)).stdout).toContain("pins 2 releases");
  expect(closed.requests.map(({ headers }) => headers.authorization)).toEqual(
    Array(2).fill("Bearer dummy-token"),
  );
  await Promise.all([open.stop(), closed.stop()]);
  expect((await succeed(cwd, "validate", ...flags)).stderr).toBe("");
}, 120_000);

test("an init that is killed in a download leaves the old state whole", async () => {
  const server = await fileServer(releaseFiles());
  const overlay = `plugins: {p: {source: "${server.url}/provider-release.yaml"}}`;
  const cwd = scratchFolder({ ...BASE_FILES, "c.yaml": overlay });
  const flags = ["-c", "base.yaml", "-c", "c.yaml"];
  const lock = () => readFileSync(join(cwd, "gestalt.lock.json"), "utf8");
  await succeed(cwd, "init", ...flags);
  const before = lock();

  const next = releaseFiles("2.0.0");
  const child = spawn(process.execPath, [GESTALTD, "init", "--update", ...flags], {
    cwd,
    env: {},
    stdio: "ignore",
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  server.publish({
    ...next,
    "p.tar.gz": (response) =>
      response.write(next["p.tar.gz"].subarray(0, 50), () => child.kill("SIGKILL")),
  });
  expect(await once(child, "exit")).toEqual([null, "SIGKILL"]);
  expect(lock()).toBe(before);
  expect((await succeed(cwd, "validate", ...flags)).stderr).toBe("");

  server.publish(next);
  expect((await succeed(cwd, "init", "--update", ...flags)).stdout).toContain("plugin p 2.0.0");
});
