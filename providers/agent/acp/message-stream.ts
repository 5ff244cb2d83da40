import type { AnyMessage, Stream } from "@agentclientprotocol/sdk";
import type { Program } from "gestaltd/sdk";
import { fieldOf } from "./values.js";

const MAX_LINE_MIB = 16;
/** Real agents print the odd banner or warning between their messages. */
const MAX_STRAY_LINES = 100;

/** What an agent printed cannot be ACP. */
export class GarbageError extends Error {}

export interface Reader {
  /** Nothing more is read until this resolves. */
  onMessage(): Promise<void>;
  onStray(text: string): void;
}

/**
 * A program's standard streams as ACP messages. The SDK's `ndJsonStream` drops what is not JSON and
 * reads without back-pressure, while we must report the one and must not buffer without bound.
 */
export function messageStream({ stdin, stdout }: Program, reader: Reader): Stream {
  const writer = stdin.getWriter();
  const messages = messagesOf(stdout, reader);
  return {
    writable: new WritableStream({
      write: (message) => writer.write(Buffer.from(`${JSON.stringify(message)}\n`)),
    }),
    readable: new ReadableStream(
      {
        async pull(controller) {
          const next = await messages.next();
          if (next.done) controller.close();
          else controller.enqueue(next.value);
        },
      },
      { highWaterMark: 0 },
    ),
  };
}

async function* messagesOf(bytes: AsyncIterable<Uint8Array>, reader: Reader) {
  let strays = 0;
  for await (const line of linesOf(bytes, reader)) {
    const message = parse(line);
    if (isMessage(message)) {
      strays = 0;
      await reader.onMessage();
      yield message;
      continue;
    }
    reader.onStray(`${line}\n`);
    if (++strays >= MAX_STRAY_LINES)
      throw new GarbageError(`printed ${strays} lines that are not ACP`);
  }
}

async function* linesOf(bytes: AsyncIterable<Uint8Array>, reader: Reader) {
  let pieces: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of bytes) {
    for (let start = 0; start < chunk.length; ) {
      const end = chunk.indexOf(0x0a, start);
      const piece = chunk.subarray(start, end < 0 ? undefined : end);
      pieces.push(piece);
      length += piece.length;
      if (length > MAX_LINE_MIB * 1024 * 1024) {
        reader.onStray(Buffer.concat(pieces).toString());
        throw new GarbageError(`printed a line of more than ${MAX_LINE_MIB} MiB`);
      }
      if (end < 0) break;
      yield Buffer.concat(pieces).toString();
      [pieces, length, start] = [[], 0, end + 1];
    }
  }
  if (length > 0) yield Buffer.concat(pieces).toString();
}

function parse(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

/** The SDK checks the rest. */
const isMessage = (value: unknown): value is AnyMessage => fieldOf(value, "jsonrpc") === "2.0";
