import { Wakeup } from "../async/wakeup.js";
import { within } from "../async/within.js";
import { GestaltError } from "../errors.js";
import type { Command, RuntimeBackend } from "./backend.js";

/** How long a backend has to kill a command. */
const KILL_TIMEOUT_MS = 10_000;
const MAX_FRAME_BYTES = 1024 * 1024;

/** Takes a command's output, and may hold it back until the command is killed. */
export type Sink = Command["onOutput"];

export interface Frame {
  readonly stream: "stdout" | "stderr";
  readonly bytes: Uint8Array;
}

/** A backend's `exec`, held to its word. It resolves to undefined if the signal ended the command. */
export async function execute(
  backend: RuntimeBackend,
  id: string,
  command: Command,
): Promise<number | undefined> {
  const { signal } = command;
  if (signal.aborted) return undefined;
  const running = backend.exec(id, {
    ...command,
    onOutput(stream, bytes) {
      if (signal.aborted) return;
      const taken = command.onOutput(stream, bytes);
      // A backend that waits for a stalled reader might never get round to the kill.
      return taken && unlessAborted(taken, signal);
    },
  });
  const exitCode = await unlessAborted(running, signal);
  if (!signal.aborted) return exitCode;
  const settled = Promise.allSettled([running]);
  if (await within(KILL_TIMEOUT_MS, settled)) return undefined;
  throw new GestaltError("unavailable", "the runtime could not kill the command");
}

function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const giveUp = () => resolve(undefined);
    if (signal.aborted) giveUp();
    signal.addEventListener("abort", giveUp);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", giveUp));
  });
}

/** Runs `work` with a controller that follows `signal`, and that can be aborted by itself too. */
export async function withKill<T>(
  signal: AbortSignal,
  work: (kill: AbortController) => Promise<T>,
): Promise<T> {
  signal.throwIfAborted();
  const kill = new AbortController();
  const follow = () => kill.abort(signal.reason);
  signal.addEventListener("abort", follow);
  try {
    const result = await work(kill);
    signal.throwIfAborted();
    return result;
  } finally {
    signal.removeEventListener("abort", follow);
  }
}

/** Yields what `work` gives its sink, no faster than it is read. If the reader leaves, it is killed. */
export async function* framesOf(
  signal: AbortSignal,
  work: (sink: Sink, kill: AbortController) => Promise<void>,
): AsyncGenerator<Frame> {
  const waiting: (Frame & { taken(): void })[] = [];
  const wakeup = new Wakeup();
  let leave = () => {};
  let ended = false;
  const sink: Sink = (stream, bytes) =>
    new Promise((taken) => {
      waiting.push({ stream, bytes, taken });
      wakeup.wake();
    });
  const result = withKill(signal, (kill) => {
    leave = () => kill.abort();
    return work(sink, kill);
  });
  const end = () => {
    ended = true;
    wakeup.wake();
  };
  result.then(end, end);
  try {
    while (!ended || waiting.length > 0) {
      const next = waiting.shift();
      if (!next) {
        await wakeup.wait();
        continue;
      }
      for (let at = 0; at < next.bytes.length; at += MAX_FRAME_BYTES) {
        yield { stream: next.stream, bytes: next.bytes.subarray(at, at + MAX_FRAME_BYTES) };
      }
      next.taken();
    }
    await result;
  } finally {
    if (!ended) leave();
  }
}

/** Input for a backend, which need not expect errors: one that breaks off kills the command. */
export async function* feed(chunks: AsyncIterable<Uint8Array>, kill: AbortController) {
  try {
    yield* chunks;
  } catch (error) {
    kill.abort(error);
  }
}

/** Keeps all that its sink is given. */
export function gather(): { sink: Sink; bytes(stream: Frame["stream"]): Buffer } {
  const chunks: Record<Frame["stream"], Buffer[]> = { stdout: [], stderr: [] };
  return {
    // A copy, since a backend may reuse its buffer.
    sink: (stream, bytes) => void chunks[stream].push(Buffer.from(bytes)),
    bytes: (stream) => Buffer.concat(chunks[stream]),
  };
}
