import type { Socket } from "node:net";
import { type Command, GestaltError } from "gestaltd/sdk";
import type { Holder } from "./holder.js";
import type { Outlet } from "./pipes.js";
import { jobText, NO_FOLDER, STARTED } from "./shell.js";
import { WORKDIR } from "./view.js";

/** A shell that takes longer has been stopped or broken by something in its sandbox. */
const START_TIMEOUT_MS = 15_000;
const MAX_STATUS_LENGTH = 64;
const KILLED = 137;

/** Passes on a started command's input and output, and resolves to its exit code. */
export type Attend = () => Promise<number>;

/** Resolves to undefined if the sandbox's shell has gone, and the command has certainly not run. */
export async function startCommand(
  holder: Holder,
  command: Command,
  mayWrite: boolean,
): Promise<Attend | undefined> {
  const { pipes } = holder;
  await pipes.stock().catch((error) => {
    if (holder.isRunning) throw error;
  });
  if (!holder.isRunning) return undefined;
  const [status, stdout, stderr] = [pipes.outlet(), pipes.outlet(), pipes.outlet()];
  const stdin = command.stdin && pipes.inlet();
  const names = [status, stdout, stderr, ...(stdin ? [stdin] : [])].map(({ name }) => name);
  const mark = holder.newMark();
  holder.send(jobText(holder.machine, { ...command, mark, mayWrite, pipes: names }));

  const lines = linesOf(status);
  const timer = setTimeout(() => void holder.stop(), START_TIMEOUT_MS);
  const { value: first } = await lines.next();
  clearTimeout(timer);
  if (first !== STARTED) {
    for (const pipe of [status, stdout, stderr, stdin?.socket]) pipe?.destroy();
    if (first === undefined) return undefined;
    throw first === NO_FOLDER
      ? new GestaltError(
          "invalid_argument",
          `cannot start in ${JSON.stringify(command.cwd ?? WORKDIR)}: there is no such folder, or it cannot be entered`,
        )
      : new GestaltError(
          "resource_exhausted",
          "the sandbox is at its limit of processes or memory; suspend it to end them all",
        );
  }

  return async () => {
    let killing: Promise<void> | undefined;
    const kill = () => {
      killing ??= holder.killMarked(mark).then(() => status.finish());
    };
    const relay = async (stream: "stdout" | "stderr", outlet: Outlet) => {
      for await (const bytes of outlet.chunks()) await command.onOutput(stream, bytes);
    };
    const relayed = Promise.all([relay("stdout", stdout), relay("stderr", stderr)]);
    relayed.catch(kill);
    // An input that breaks must not look like one that has ended.
    if (stdin && command.stdin) feed(stdin.socket, command.stdin).catch(kill);
    command.signal.addEventListener("abort", kill);
    if (command.signal.aborted) kill();
    try {
      const { value: last = "" } = await lines.next();
      await lines.return();
      const exitCode = /^\d{1,3}$/.test(last) ? Number(last) : undefined;
      // Without a code, what watched the command was killed, and the command may still run.
      if (exitCode === undefined) kill();
      stdin?.socket.destroy();
      await killing;
      stdout.finish();
      stderr.finish();
      await relayed;
      return exitCode ?? KILLED;
    } finally {
      command.signal.removeEventListener("abort", kill);
      await killing;
    }
  };
}

/** Anything in the sandbox can write to the pipe, so no line is trusted to end. */
async function* linesOf(outlet: Outlet): AsyncGenerator<string, void> {
  let rest = "";
  for await (const bytes of outlet.chunks()) {
    const lines = (rest + bytes.toString("latin1")).split("\n");
    rest = lines.pop() ?? "";
    yield* lines;
    if (rest.length > MAX_STATUS_LENGTH) return;
  }
}

async function feed(socket: Socket, input: AsyncIterable<Uint8Array>): Promise<void> {
  try {
    for await (const bytes of input) {
      await new Promise((resolve) => socket.write(bytes, resolve));
      if (socket.destroyed) return;
    }
  } catch (error) {
    if (!socket.destroyed) throw error;
  }
  socket.destroy();
}
