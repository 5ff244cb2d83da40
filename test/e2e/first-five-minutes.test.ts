import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startDaemon } from "../support/daemon.js";
import { runCli, spawnCli } from "../support/gestalt-cli.js";

test("a new user starts the daemon, runs a turn that calls a plugin, and finds it all after a restart", async () => {
  const daemon = await startDaemon();
  const gestalt = async (...args: string[]) => {
    const result = await runCli(daemon.url, args);
    expect(result.code, result.stderr).toBe(0);
    return result;
  };
  const json = async (...args: string[]) =>
    JSON.parse((await gestalt(...args, "--format", "json")).stdout);

  const config = join(daemon.home, ".gestaltd/config.yaml");
  const written = readFileSync(config, "utf8");
  expect(statSync(config).mode & 0o777).toBe(0o600);
  expect(written).toMatch(/encryptionKey: "[0-9a-f]{64}"/);
  expect(daemon.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  expect(daemon.stderr).toContain(`Wrote a new config to ${config}`);

  expect((await gestalt("plugin", "list")).stdout).toContain("notes");
  expect((await gestalt("plugin", "describe", "notes")).stdout).toMatch(/add.*Add a note/);
  const session = (await gestalt("agent", "sessions", "create")).stdout.trim();

  const [, suggested] = /--message '(.*)'/.exec(daemon.stderr);
  const echo = await gestalt("agent", "turns", "create", session, "--message", suggested, "--wait");
  expect(echo.stdout).toBe('notes.echo returned: {"text":"hello"}\n');

  const adding = spawnCli(daemon.url, [
    ...["agent", "turns", "create", session, "--tool", "notes:add", "--wait"],
    ...["--message", 'call notes.add {"text":"buy milk"}'],
  ]);
  await expect.poll(() => adding.output.stderr).toContain("interactions resolve");
  const [, turn, interaction] = /interactions resolve (\S+) (\S+)/.exec(adding.output.stderr);
  await gestalt("agent", "interactions", "resolve", turn, interaction, "--approve");
  expect(await adding.done).toMatchObject({ code: 0, stdout: expect.stringContaining("buy milk") });
  const events = await json("agent", "turns", "events", "list", turn);

  await daemon.restart();

  expect(readFileSync(config, "utf8")).toBe(written);
  expect(await json("plugin", "invoke", "notes", "list")).toEqual({
    notes: [{ id: expect.any(String), text: "buy milk" }],
  });
  expect(await json("agent", "sessions", "list")).toMatchObject([
    { id: session, model: "scripted" },
  ]);
  expect(await json("agent", "turns", "list", session)).toMatchObject([
    { id: turn, status: "succeeded" },
    { status: "succeeded" },
  ]);
  expect(await json("agent", "turns", "events", "list", turn)).toEqual(events);
  expect((await gestalt("agent", "sessions", "transcript", session)).stdout).toMatch(
    /hello[\s\S]*buy milk/,
  );

  await daemon.stop();
  expect(daemon.exitCode).toBe(0);
});
