import type { MessageInitShape } from "@bufbuild/protobuf";
import { Wakeup } from "../../../sdk/async/wakeup.js";
import type { GestaltError } from "../../../sdk/errors.js";
import type { RelayFrameSchema } from "../../../sdk/gen/gestalt/ext/v1/relay_pb.js";

const WINDOW = 256 * 1024;

/** The surcharge bounds how many empty messages can wait. */
export const costOf = (message: Uint8Array) => message.length + 256;

export type Frame = Exclude<MessageInitShape<typeof RelayFrameSchema>, { $typeName: string }>;

/** What a call needs of its link. */
export interface Wire {
  /** Gives a promise if the socket is behind, which resolves once the frame has left. */
  send(frame: Frame): Promise<void> | undefined;
  /** Told of each change in what waits to be read. */
  hold(cost: number): void;
}

/** One side of one call: its unread messages, and its credit for sending. */
export class Call {
  readonly id: number;
  /** The other side knows that the call is over, and need not be told. */
  isSettled = false;
  readonly #wire: Wire;
  readonly #unread: Uint8Array[] = [];
  readonly #readable = new Wakeup();
  readonly #writable = new Wakeup();
  #credit = WINDOW;
  /** What has been received and not credited, and how much of that has been read. */
  #owed = 0;
  #read = 0;
  #end: { readonly error?: GestaltError | undefined } | undefined;
  #abortion: GestaltError | undefined;

  constructor(id: number, wire: Wire) {
    this.id = id;
    this.#wire = wire;
  }

  /** False if the sender had no credit for it. */
  receive(message: Uint8Array): boolean {
    if (this.#end || this.#owed >= WINDOW) return false;
    this.#owed += costOf(message);
    this.#wire.hold(costOf(message));
    // A view would keep all that came with it in memory.
    this.#unread.push(new Uint8Array(message));
    this.#readable.wake();
    return true;
  }

  /** No more will come. The reader meets an error after the messages that came before it. */
  end(error?: GestaltError): void {
    this.#end ??= { error };
    this.#readable.wake();
  }

  grant(credit: number): void {
    this.#credit = Math.min(this.#credit + credit, WINDOW);
    this.#writable.wake();
  }

  /** Drops what is unread, and fails the reader and the writer at once. */
  abort(reason: GestaltError): void {
    this.#abortion ??= reason;
    for (const message of this.#unread.splice(0)) this.#wire.hold(-costOf(message));
    this.#readable.wake();
    this.#writable.wake();
  }

  async write(message: Uint8Array): Promise<void> {
    while (this.#credit <= 0 && !this.#abortion) await this.#writable.wait();
    if (this.#abortion) throw this.#abortion;
    this.#credit -= costOf(message);
    await this.#wire.send({ call: this.id, message });
  }

  async *messages(): AsyncGenerator<Uint8Array> {
    for (;;) {
      if (this.#abortion) throw this.#abortion;
      const message = this.#unread.shift();
      if (message) {
        this.#took(costOf(message));
        yield message;
      } else if (this.#end?.error) throw this.#end.error;
      else if (this.#end) return;
      else await this.#readable.wait();
    }
  }

  #took(cost: number): void {
    this.#wire.hold(-cost);
    this.#read += cost;
    if (this.#end || this.#read < WINDOW / 4) return;
    this.#wire.send({ call: this.id, credit: this.#read });
    this.#owed -= this.#read;
    this.#read = 0;
  }
}
