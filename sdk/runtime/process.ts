import type { ChildProcess } from "node:child_process";
import { constants } from "node:os";
import { pipeline, type Readable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Wakeup } from "../async/wakeup.js";
import type { Command } from "./backend.js";

/** More than a pipe holds. Past this, output comes from a process that the child left behind. */
const MAX_BYTES_AFTER_EXIT = 1024 * 1024;
/** After this many turns of the event loop with nothing to read, the pipe has been found empty. */
const QUIET_TURNS = 3;

/**
 * For a backend whose commands are child processes: joins a child that has just been spawned to a
 * command's input and output, calls `kill` if the command is aborted, and resolves to the exit code.
 * It does not wait for processes that the child left holding its pipes.
 *
 * @example
 * const child = spawn("my-cloud", ["exec", id, "--", ...command.argv]);
 * return relayProcess(child, command, () => killInSandbox(id, child));
 */
export async function relayProcess(
  child: ChildProcess,
  { stdin, onOutput, signal }: Command,
  kill: () => unknown,
): Promise<number> {
  let killing: Promise<unknown> | undefined;
  const exited = new Promise<number>((resolve, reject) => {
    const onAbort = () => {
      killing = Promise.resolve().then(kill).catch(reject);
    };
    if (signal.aborted) onAbort();
    signal.addEventListener("abort", onAbort);
    child.on("error", reject).once("exit", (code, by) => {
      signal.removeEventListener("abort", onAbort);
      resolve(code ?? 128 + (by ? constants.signals[by] : 0));
    });
  });
  if (child.stdin) pipeline(stdin ?? [], child.stdin, () => {});
  const [exitCode] = await Promise.all([
    exited,
    child.stdout && relay(child.stdout, exited, (bytes) => onOutput("stdout", bytes)),
    child.stderr && relay(child.stderr, exited, (bytes) => onOutput("stderr", bytes)),
  ]);
  await killing;
  return exitCode;
}

async function relay(pipe: Readable, exited: Promise<unknown>, give: (bytes: Buffer) => unknown) {
  const wakeup = new Wakeup();
  const wake = () => wakeup.wake();
  let running = true;
  const onExit = () => {
    running = false;
    wake();
  };
  exited.then(onExit, onExit);
  pipe.on("readable", wake).on("error", wake);
  let quietTurns = 0;
  let bytesAfterExit = 0;
  try {
    while (quietTurns < QUIET_TURNS && bytesAfterExit < MAX_BYTES_AFTER_EXIT) {
      const bytes: Buffer | null = pipe.read();
      if (!running) {
        quietTurns = bytes ? 0 : quietTurns + 1;
        bytesAfterExit += bytes?.length ?? 0;
      }
      await (bytes ? give(bytes) : running ? wakeup.wait() : nextTurn());
    }
  } finally {
    // Closing the pipe would kill what the child left behind, at its next write.
    pipe.off("readable", wake).on("data", () => {});
  }
}
