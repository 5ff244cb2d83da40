import { spawnSync } from "node:child_process";

export const FOLDER_SOURCES = { folders: "runtime:test/fixtures/folder-runtime.ts" };
export const FOLDER_RUNTIME = {
  providers: { bubblewrap: null, folders: { source: "./folders", default: true } },
};

/** For a daemon whose tests use nothing but sandboxes. */
export const ONLY_SANDBOXES = {
  runtime: FOLDER_RUNTIME,
  plugins: { notes: null, httpbin: null },
  providers: { agent: { simple: null }, cache: { memory: null } },
};

/** The folder runtime's commands are processes of this machine. */
export function isRunning(pid: number): boolean {
  const { stdout } = spawnSync("ps", ["-o", "stat=", "-p", String(pid)], { encoding: "utf8" });
  return /^\s*[^Z\s]/.test(stdout);
}
