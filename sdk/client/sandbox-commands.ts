import { GestaltError, isErrorCode } from "../errors.js";
import { type ByteSource, uploadOf } from "./byte-source.js";
import { readFrames } from "./event-source.js";
import { path } from "./path.js";
import type { CommandEvent, CommandResult, NewCommand, NewRun } from "./schemas/sandboxes.js";
import { type CallOptions, notGestalt, patient, type Transport } from "./transport.js";

/** Three missed keep-alives. */
const IDLE_TIMEOUT_MS = 45_000;

/**
 * What a running command says. `bytes` is exact. `data` is the same as text, in which whatever is
 * not UTF-8 has become U+FFFD. The last of them is the `exit`.
 *
 * @example
 * for await (const output of client.sandboxes.stream(id, { command: "npm test" })) {
 *   if (output.type === "exit") console.log(output.exitCode);
 *   else process[output.type].write(output.bytes);
 * }
 */
export type CommandOutput =
  | { type: "stdout" | "stderr"; data: string; bytes: Uint8Array }
  | Extract<CommandEvent, { type: "exit" }>;

/** A command that fails is a result, with its exit code. Giving up on a call kills its command. */
export interface SandboxCommandsApi {
  /** Node's `fetch` waits 5 minutes at most for a reply, so `stream` what may take longer. */
  exec(id: string, command: NewCommand, options?: CallOptions): Promise<CommandResult>;
  run(id: string, code: NewRun, options?: CallOptions): Promise<CommandResult>;
  /**
   * The command starts when this is first read, and `timeoutMs` is how long that may take. The option
   * `stdin` is for input that is long, binary or interactive.
   */
  stream(
    id: string,
    command: NewCommand,
    options?: CallOptions & { stdin?: ByteSource },
  ): AsyncIterable<CommandOutput>;
}

export function sandboxCommandsApi(transport: Transport): SandboxCommandsApi {
  const { json, server } = transport;
  return {
    exec: async (id, body, options) =>
      json({ method: "POST", path: path`/sandboxes/${id}/exec`, body }, patient(options)),
    run: async (id, body, options) =>
      json({ method: "POST", path: path`/sandboxes/${id}/run`, body }, patient(options)),
    async *stream(id, command, { stdin, ...options } = {}) {
      const input =
        stdin === undefined ? undefined : uploadOf(stdin, { head: `${JSON.stringify(command)}\n` });
      const request = input
        ? { path: path`/sandboxes/${id}/exec/pipe`, bytes: input.body }
        : { path: path`/sandboxes/${id}/exec/stream`, body: command };
      const { signal, timeoutMs: openMs } = patient(options);
      const waits = { signal, openMs, idleMs: IDLE_TIMEOUT_MS };
      try {
        for await (const frame of readFrames(transport, { ...request, method: "POST" }, waits)) {
          if (!("data" in frame)) continue;
          const output = outputOf(server, frame.data);
          yield output;
          if (output.type === "exit") return;
        }
      } catch (error) {
        input?.rethrow();
        throw error;
      }
      throw new GestaltError("unavailable", `${server} cut the stream before the command ended`);
    },
  };
}

function outputOf(server: string, text: string): CommandOutput {
  let event: CommandEvent | null;
  try {
    event = JSON.parse(text);
  } catch {
    event = null;
  }
  switch (event?.type) {
    case "exit":
      return event;
    case "error":
      throw new GestaltError(isErrorCode(event.code) ? event.code : "unknown", event.detail);
    case "stdout":
    case "stderr": {
      const { type, data, base64 } = event;
      return { type, data, bytes: base64 ? decode(base64) : new TextEncoder().encode(data) };
    }
    default:
      throw notGestalt(server, "a command's output");
  }
}

function decode(base64: string): Uint8Array {
  const characters = atob(base64);
  const bytes = new Uint8Array(characters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = characters.charCodeAt(at);
  return bytes;
}
