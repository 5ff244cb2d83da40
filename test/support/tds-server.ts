import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { Duplex } from "node:stream";
import { createSecureContext, TLSSocket } from "node:tls";

export type Cell = number | Buffer | null;
/** Bytes of a bounded type come as `bounded`, since SQL Server compares those and not the others. */
export type Argument = string | bigint | Buffer | { readonly bounded: Buffer };

export class SqlError extends Error {
  readonly number: number;

  constructor(number: number, message: string) {
    super(message);
    this.number = number;
  }
}

export interface TdsSession {
  /** A batch has no `parameters`. */
  run(sql: string, parameters?: ReadonlyMap<string, Argument>): Cell[][];
  close(): void;
}

export interface TdsOptions {
  /** Returns a session or the port to redirect to. May throw an `AggregateError` of `SqlError`s. */
  logIn(login: { user: string; password: string; database: string }): TdsSession | number;
  /** Without it, the server declines to encrypt. */
  readonly tls?: { readonly cert: Buffer; readonly key: Buffer };
}

const [BATCH, RPC, REPLY, LOGIN, PRELOGIN, TLS_HELLO] = [1, 3, 4, 16, 18, 22];
const [ENCRYPT_ON, ENCRYPT_NOT_SUPPORTED] = [1, 2];
const [INTN, VARBINARY, NVARCHAR] = [0x26, 0xa5, 0xe7];
const MAX_BODY_BYTES = 4096 - 8;

/** As much of Microsoft's [MS-TDS] as `relationaldb` uses, on loopback. */
export async function tdsServer(options: TdsOptions) {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket.on("error", () => {}));
    serve(socket, options);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const close = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  return { port: (server.address() as AddressInfo).port, close };
}

function serve(socket: Socket, { logIn, tls }: TdsOptions): void {
  let session: TdsSession | undefined;
  let secure: { wire: Duplex; clear: TLSSocket } | undefined;
  /** Before TDS 8.0, the TLS handshake travels in prelogin packets. */
  let isWrapped = false;
  socket.on("close", () => session?.close());

  const startTls = () => {
    const wire = new Duplex({
      read() {},
      write(bytes, _, done) {
        socket.write(isWrapped ? packets(PRELOGIN, bytes) : bytes);
        done();
      },
    });
    const secureContext = createSecureContext(tls);
    const clear = new TLSSocket(wire, { isServer: true, secureContext });
    clear.on("error", () => socket.destroy()).on("data", messages(answer));
    return { wire, clear };
  };

  const reply = (type: number, body: Buffer): Buffer => {
    if (type === PRELOGIN) {
      const mode = tls && optionOf(body, 1) === ENCRYPT_ON ? ENCRYPT_ON : ENCRYPT_NOT_SUPPORTED;
      return Buffer.of(0, 0, 11, 0, 6, 1, 0, 17, 0, 1, 255, 16, 0, 0, 0, 0, 0, mode);
    }
    if (type === LOGIN) {
      const outcome = logIn(loginOf(body));
      const ack = token(0xad, Buffer.of(1, 0x74, 0, 0, 4, 0, 16, 0, 0, 0));
      if (typeof outcome === "number") return Buffer.concat([ack, redirect(outcome), done(0)]);
      session = outcome;
      return Buffer.concat([ack, done(0)]);
    }
    if (!session || (type !== BATCH && type !== RPC)) throw new Error(`a packet of type ${type}`);
    const request = body.subarray(body.readUInt32LE());
    if (type === BATCH) return resultOf(session.run(request.toString("utf16le")));
    const parameters = parametersOf(request);
    return resultOf(session.run(String(parameters.get("statement")), parameters));
  };

  function answer(type: number, body: Buffer): void {
    let tokens: Buffer;
    try {
      tokens = reply(type, body);
    } catch (error) {
      const errors = error instanceof AggregateError ? error.errors : [error];
      tokens = Buffer.concat([...errors.map(errorToken), done(2)]);
    }
    (secure?.clear ?? socket).write(packets(REPLY, tokens));
    if (type === PRELOGIN && !secure && tokens.at(-1) === ENCRYPT_ON) {
      isWrapped = true;
      secure = startTls();
    }
  }

  const plain = messages((type, body) => (secure ? secure.wire.push(body) : answer(type, body)));
  socket.on("data", (bytes: Buffer) => {
    if (socket.bytesRead === bytes.length && bytes[0] === TLS_HELLO) secure = startTls();
    if (bytes[0] !== PRELOGIN) isWrapped = false;
    if (secure && !isWrapped) secure.wire.push(bytes);
    else plain(bytes);
  });
}

