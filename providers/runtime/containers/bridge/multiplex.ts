import { Duplex, pipeline, type Writable } from "node:stream";
import { GestaltError } from "gestaltd/sdk";
import { within } from "../waiting.js";
import { type Bridge, nothingListens, type OpenEgress, tooManyConnections } from "./bridge.js";

/**
 * A frame is a type in 1 byte, a connection and a length in 4 each, and a payload. Connections that
 * we open are odd. `OPEN` carries a port when we send it, and is answered with `ACK` or `CLOSE`. Each
 * `DATA` waits for the `ACK` of the one before, so a slow connection holds up no other. `END` ends
 * one direction, and `CLOSE` both.
 */
const [OPEN, DATA, ACK, END, CLOSE] = [0, 1, 2, 3, 4] as const;
const HEADER_BYTES = 9;
const MAX_PAYLOAD_BYTES = 65_536;
/** In each direction. */
const MAX_CONNECTIONS = 256;
/** More than an honest peer can leave unread. */
const MAX_UNREAD_BYTES = 3 * MAX_CONNECTIONS * MAX_PAYLOAD_BYTES;
const MAX_UNREAD_FRAMES = 32 * MAX_CONNECTIONS;
const CONNECT_TIMEOUT_MS = 15_000;

type Send = (type: number, payload?: Uint8Array) => void;

/** Talks to one of programs.ts. The sandbox can take that over, so a breach of the rules ends it. */
export class MultiplexBridge implements Bridge {
  readonly ended: Promise<void>;
  readonly #input: Writable;
  readonly #openEgress: OpenEgress;
  readonly #dialled = new Map<number, Connection>();
  readonly #accepted = new Map<number, Connection>();
  #nextId = 1;
  #unreadFrames = 0;

  constructor(input: Writable, output: AsyncIterable<Buffer>, openEgress: OpenEgress) {
    this.#input = input;
    this.#openEgress = openEgress;
    this.ended = this.#listen(output)
      .catch(() => {})
      .then(() => this.close());
  }

  get isAlive(): boolean {
    return !this.#input.destroyed;
  }

  async connect(port: number): Promise<Duplex> {
    if (this.#dialled.size >= MAX_CONNECTIONS) throw tooManyConnections(MAX_CONNECTIONS);
    const connection = this.#add(this.#nextId);
    this.#nextId = (this.#nextId + 2) % 2 ** 32;
    const opening = connection.ask(OPEN, Buffer.from(`${port}`));
    if (this.isAlive && (await within(CONNECT_TIMEOUT_MS, opening))) return connection;
    connection.destroy();
    throw nothingListens(port);
  }

  close(): void {
    this.#input.destroy();
    for (const connection of [...this.#dialled.values(), ...this.#accepted.values()]) {
      connection.receive(CLOSE, Buffer.alloc(0));
    }
  }

  async #listen(output: AsyncIterable<Buffer>): Promise<void> {
    let rest: Buffer = Buffer.alloc(0);
    for await (const bytes of output) {
      rest = Buffer.concat([rest, bytes]);
      while (rest.length >= HEADER_BYTES) {
        const end = HEADER_BYTES + rest.readUInt32BE(5);
        if (end > HEADER_BYTES + MAX_PAYLOAD_BYTES) throw new Error("a frame is too long");
        if (rest.length < end) break;
        this.#receive(rest.readUInt8(0), rest.readUInt32BE(1), rest.subarray(HEADER_BYTES, end));
        rest = rest.subarray(end);
      }
    }
  }

  #receive(type: number, id: number, payload: Buffer): void {
    const table = this.#tableOf(id);
    if (type !== OPEN) {
      table.get(id)?.receive(type, payload);
    } else if (table !== this.#accepted || table.has(id) || !this.#openEgress) {
      throw new Error("a connection is not allowed");
    } else if (table.size >= MAX_CONNECTIONS) {
      this.#send(id, CLOSE);
    } else {
      const connection = this.#add(id);
      pipeline(connection, this.#openEgress(), connection, () => {});
    }
  }

  #add(id: number): Connection {
    const table = this.#tableOf(id);
    const connection = new Connection((type, payload) => this.#send(id, type, payload));
    table.set(id, connection);
    return connection.on("error", () => {}).once("close", () => table.delete(id));
  }

  #tableOf(id: number): Map<number, Connection> {
    return id % 2 === 1 ? this.#dialled : this.#accepted;
  }

  #send(id: number, type: number, payload: Uint8Array = Buffer.alloc(0)): void {
    const input = this.#input;
    if (input.writableLength > MAX_UNREAD_BYTES || this.#unreadFrames > MAX_UNREAD_FRAMES) {
      input.destroy();
    }
    if (input.destroyed) return;
    const header = Buffer.alloc(HEADER_BYTES);
    header.writeUInt8(type, 0);
    header.writeUInt32BE(id, 1);
    header.writeUInt32BE(payload.length, 5);
    this.#unreadFrames++;
    input.write(Buffer.concat([header, payload]), () => this.#unreadFrames--);
  }
}

class Connection extends Duplex {
  readonly #send: Send;
  #onAnswer: ((isAck: boolean) => void) | undefined;
  #owesAck = false;
  #hasEnded = false;
  #isClosed = false;

  constructor(send: Send) {
    super();
    this.#send = send;
  }

  /** Resolves to whether the frame was acknowledged. */
  async ask(type: number, payload: Uint8Array): Promise<boolean> {
    if (this.#isClosed) return false;
    return new Promise((resolve) => {
      this.#onAnswer = resolve;
      this.#send(type, payload);
    });
  }

  receive(type: number, payload: Buffer): void {
    if (type === DATA && !this.#owesAck && !this.#hasEnded) {
      this.#owesAck = true;
      this.push(payload);
    } else if (type === ACK) {
      this.#onAnswer?.(true);
    } else if (type === END) {
      this.#hasEnded = true;
      this.push(null);
    } else if (type === CLOSE) {
      this.#isClosed = true;
      this.#onAnswer?.(false);
      // What has arrived is still to be read.
      const error = new GestaltError("unavailable", "the sandbox closed the connection");
      if (this.#hasEnded && !this.readableEnded) this.once("end", () => this.destroy());
      else this.destroy(this.#hasEnded ? undefined : error);
    } else {
      throw new Error("a frame is out of turn");
    }
  }

  override _read(): void {
    if (!this.#owesAck) return;
    this.#owesAck = false;
    this.#send(ACK);
  }

  override async _write(bytes: Buffer, _encoding: string, done: () => void): Promise<void> {
    for (let at = 0; at < bytes.length; at += MAX_PAYLOAD_BYTES) {
      if (!(await this.ask(DATA, bytes.subarray(at, at + MAX_PAYLOAD_BYTES)))) return;
    }
    done();
  }

  override _final(done: () => void): void {
    this.#send(END);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (!this.#isClosed) this.#send(CLOSE);
    this.#isClosed = true;
    done(error);
  }
}
