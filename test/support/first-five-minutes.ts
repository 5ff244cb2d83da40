import { expect } from "vitest";
import type { DaemonProcess } from "./daemon-process.js";
import { runCli, spawnCli } from "./gestalt-cli.js";

/** A new user runs a turn that calls a plugin, finds it all after a restart, and stops the daemon. */
export async function firstFiveMinutes(daemon: DaemonProcess): Promise<void> {
  const gestalt = async (...args: string[]) => {
    const result = await runCli(daemon.url, args);
    expect(result.code, result.stderr).toBe(0);
    return result;
  };
  const json = async (...args: string[]) =>
    JSON.parse((await gestalt(...args, "--format", "json")).stdout);

  expect((await gestalt("plugin", "list")).stdout).toContain("notes");
  expect((await gestalt("plugin", "describe", "notes")).stdout).toMatch(/add.*Add a note/);
  const session = (await gestalt("agent", "sessions", "create")).stdout.trim();

  const [, suggested = ""] = /--message '(.*)'/.exec(daemon.stderr) ?? [];
  const echo = await gestalt("agent", "turns", "create", session, "--message", suggested, "--wait");
  expect(echo.stdout).toBe('notes.echo returned: {"text":"hello"}\n');

  const adding = spawnCli(daemon.url, [
    ...["agent", "turns", "create", session, "--tool", "notes:add", "--wait"],
    ...["--message", 'call notes.add {"text":"buy milk"}'],
  ]);
  await expect.poll(() => adding.output.stderr).toContain("interactions resolve");
  const [, turn = "", interaction = ""] =
    /interactions resolve (\S+) (\S+)/.exec(adding.output.stderr) ?? [];
  await gestalt("agent", "interactions", "resolve", turn, interaction, "--approve");
  expect(await adding.done).toMatchObject({ code: 0, stdout: expect.stringContaining("buy milk") });
  const events = await json("agent", "turns", "events", "list", turn);

  await daemon.restart();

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
}
