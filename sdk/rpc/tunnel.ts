import { Duplex, PassThrough, Readable } from "node:stream";

/** The bytes that one side of a tunnel sends. */
type Chunks = AsyncIterable<{ readonly data: Uint8Array }>;

/**
 * The calling side of a bidirectional stream of bytes, as a socket. `open` is given what is written,
 * and a signal that aborts when the socket is destroyed. Each direction ends by itself.
 */
export function openTunnel(open: (written: Chunks, signal: AbortSignal) => Chunks): Duplex {
  const stop = new AbortController();
  const writable = new PassThrough();
  const readable = Readable.from(bytesOf(open(chunksOf(writable), stop.signal)), {
    objectMode: false,
  });
  const socket = new Duplex({
    read: () => void readable.resume(),
    write: (bytes, _encoding, done) => void writable.write(bytes, done),
    final: (done) => void writable.end(done),
    destroy(error, done) {
      stop.abort();
      writable.destroy();
      readable.destroy();
      done(error);
    },
  });
  writable.on("error", () => {});
  readable
    .on("data", (bytes) => socket.push(bytes) || readable.pause())
    .on("end", () => socket.push(null))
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
  } finally {
    signal.removeEventListener("abort", destroy);
    incoming.destroy();
    destroy();
  }
}

async function* chunksOf(source: AsyncIterable<Uint8Array>): Chunks {
  for await (const data of source) yield { data };
}

async function* bytesOf(chunks: Chunks): AsyncIterable<Uint8Array> {
  for await (const { data } of chunks) if (data.length > 0) yield data;
}
