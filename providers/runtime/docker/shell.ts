import { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import { GestaltError } from "gestaltd/sdk";
import { type Chunk, KILLED, type StartShell, type StreamName } from "../containers/shell.js";
import { type Engine, ignoring } from "./engine.js";

const KEEP_ALIVE_MS = 30_000;
const EXIT_POLL_MS = 50;
const EXIT_POLLS = 60;
/** Podman looks for these in the input even without a terminal, and cannot be told to have none. */
const DETACH_KEYS = Array(16).fill("ctrl-_,ctrl-^,ctrl-]").join(",");

export function shellsIn(engine: Engine, container: string): StartShell {
  return (script, args, { env = {}, user, stdin = true } = {}) =>
    engine.call("start a command", async (docker, abortSignal) => {
      const exec = await docker.getContainer(container).exec({
        Cmd: ["/bin/sh", "-c", script, "sh", ...args],
        Env: Object.entries(env).map(([name, value]) => `${name}=${value}`),
        ...{ User: user, DetachKeys: DETACH_KEYS, abortSignal },
        ...{ AttachStdin: stdin, AttachStdout: true, AttachStderr: true },
      });
      const socket = await exec.start({ hijack: true, stdin: true, abortSignal });
      socket.on("error", () => {});
      if (socket instanceof Socket) socket.setKeepAlive(true, KEEP_ALIVE_MS);
      return {
        input: socket,
        output: chunksOf(socket),
        exitCode: () => exitCodeOf(engine, exec.id),
      };
    });
}

/**
 * Each frame has 8 bytes of header: its stream in the first, and its length in the last four.
 * dockerode's own reader of these has no back-pressure.
 */
async function* chunksOf(socket: Duplex): AsyncGenerator<Chunk, void> {
  let rest: Buffer = Buffer.alloc(0);
  let stream: StreamName = "stdout";
  let due = 0;
  try {
    for await (const received of socket) {
      rest = rest.length > 0 ? Buffer.concat([rest, received]) : received;
      while (rest.length >= (due > 0 ? 1 : 8)) {
        if (due === 0) {
          stream = rest[0] === 1 ? "stdout" : "stderr";
          due = rest.readUInt32BE(4);
          rest = rest.subarray(8);
          continue;
        }
        const bytes = rest.subarray(0, due);
        rest = rest.subarray(bytes.length);
        due -= bytes.length;
        yield { stream, bytes };
      }
    }
  } catch {
    // An engine may hang up with a reset. Each reader knows whether it has had all that was due.
  }
}

/** The engine may close the output a moment before it records the exit. */
async function exitCodeOf(engine: Engine, id: string): Promise<number> {
  for (let poll = 0; poll < EXIT_POLLS; poll++) {
    const exec = await engine
      .call("say how a command ended", (docker) => docker.getExec(id).inspect())
      .catch(ignoring(404));
    // It went with its container.
    if (!exec) return KILLED;
    if (!exec.Running && exec.ExitCode !== null) return exec.ExitCode;
    await delay(EXIT_POLL_MS);
  }
  throw new GestaltError("unavailable", "the container engine hung up on a running command");
}
