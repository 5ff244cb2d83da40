import { METHODS } from "node:http";
import type { Duplex } from "node:stream";

const MAX_BYTES = 32 * 1024;
/** Each piece has the whole looked at again. */
const MAX_PIECES = 128;
const TLS_HANDSHAKE = 22;
const CLIENT_HELLO = 1;
const SERVER_NAME = 0;

/** What a client speaks in a tunnel, as far as its first bytes tell. */
export type Opening =
  | { readonly protocol: "tls"; readonly serverNames: readonly string[] }
  | { readonly protocol: "http" | "other" | "malformed" };

/** Looks at the first bytes, puts them back, and leaves the stream paused. */
export function readOpening(client: Duplex): Promise<Opening | undefined> {
  if (client.readableEnded || client.destroyed) return Promise.resolve(undefined);
  return new Promise((resolve) => {
    const pieces: Buffer[] = [];
    const finish = (opening?: Opening) => {
      client.off("data", onData).off("end", onEnd).off("close", onEnd);
      resolve(opening);
    };
    const onEnd = () => finish(pieces.length > 0 ? { protocol: "malformed" } : undefined);
    const onData = (piece: Buffer) => {
      pieces.push(piece);
      const bytes = Buffer.concat(pieces);
      const opening = openingOf(bytes);
      if (!opening && bytes.length < MAX_BYTES && pieces.length < MAX_PIECES) return;
      finish(opening ?? { protocol: "malformed" });
      client.pause().unshift(bytes);
    };
    client.on("data", onData).on("end", onEnd).on("close", onEnd).resume();
  });
}

/** Undefined while more bytes are needed. */
export function openingOf(bytes: Buffer): Opening | undefined {
  if (bytes[0] === TLS_HANDSHAKE && (bytes[1] ?? 3) === 3) return helloOf(bytes);
  // Web servers pass over empty lines before a request.
  const text = bytes.toString("latin1", 0, MAX_BYTES).replace(/^[\r\n]+/, "");
  const lineEnd = text.indexOf("\n");
  if (lineEnd >= 0)
    return { protocol: /\sHTTP\/1/i.test(text.slice(0, lineEnd)) ? "http" : "other" };
  const mayBeRequest = METHODS.some((one) => one.startsWith(text) || text.startsWith(`${one} `));
  return mayBeRequest ? undefined : { protocol: "other" };
}

/** A ClientHello may be cut into any number of records (RFC 8446, 5.1). */
function helloOf(bytes: Buffer): Opening | undefined {
  const records = new Reader(bytes);
  const fragments: Buffer[] = [];
  try {
    while (records.hasMore && records.number(1) === TLS_HANDSHAKE) {
      records.take(2);
      fragments.push(records.vector(2).rest);
    }
  } catch {
    // The last record has not all arrived.
  }
  const message = Buffer.concat(fragments);
  if (message.length < 4 || message.length < 4 + message.readUIntBE(1, 3)) return undefined;
  try {
    const handshake = new Reader(message);
    if (handshake.number(1) !== CLIENT_HELLO) return { protocol: "malformed" };
    return { protocol: "tls", serverNames: serverNamesOf(handshake.vector(3)) };
  } catch {
    return { protocol: "malformed" };
  }
}

/** Every name, since servers differ in which of several they heed (RFC 8446, 4.1.2; RFC 6066, 3). */
function serverNamesOf(hello: Reader): string[] {
  // The version and the random bytes; then the session, the ciphers and the compressions.
  hello.take(34);
  for (const lengthBytes of [1, 2, 1]) hello.vector(lengthBytes);
  const names: string[] = [];
  for (const extensions = hello.hasMore ? hello.vector(2) : hello; extensions.hasMore; ) {
    const [type, data] = [extensions.number(2), extensions.vector(2)];
    if (type !== SERVER_NAME) continue;
    for (const list = data.vector(2); list.hasMore; ) {
      list.take(1);
      names.push(list.vector(2).rest.toString("latin1"));
    }
  }
  return names;
}

/** Throws where the bytes run out. */
class Reader {
  constructor(public rest: Buffer) {}

  get hasMore(): boolean {
    return this.rest.length > 0;
  }

  take(length: number): Buffer {
    if (length > this.rest.length) throw new RangeError("too few bytes");
    const taken = this.rest.subarray(0, length);
    this.rest = this.rest.subarray(length);
    return taken;
  }

  number(length: number): number {
    return this.take(length).readUIntBE(0, length);
  }

  vector(lengthBytes: number): Reader {
    return new Reader(this.take(this.number(lengthBytes)));
  }
}
