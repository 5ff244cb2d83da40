import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { GestaltError } from "../../../sdk/errors.js";
import { readBuildStep } from "./project.js";

const BUILD_MS = 60 * 60_000;

/** Runs a manifest's `release.build`, if it has one. Text is run by the shell, and a list as is. */
export function runBuildStep(manifestFile: string, announce: (message: string) => void): void {
  const { command = [], workdir = "." } = readBuildStep(manifestFile) ?? {};
  const [program, ...args] = typeof command === "string" ? ["/bin/sh", "-c", command] : command;
  if (program === undefined) return;
  const cwd = resolve(dirname(manifestFile), workdir);
  if (!existsSync(cwd)) {
    throw new GestaltError(
      "not_found",
      `"release.build.workdir" leads to ${cwd}, which does not exist`,
    );
  }
  const shown = [command].flat().join(" ");
  announce(`running ${shown}`);
  // Its output is progress, so none of it goes to standard output.
  const { error, status, signal } = spawnSync(program, args, {
    cwd,
    stdio: ["ignore", 2, 2],
    timeout: BUILD_MS,
  });
  if (status === 0) return;
  const ending = signal ? `was killed by ${signal}` : `exited with code ${status}`;
  const message = `the build "${shown}" ${error ? `failed (${error.message})` : ending}`;
  throw new GestaltError("failed_precondition", message);
}
