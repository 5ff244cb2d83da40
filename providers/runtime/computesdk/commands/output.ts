import type { Position } from "./scripts.js";

const CODE_LENGTH = 3;

/** One stream of a job: how far it has been read, and where the command's part of it ends. */
export class Output implements Position {
  segment = 0;
  offset = 0;
  /** Set once the stream's mark has come. */
  exitCode: number | undefined;
  readonly #mark: Buffer;
  /** What may be the start of the mark. */
  #held: Buffer = Buffer.alloc(0);

  constructor(mark: string) {
    this.#mark = Buffer.from(mark);
  }

  /** Takes what a poll gave, and returns the part that is the command's output. */
  take(bytes: Buffer, endsSegment: boolean): Buffer {
    this.offset = endsSegment ? 0 : this.offset + bytes.length;
    if (endsSegment) this.segment++;
    if (this.exitCode !== undefined) return Buffer.alloc(0);
    const all = Buffer.concat([this.#held, bytes]);
    const at = all.indexOf(this.#mark);
    const end = at < 0 ? this.#startOfPartialMark(all) : at;
    this.#held = all.subarray(end);
    const code = this.#held.subarray(this.#mark.length, this.#mark.length + CODE_LENGTH);
    if (code.length === CODE_LENGTH) this.exitCode = Number(code.toString());
    return all.subarray(0, end);
  }

  #startOfPartialMark(all: Buffer): number {
    for (let at = Math.max(0, all.length - this.#mark.length); at < all.length; at++)
      if (all.subarray(at).equals(this.#mark.subarray(0, all.length - at))) return at;
    return all.length;
  }
}
