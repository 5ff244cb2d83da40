import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import type { Readable, Writable } from "node:stream";
import type { Reaper } from "./reaper.js";

export interface Command {
  readonly command: string;
  readonly args: readonly string[];
  /** All of its environment. */
  readonly env: NodeJS.ProcessEnv;
  /** Where it starts. */
  readonly directory: string;
}

/** `errno` says why a program could not be started. */
export type Exit = { code: number } | { signal: string } | { errno: string };

/**
 * A program in a process group of its own, so that Ctrl-C reaches only the daemon. The group ends
 * with the program, or with the daemon.
 */
export interface ProcessGroup {
  readonly pid: number | undefined;
  readonly stdin: Writable;
  readonly stdout: Readable;
  readonly stderr: Readable;
  readonly exited: Promise<Exit>;
  /** Resolves once its output is read, which a process that has left the group can put off for ever. */
  readonly drained: Promise<unknown>;
  /** Sends SIGTERM to the program. */
  terminate(): void;
  /** Sends SIGKILL to the whole group. */
  kill(): void;
}

export function startGroup({ command, args, env, directory }: Command, reaper: Reaper) {
  return groupOf(spawn(command, args, { cwd: directory, detached: true, env }), reaper);
}

/** `child` must have been started as `detached`. */
export function groupOf(child: ChildProcessWithoutNullStreams, reaper: Reaper): ProcessGroup {
  const { pid, stdin, stdout, stderr } = child;
  let isRunning = true;
  const kill = () => {
    try {
      if (pid && isRunning) process.kill(-pid, "SIGKILL");
    } catch {
      // The whole group has gone already.
    }
  };
  if (pid) reaper.watch(pid);
  const exited = new Promise<Exit>((resolve) => {
    child.on("error", ({ code, message }: NodeJS.ErrnoException) =>
      resolve({ errno: code ?? message }),
    );
    child.once("exit", (code, signal) => resolve(signal ? { signal } : { code: code ?? 0 }));
  }).finally(() => {
    kill();
    isRunning = false;
    if (pid) reaper.forget(pid);
  });
  // A write to a process that has gone is reported by its exit.
  stdin.on("error", () => {});
  const drained = new Promise((resolve) => child.once("close", resolve));
  return { pid, stdin, stdout, stderr, exited, drained, kill, terminate: () => child.kill() };
}
