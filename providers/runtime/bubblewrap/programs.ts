import { execFile } from "node:child_process";
import { accessSync, constants } from "node:fs";
import { basename, isAbsolute, join } from "node:path";
import { GestaltError } from "gestaltd/sdk";

const SYSTEM_FOLDERS = ["/usr/bin", "/bin", "/usr/local/bin", "/usr/sbin", "/sbin"];
const TIMEOUT_MS = 10 * 60_000;
const MAX_REASON_LENGTH = 500;

/** The path of a program that sandboxes see too. */
export function systemProgram(name: string, from: "coreutils" | "util-linux"): string {
  const path = SYSTEM_FOLDERS.map((folder) => join(folder, name)).find(isExecutable);
  if (path) return path;
  throw new GestaltError("unavailable", `sandboxes need ${name}; install ${from}`);
}

export function findBwrap(configured: string | undefined): string {
  const folders = [...(process.env.PATH ?? "").split(":").filter(isAbsolute), ...SYSTEM_FOLDERS];
  const candidates = configured ? [configured] : folders.map((folder) => join(folder, "bwrap"));
  const path = candidates.find(isExecutable);
  if (path) return path;
  throw new GestaltError(
    "unavailable",
    `${configured ?? "bwrap"} was not found; install bubblewrap 0.8 or later, with "apt install bubblewrap" or "dnf install bubblewrap"`,
  );
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** Resolves to its output. `goodStatuses` are the exit statuses, besides 0, that are no failure. */
export function runProgram(
  program: string,
  args: readonly string[],
  goodStatuses: readonly number[] = [],
): Promise<string> {
  const options = { env: {}, cwd: "/", timeout: TIMEOUT_MS, killSignal: "SIGKILL" } as const;
  return new Promise((resolve, reject) => {
    execFile(program, args, options, (error, stdout, stderr) => {
      if (!error || goodStatuses.some((status) => status === error.code)) return resolve(stdout);
      const reason = stderr.trim().slice(0, MAX_REASON_LENGTH) || error.signal || error.code;
      const code = stderr.includes("No space left") ? "resource_exhausted" : "internal";
      reject(new GestaltError(code, `${basename(program)} failed: ${reason}`));
    });
  });
}

export const messageOf = (error: unknown): string =>
  error instanceof Error ? error.message : String(error);

/** For a step that races with a process's end, or whose failure leaves nothing to do. */
export function attempt<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch {
    return undefined;
  }
}
