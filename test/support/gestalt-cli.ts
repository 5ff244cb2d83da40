import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";

const BIN = fileURLToPath(new URL("../../cmd/gestalt/bin.js", import.meta.url));

interface CliOptions {
  env?: Record<string, string>;
  stdin?: string;
  /** A home that outlasts the command. */
  home?: string;
  /** The home, unless given. */
  cwd?: string;
}

/** Starts the built CLI against `url`, by default in an empty home. `output` grows as the process writes. */
export function spawnCli(url: string, args: string[], options: CliOptions = {}) {
  const { env, stdin, home = mkdtempSync(join(tmpdir(), "gestalt-cli-")), cwd = home } = options;
  const child = spawn(process.execPath, [BIN, ...args], {
    cwd,
    env: { HOME: home, GESTALT_URL: url, ...env },
  });
  child.stdin.end(stdin);
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text: string) => {
      output[name] += text;
    });
  }
  const done = once(child, "close").then(() => ({ code: child.exitCode, ...output }));
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await done;
    if (!options.home) rmSync(home, { recursive: true });
  });
  return { child, output, done };
}

export function runCli(url: string, args: string[], options?: CliOptions) {
  return spawnCli(url, args, options).done;
}
