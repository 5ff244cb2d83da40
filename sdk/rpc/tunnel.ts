import { Duplex, PassThrough, Readable } from "node:stream";
import { GestaltError, messageOf } from "../errors.js";

/** After the far side has closed, this much may be written in vain before writing fails. */
const MAX_UNSENT_BYTES = 16 * 1024 * 1024;

/** The bytes that one side of a tunnel sends. */
type Chunks = AsyncIterable<{ readonly data: Uint8Array }>;

/**
 * The calling side of a bidirectional stream of bytes, as a socket. `open` is given what is written,
 * and a signal that aborts when the socket is destroyed.
 *
 * Ending the socket leaves the far side free to answer. The far side's end is the end of the call: what
 * is written after it is dropped, so that a writer who is not done can still read the answer.
 */
export function openTunnel(open: (written: Chunks, signal: AbortSignal) => Chunks): Duplex {
  const stop = new AbortController();
  const writable = new PassThrough().on("error", () => {});
  const readable = Readable.from(bytesOf(open(chunksOf(writable), stop.signal)), {
    objectMode: false,
  });
  let unsent = 0;
  let writing: ((error?: Error) => void) | undefined;
  const wrote = (error?: Error) => {
    const done = writing;
    writing = undefined;
    done?.(error);
  };
  const socket = new Duplex({
    read: () => void readable.resume(),
    write(bytes: Buffer, _encoding, done) {
      writing = done;
      if (!readable.readableEnded && !writable.destroyed)
        return void writable.write(bytes, () => wrote());
      unsent += bytes.length;
      wrote(unsent > MAX_UNSENT_BYTES ? closed("the far side has ended") : undefined);
    },
    final(done) {
      writable.end();
      done();
    },
    destroy(error, done) {
      stop.abort();
      writable.destroy();
      readable.destroy();
      done(error);
    },
  });
  readable
    .on("data", (bytes) => socket.push(bytes) || readable.pause())
    .on("end", () => {
      socket.push(null);
      writable.destroy();
      wrote();
    })
    .on("error", (error) => socket.destroy(error));
  return socket;
}

/** The serving side: joins a call's requests and responses to a socket, and ends it with the call. */
export async function* serveTunnel(socket: Duplex, requests: Chunks, signal: AbortSignal): Chunks {
  const destroy = () => socket.destroy();
  signal.addEventListener("abort", destroy);
  const incoming = Readable.from(bytesOf(requests), { objectMode: false });
  incoming.on("error", destroy).pipe(socket.on("error", () => {}));
  try {
    signal.throwIfAborted();
    yield* chunksOf(socket);
  } catch (error) {
    signal.throwIfAborted();
    throw error instanceof GestaltError ? error : closed(messageOf(error));
  } finally {
    signal.removeEventListener("abort", destroy);
    incoming.destroy();
    destroy();
  }
}

const closed = (why: string) => new GestaltError("unavailable", `the connection closed: ${why}`);

async function* chunksOf(source: AsyncIterable<Uint8Array>): Chunks {
  for await (const data of source) yield { data };
}

async function* bytesOf(chunks: Chunks): AsyncIterable<Uint8Array> {
  for await (const { data } of chunks) if (data.length > 0) yield data;
}