/** Joins packets, and passes on only whole messages. */
function messages(take: (type: number, body: Buffer) => void): (bytes: Buffer) => void {
  let rest = Buffer.of();
  const bodies: Buffer[] = [];
  return (bytes) => {
    rest = Buffer.concat([rest, bytes]);
    while (rest.length >= 8 && rest.length >= rest.readUInt16BE(2)) {
      const packet = rest.subarray(0, rest.readUInt16BE(2));
      rest = rest.subarray(packet.length);
      bodies.push(packet.subarray(8));
      if (packet.readUInt8(1) & 1) take(packet.readUInt8(), Buffer.concat(bodies.splice(0)));
    }
  };
}

function packets(type: number, message: Buffer): Buffer {
  const parts: Buffer[] = [];
  for (let at = 0; at < message.length; at += MAX_BODY_BYTES) {
    const body = message.subarray(at, at + MAX_BODY_BYTES);
    const isLast = at + body.length === message.length;
    const size = uint(body.length + 8, 2).reverse();
    parts.push(Buffer.of(type, Number(isLast), ...size, 0, 0, 0, 0), body);
  }
  return Buffer.concat(parts);
}

function optionOf(prelogin: Buffer, option: number): number | undefined {
  let at = 0;
  while (prelogin.readUInt8(at) !== option) at += 5;
  return prelogin[prelogin.readUInt16BE(at + 1)];
}

function loginOf(body: Buffer) {
  const field = (at: number) =>
    body.subarray(body.readUInt16LE(at)).subarray(0, 2 * body.readUInt16LE(at + 2));
  const unmasked = field(44).map((byte) => ((byte ^ 0xa5) << 4) | ((byte ^ 0xa5) >> 4));
  const text = (bytes: Uint8Array) => Buffer.from(bytes).toString("utf16le");
  return { user: text(field(40)), password: text(unmasked), database: text(field(68)) };
}

/** Those of a call of `sp_executesql`. */
function parametersOf(request: Buffer): Map<string, Argument> {
  let at = 6;
  const take = (size: number) => {
    at += size;
    return request.subarray(at - size, at);
  };
  const number = (size: number) => take(size).readUIntLE(0, size);
  const chunked = () => {
    const chunks: Buffer[] = [];
    take(8);
    for (let size = number(4); size > 0; size = number(4)) chunks.push(take(size));
    return Buffer.concat(chunks);
  };
  const value = (type: number): Argument => {
    if (type === INTN) return take(10).readBigInt64LE(2);
    const limit = number(2);
    if (type === NVARCHAR) take(5);
    const bytes = limit === 0xffff ? chunked() : take(number(2));
    if (type === NVARCHAR) return bytes.toString("utf16le");
    if (limit === 0xffff) return bytes;
    if (bytes.length > limit) throw new SqlError(8016, "A parameter has an invalid data length.");
    return { bounded: bytes };
  };
  const parameters = new Map<string, Argument>();
  while (at < request.length) {
    const name = take(2 * number(1)).toString("utf16le", 2);
    take(1);
    parameters.set(name, value(number(1)));
  }
  if (parameters.size > 2100) throw new SqlError(8003, "The request has too many parameters.");
  return parameters;
}

/** Each column is a BIGINT or a VARBINARY(MAX). */
function resultOf(rows: Cell[][]): Buffer {
  const [first] = rows;
  if (!first) return done(0);
  const parts = [Buffer.of(0x81), uint(first.length, 2)];
  for (const cell of first) {
    const type = typeof cell === "number" ? [INTN, 8] : [VARBINARY, 255, 255];
    parts.push(Buffer.of(0, 0, 0, 0, 1, 0, ...type, 0));
  }
  for (const row of rows) parts.push(Buffer.of(0xd1), ...row.flatMap(cellOf));
  return Buffer.concat([...parts, done(0)]);
}

function cellOf(cell: Cell): Buffer[] {
  if (cell === null) return [Buffer.alloc(8, 255)];
  if (typeof cell === "number") return [Buffer.of(8), uint(cell, 8)];
  const chunk = cell.length > 0 ? [uint(cell.length, 4), cell] : [];
  return [uint(cell.length, 8), ...chunk, uint(0, 4)];
}

function errorToken(error: unknown): Buffer {
  const number = error instanceof SqlError ? error.number : 102;
  const message = error instanceof Error ? error.message : String(error);
  return token(0xaa, uint(number, 4), Buffer.of(1, 16), text(message), Buffer.alloc(6));
}

function redirect(port: number): Buffer {
  const route = Buffer.concat([Buffer.of(0), uint(port, 2), text("127.0.0.1")]);
  return token(0xe3, Buffer.of(20), uint(route.length, 2), route, uint(0, 2));
}

function token(type: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  return Buffer.concat([Buffer.of(type), uint(body.length, 2), body]);
}

const done = (status: number) => Buffer.concat([Buffer.of(0xfd, status), Buffer.alloc(11)]);
const text = (words: string) =>
  Buffer.concat([uint(words.length, 2), Buffer.from(words, "utf16le")]);

function uint(value: number, size: number): Buffer {
  const bytes = Buffer.alloc(size);
  bytes.writeUIntLE(value, 0, Math.min(size, 6));
  return bytes;
}
