import { GestaltError } from "../errors.js";
import type { AgentWorkspace, ProgramOutput } from "../gen/gestalt/ext/v1/workspace_pb.js";
import type { Client } from "../rpc/index.js";
import type { Program, ProgramRequest } from "./workspace.js";
import { mapValues, secretToWire } from "./workspace-wire.js";

const MAX_CHUNK_BYTES = 256 * 1024;
/** The program is made to wait once this much of its output is unread. */
const MAX_UNREAD_BYTES = 1024 * 1024;

export async function startProgram(
  client: Client<typeof AgentWorkspace>,
  workspaceId: string,
  { argv, env, secretEnv, files, onStderr }: ProgramRequest,
  signal: AbortSignal,
): Promise<Program> {
  const start = {
    ...{ workspaceId, argv: [...argv], env },
    secretEnv: mapValues(secretEnv, secretToWire),
    files: mapValues(files, (file) => (typeof file === "string" ? file : undefined)),
    secretFiles: mapValues(files, (file) =>
      typeof file === "string" ? undefined : secretToWire(file),
    ),
  };
  const stdin = openPipe(0);
  const stdout = openPipe(MAX_UNREAD_BYTES);

  async function* requests() {
    yield { frame: { case: "start", value: start } } as const;
    for await (const bytes of stdin.readable) {
      for (let at = 0; at < bytes.length; at += MAX_CHUNK_BYTES)
        yield {
          frame: { case: "stdin", value: bytes.subarray(at, at + MAX_CHUNK_BYTES) },
        } as const;
    }
  }

  async function relay(rest: AsyncIterable<ProgramOutput>): Promise<number> {
    const writer = stdout.writable.getWriter();
    try {
      for await (const { frame } of rest) {
        if (frame.case === "exitCode") return frame.value;
        if (frame.case === "stderr") onStderr(frame.value);
        // A reader that has cancelled wants no more, and the exit code is still to come.
        if (frame.case === "stdout") await writer.write(frame.value).catch(() => {});
      }
      throw new GestaltError("unavailable", "the program was lost");
    } finally {
      signal.removeEventListener("abort", stdout.end);
      stdout.end();
      stdin.end();
    }
  }

  const responses = client.run(requests(), { signal })[Symbol.asyncIterator]();
  await responses.next();
  signal.addEventListener("abort", stdout.end);
  const exited = relay({ [Symbol.asyncIterator]: () => responses });
  exited.catch(() => {});
  return { stdin: stdin.writable, stdout: stdout.readable, exited };
}

/** After `end`, the reader gets what was written, and a write fails, even one that was waiting. */
function openPipe(highWaterMark: number) {
  let controller: TransformStreamDefaultController<Uint8Array> | undefined;
  const start = (given: typeof controller) => {
    controller = given;
  };
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({ start }, undefined, {
    highWaterMark,
    size: (bytes) => bytes.length,
  });
  let hasEnded = false;
  const end = () => {
    if (hasEnded) return;
    hasEnded = true;
    try {
      controller?.terminate();
    } catch {
      // Its other end has closed it already.
    }
  };
  return { readable, writable, end };
}
