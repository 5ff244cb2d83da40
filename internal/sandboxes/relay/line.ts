import type { Socket } from "node:net";
import type { WebSocket } from "ws";
import { CLOSE } from "./protocol.js";

const HEARTBEAT_MS = 2000;
const MISSED_HEARTBEATS = 4;
/** Past this, those who can wait for the socket do. */
const BEHIND_BYTES = 1024 * 1024;
const MAX_UNSENT_BYTES = 64 * 1024 * 1024;
const MAX_UNSENT_MESSAGES = 65_536;
const MAX_REASON_BYTES = 123;
const FAREWELL_MS = 1000;

export interface Ending {
  /** A WebSocket's close code. */
  readonly code: number;
  readonly reason: string;
}

/** An open WebSocket with heartbeats, and a bound on what waits to be sent. */
export class Line {
  onMessage: (bytes: Uint8Array) => void = () => {};
  /** Resolves as soon as either side ends it. */
  readonly ended: Promise<Ending>;
  readonly #webSocket: WebSocket;
  #announce: (ending: Ending) => void = () => {};
  #isOpen = true;
  #unsent = 0;

  /** Any byte on `socket` is a sign of life, since a large message may keep a heartbeat waiting. */
  constructor(webSocket: WebSocket, socket: Socket, heartbeatMs = HEARTBEAT_MS) {
    this.#webSocket = webSocket;
    this.ended = new Promise((resolve) => {
      this.#announce = resolve;
    });
    let [heard, missed] = [socket.bytesRead, 0];
    const heartbeat = setInterval(() => {
      missed = socket.bytesRead === heard ? missed + 1 : 0;
      heard = socket.bytesRead;
      if (missed >= MISSED_HEARTBEATS) this.close(CLOSE.tryAgain, "the heartbeats stopped");
      else webSocket.ping();
    }, heartbeatMs);
    void this.ended.then(() => clearInterval(heartbeat));
    webSocket
      .on("message", (data, isBinary) => {
        if (!isBinary || !Buffer.isBuffer(data)) this.close(CLOSE.violation, "a message was text");
        else if (this.#isOpen) this.onMessage(data);
      })
      .on("error", ({ message }) => this.close(CLOSE.violation, message))
      .on("close", (code, reason) => {
        this.#isOpen = false;
        this.#announce({ code, reason: reason.toString() || "the other side went away" });
      });
  }

  /** Gives a promise if the socket is behind, which resolves once the bytes have left or never will. */
  send(bytes: Uint8Array): Promise<void> | undefined {
    const { bufferedAmount } = this.#webSocket;
    if (bufferedAmount > MAX_UNSENT_BYTES || this.#unsent > MAX_UNSENT_MESSAGES)
      this.close(CLOSE.tryAgain, "too much was waiting to be sent");
    if (!this.#isOpen) return undefined;
    let resume: (() => void) | undefined;
    this.#unsent++;
    this.#webSocket.send(bytes, () => {
      this.#unsent--;
      resume?.();
    });
    if (bufferedAmount < BEHIND_BYTES) return undefined;
    return new Promise((resolve) => {
      resume = resolve;
    });
  }

  close(code: number, reason: string): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.#announce({ code, reason });
    this.#webSocket.close(code, reason.replace(/[^ -~]/g, "?").slice(0, MAX_REASON_BYTES));
    setTimeout(() => this.#webSocket.terminate(), FAREWELL_MS).unref();
  }
}
