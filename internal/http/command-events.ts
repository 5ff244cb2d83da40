import { isUtf8 } from "node:buffer";
import type { CommandEvent } from "../../sdk/client/schemas/sandboxes.js";
import type { GestaltError } from "../../sdk/errors.js";
import type { CommandFrame } from "../sandboxes/index.js";

type Stream = "stdout" | "stderr";

/**
 * A command's frames as events, in batches. A character that two frames share waits for its end.
 * `shown` says what the reader is told of a failure, or throws to cut the stream.
 */
export async function* commandEvents(
  frames: AsyncIterable<CommandFrame>,
  shown: (thrown: unknown) => GestaltError,
): AsyncGenerator<CommandEvent[]> {
  const held: Record<Stream, Buffer> = { stdout: Buffer.alloc(0), stderr: Buffer.alloc(0) };
  const rest = () => [...output("stdout", held.stdout), ...output("stderr", held.stderr)];
  try {
    for await (const frame of frames) {
      if (frame.type === "exit") return yield [...rest(), frame];
      const bytes = Buffer.concat([held[frame.type], frame.bytes]);
      const end = bytes.length - unfinishedBytes(bytes);
      held[frame.type] = bytes.subarray(end);
      if (end > 0) yield output(frame.type, bytes.subarray(0, end));
    }
  } catch (thrown) {
    const { code, message } = shown(thrown);
    yield [...rest(), { type: "error", code, detail: message }];
  }
}

function output(type: Stream, bytes: Buffer): CommandEvent[] {
  if (bytes.length === 0) return [];
  const data = bytes.toString();
  return [isUtf8(bytes) ? { type, data } : { type, data, base64: bytes.toString("base64") }];
}

/** How many of the last bytes begin a character and do not end it. */
function unfinishedBytes(bytes: Buffer): number {
  for (let count = 1; count <= Math.min(3, bytes.length); count++) {
    const byte = bytes.readUInt8(bytes.length - count);
    if (byte < 0x80 || byte > 0xf4) return 0;
    if (byte >= 0xc0) return count < (byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2) ? count : 0;
  }
  return 0;
}
