import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import type { Reaper } from "./reaper.js";

export interface ChildRequest {
  readonly command: string;
  readonly args: readonly string[];
  readonly env: Readonly<Record<string, string>>;
  readonly directory: string;
}

/**
 * Starts a program that is no provider and speaks over its pipes. It gets a scrubbed environment, a
 * HOME and a process group of its own. The group ends with the program, or with the daemon.
 */
export type Spawn = (request: ChildRequest) => ChildProcessWithoutNullStreams;

export function spawner(parent: string, inherited: NodeJS.ProcessEnv, reaper: Reaper): Spawn {
  return ({ command, args, env, directory }) => {
    const home = mkdtempSync(join(parent, "child-"));
    // What cannot be removed now goes with the parent folder.
    const removeHome = () => rm(home, { recursive: true, force: true }).catch(() => {});
    let child: ChildProcessWithoutNullStreams;
    try {
      child = spawn(command, args, {
        cwd: directory,
        detached: true,
        env: { ...inherited, HOME: home, TMPDIR: home, ...env },
      });
    } catch (error) {
      void removeHome();
      throw error;
    }
    const { pid } = child;
    if (pid) reaper.watch(pid);
    child.once(pid ? "exit" : "error", () => {
      try {
        if (pid) process.kill(-pid, "SIGKILL");
      } catch {
        // The whole group has gone already.
      }
      if (pid) reaper.forget(pid);
      void removeHome();
    });
    return child;
  };
}
