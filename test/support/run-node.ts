import { execFile } from "node:child_process";
import { join } from "node:path";
import { PACKAGE_ROOT } from "../../internal/config/package-root.js";

export const GESTALTD = join(PACKAGE_ROOT, "cmd/gestaltd/bin.js");

export interface Outcome {
  readonly status: number | string;
  readonly stdout: string;
  readonly stderr: string;
}

/** Runs a script to its end, in a scrubbed environment whose home is `cwd`. */
export function runNode(cwd: string, args: readonly string[], env = {}): Promise<Outcome> {
  return new Promise((resolve) => {
    const options = { cwd, env: { HOME: cwd, ...env }, timeout: 55_000 };
    execFile(process.execPath, args, options, (error, stdout, stderr) =>
      resolve({ status: error ? (error.code ?? "killed") : 0, stdout, stderr }),
    );
  });
}

export const runGestaltd = (cwd: string, ...args: string[]) => runNode(cwd, [GESTALTD, ...args]);
