import { randomBytes } from "node:crypto";
import type { Chunk, StreamName } from "./shell.js";
import { within } from "./waiting.js";

/** Not a byte of UTF-8, so text is never held back as the possible start of a trailer. */
const LEAD = 0xff;
const HOLD_MS = 1000;
/** A status in 3 digits, and a pid in 10. */
const FIELD_BYTES = 13;

/** For `printf`, with a token, a status and a pid. */
export const TRAILER_FORMAT = String.raw`\377%s%03d%010d`;

export const newToken = () => randomBytes(16).toString("hex");

export interface Trailer {
  readonly status: number;
  readonly pid: number;
}

/**
 * Passes on each stream up to its trailer. Resolves to that once both have had it, or to undefined
 * if the output ends first. It leaves `output` open.
 */
export async function readToTrailer(
  output: AsyncIterator<Chunk, void>,
  token: string,
  give: (stream: StreamName, bytes: Buffer) => void | Promise<void>,
): Promise<Trailer | undefined> {
  const marker = Buffer.concat([Buffer.of(LEAD), Buffer.from(token)]);
  const scanners = { stdout: new Scanner(marker), stderr: new Scanner(marker) };
  const { stdout, stderr } = scanners;
  const pass = (stream: StreamName, bytes: Buffer) => bytes.length > 0 && give(stream, bytes);
  const flush = async () => {
    await pass("stdout", stdout.flush());
    await pass("stderr", stderr.flush());
  };
  while (!(stdout.trailer && stderr.trailer)) {
    const next = output.next();
    // A trailer is one write, so its rest follows at once. A program may be waiting for an answer.
    if ((stdout.isHolding || stderr.isHolding) && !(await within(HOLD_MS, next))) await flush();
    const { done, value } = await next;
    if (done) return flush().then(() => undefined);
    await pass(value.stream, scanners[value.stream].scan(value.bytes));
  }
  return stdout.trailer;
}

class Scanner {
  trailer: Trailer | undefined;
  readonly #marker: Buffer;
  /** The end of the stream so far, where that could be the start of the trailer. */
  #tail: Buffer = Buffer.alloc(0);
  /** How much of the tail has been passed on. */
  #flushed = 0;

  constructor(marker: Buffer) {
    this.#marker = marker;
  }

  get isHolding(): boolean {
    return this.#tail.length > this.#flushed;
  }

  /** Returns the bytes that are now known to come before the trailer. */
  scan(received: Buffer): Buffer {
    if (this.trailer) return Buffer.alloc(0);
    const bytes = this.#tail.length > 0 ? Buffer.concat([this.#tail, received]) : received;
    const start = this.#startIn(bytes);
    const before = bytes.subarray(Math.min(this.#flushed, start), start);
    const fields = bytes.subarray(start + this.#marker.length).toString("latin1", 0, FIELD_BYTES);
    if (fields.length === FIELD_BYTES) {
      this.trailer = { status: Number(fields.slice(0, 3)), pid: Number(fields.slice(3)) };
    }
    this.#tail = bytes.subarray(this.trailer ? bytes.length : start);
    if (start > 0) this.#flushed = 0;
    return before;
  }

  flush(): Buffer {
    const held = this.#tail.subarray(this.#flushed);
    this.#flushed = this.#tail.length;
    return held;
  }

  #startIn(bytes: Buffer): number {
    const whole = bytes.indexOf(this.#marker);
    if (whole >= 0) return whole;
    const last = bytes.lastIndexOf(LEAD);
    const couldBe =
      last >= 0 && bytes.subarray(last).equals(this.#marker.subarray(0, bytes.length - last));
    return couldBe ? last : bytes.length;
  }
}
