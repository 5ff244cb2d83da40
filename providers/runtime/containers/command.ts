import type { Duplex } from "node:stream";
import { type Command, GestaltError } from "gestaltd/sdk";
import { KILLED, type Shell, type StartShell, sh } from "./shell.js";
import { newToken, readToTrailer, TRAILER_FORMAT } from "./trailer.js";
import { type Mark, newMark } from "./warden.js";

export const WORKDIR = "/workspace";
const NO_FOLDER = 999;

/**
 * Takes a mark, a token, a folder and the command. It sets no variable, as the command would inherit it.
 *
 * After the command it ends both streams with a trailer, and stops until it is released. Docker drops
 * the output that is unread 2 seconds after an exec's process has ended, and spends those 2 seconds
 * waiting if a background process holds the pipes. The trap lets it outlast a `kill 0`.
 */
const WRAPPER = sh`exec 3>&2 2>/dev/null
ulimit -m "$1"
trap : HUP INT QUIT TERM USR1 USR2
if cd -P "$3"; then
  (
    exec 2>&3 3>&-
    shift 3
    case $1 in -*) printf '%s: not found\n' "$1" >&2; exit 127 ;; esac
    exec "$@"
  )
  set -- "$2" $?
else
  set -- "$2" ${NO_FOLDER}
fi
printf '${TRAILER_FORMAT}' "$1" "$2" $$
printf '${TRAILER_FORMAT}' "$1" "$2" $$ >&3
while kill -STOP $$; do :; done`;

/** What a command needs of its container. */
export interface Supervisor {
  readonly startShell: StartShell;
  /** Until `release`, the mark's processes do not outlive this process. */
  watch(mark: Mark): void;
  /** Stops watching, and ends the wrapper that has this pid. */
  release(mark: Mark, pid?: number): Promise<void>;
  /** Kills the mark's processes until none is left and `ended` has settled. */
  kill(mark: Mark, ended: Promise<unknown>): Promise<void>;
}

export async function runCommand(supervisor: Supervisor, command: Command): Promise<number> {
  const { argv, cwd = ".", env, stdin, signal } = command;
  const [mark, token] = [newMark(), newToken()];
  const folder = cwd.startsWith("/") ? cwd : `${WORKDIR}/${cwd}`;
  let shell: Shell | undefined;
  let wrapperPid: number | undefined;
  signal.throwIfAborted();
  supervisor.watch(mark);
  try {
    const args = [`${mark}`, token, folder, ...argv];
    shell = await supervisor.startShell(WRAPPER, args, { env, stdin: stdin !== undefined });
    const { output, input } = shell;
    const failure = new AbortController();
    const fail = (error: unknown) => failure.abort(error);
    const isWanted = () => !signal.aborted && !failure.signal.aborted;
    if (stdin) feed(input, stdin, isWanted).catch(fail);
    // It reads on after a failure, since only the end of the output shows that a kill has struck.
    const reading = readToTrailer(output, token, async (stream, bytes) => {
      try {
        if (isWanted()) await command.onOutput(stream, bytes);
      } catch (error) {
        fail(error);
      }
    });
    const trailer = await unlessAborted(reading, [signal, failure.signal]);
    if (!isWanted()) {
      await supervisor.kill(
        mark,
        reading.then(() => drain(output)),
      );
      failure.signal.throwIfAborted();
      return KILLED;
    }
    if (!trailer) return await exitWithoutTrailer(supervisor, mark, shell);
    wrapperPid = trailer.pid;
    if (trailer.status !== NO_FOLDER) return trailer.status;
    throw new GestaltError(
      "invalid_argument",
      `there is no folder ${JSON.stringify(cwd)} to run in`,
    );
  } finally {
    await supervisor.release(mark, wrapperPid);
    shell?.input.destroy();
  }
}

/** The wrapper was killed, or never ran, or the connection broke. Nobody attends the command now. */
async function exitWithoutTrailer(supervisor: Supervisor, mark: Mark, shell: Shell) {
  try {
    const exitCode = await shell.exitCode();
    if (exitCode > 0) return exitCode;
    throw new GestaltError("unavailable", "the container engine lost the end of a command");
  } finally {
    await supervisor.kill(mark, Promise.resolve());
  }
}

async function feed(input: Duplex, stdin: AsyncIterable<Uint8Array>, isWanted: () => boolean) {
  for await (const bytes of stdin) {
    const error = await new Promise((resolve) => input.write(bytes, resolve));
    if (error) return;
  }
  // A command that is about to be killed must not take its input for complete.
  if (isWanted()) input.end();
}

async function drain(output: AsyncIterable<unknown>): Promise<void> {
  for await (const _ of output);
}

function unlessAborted<T>(work: Promise<T>, signals: AbortSignal[]): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const giveUp = () => resolve(undefined);
    for (const signal of signals) {
      if (signal.aborted) giveUp();
      signal.addEventListener("abort", giveUp);
    }
    work.then(resolve, reject).finally(() => {
      for (const signal of signals) signal.removeEventListener("abort", giveUp);
    });
  });
}
