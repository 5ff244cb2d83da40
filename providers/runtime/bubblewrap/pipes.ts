import { constants, openSync, readSync, rmSync } from "node:fs";
import { Socket } from "node:net";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { GestaltError } from "gestaltd/sdk";
import { attempt, runProgram } from "./programs.js";

const BATCH = 12;
const MAX_OPEN = 1024;
/** The most that a pipe can be made to hold without privileges. */
const MAX_PIPE_BYTES = 1024 * 1024;
const READ_BYTES = 64 * 1024;
/** Keeps a process that never stops writing to nobody from costing us a core. */
const DISCARD_PAUSE_MS = 20;

/** The named pipes of one sandbox. It sees their folder read-only, so a name stays what we made it. */
export class Pipes {
  readonly #folder: string;
  readonly #mkfifo: string;
  readonly #spare: string[] = [];
  readonly #outlets = new Set<Outlet>();
  #made = 0;

  constructor(folder: string, mkfifo: string) {
    this.#folder = folder;
    this.#mkfifo = mkfifo;
  }

  /** Makes sure that one more command can have its pipes. */
  async stock(): Promise<void> {
    if (this.#outlets.size >= MAX_OPEN) {
      throw new GestaltError(
        "resource_exhausted",
        "too many commands are running in the sandbox; end some, or suspend it",
      );
    }
    if (this.#spare.length >= 4) return;
    const names = Array.from({ length: BATCH }, () => `${this.#made++}`);
    await runProgram(this.#mkfifo, ["-m", "666", ...names.map((name) => join(this.#folder, name))]);
    this.#spare.push(...names);
  }

  /** A pipe from the sandbox. It is used again once its last writer has gone. */
  outlet(): Outlet {
    const { name, fd } = this.#open(constants.O_RDONLY);
    const outlet = new Outlet(name, fd, (ended) => {
      this.#outlets.delete(outlet);
      if (ended) this.#spare.push(name);
      else this.#remove(name);
    });
    this.#outlets.add(outlet);
    return outlet;
  }

  /** A pipe to the sandbox. It is used once, since we cannot tell when its readers have gone. */
  inlet(): { name: string; socket: Socket } {
    const { name, fd } = this.#open(constants.O_RDWR);
    const socket = new Socket({ fd, readable: false, writable: true });
    return { name, socket: socket.on("error", () => {}).once("close", () => this.#remove(name)) };
  }

  /** For when the sandbox has no process left. */
  close(): void {
    for (const outlet of this.#outlets) outlet.finish();
    attempt(() => rmSync(this.#folder, { recursive: true, force: true }));
  }

  #open(flags: number): { name: string; fd: number } {
    const name = this.#spare.pop();
    if (name === undefined) throw new Error("no pipe is in stock");
    return { name, fd: openSync(join(this.#folder, name), flags | constants.O_NONBLOCK) };
  }

  #remove(name: string): void {
    attempt(() => rmSync(join(this.#folder, name)));
  }
}

export class Outlet {
  readonly name: string;
  readonly #fd: number;
  readonly #socket: Socket;
  #finished = false;
  #wake = () => {};

  constructor(name: string, fd: number, onClose: (ended: boolean) => void) {
    this.name = name;
    this.#fd = fd;
    this.#socket = new Socket({ fd, readable: true, writable: false })
      .on("error", () => {})
      .on("readable", () => this.#wake())
      .once("close", () => {
        onClose(this.#socket.readableEnded);
        this.#wake();
      });
  }

  /** What is written until `finish`. Whatever comes later is dropped, so its writer lives on. */
  async *chunks(): AsyncGenerator<Buffer, void> {
    try {
      while (!this.#finished && !this.#socket.destroyed) {
        const bytes: Buffer | null = this.#socket.read();
        if (bytes) yield bytes;
        else await this.#change();
      }
      yield* this.#waiting();
    } finally {
      void this.#discard();
    }
  }

  finish(): void {
    this.#finished = true;
    this.#wake();
  }

  /** For a pipe that may never get a writer, and so never end. */
  destroy(): void {
    this.#socket.destroy();
  }

  /** Takes all that has been written by now, in one step, so that the socket cannot read in between. */
  #waiting(): Buffer[] {
    if (this.#socket.destroyed) return [];
    const buffered: Buffer | null = this.#socket.read();
    const chunks = buffered ? [buffered] : [];
    const buffer = Buffer.allocUnsafe(READ_BYTES);
    for (let total = 0; total < MAX_PIPE_BYTES; ) {
      const size = attempt(() => readSync(this.#fd, buffer));
      if (!size) break;
      chunks.push(Buffer.from(buffer.subarray(0, size)));
      total += size;
    }
    return chunks;
  }

  async #discard(): Promise<void> {
    while (!this.#socket.destroyed) {
      await (this.#socket.read() ? delay(DISCARD_PAUSE_MS) : this.#change());
    }
  }

  #change(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }
}
