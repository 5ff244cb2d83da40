import type { Readable } from "node:stream";
import { UsageError } from "../usage-error.js";

/** Reads no further ahead than it must, and loses no line to a reader that gave up waiting. */
export class LineReader {
  readonly #chunks: AsyncIterator<string>;
  readonly #maxLength: number;
  #buffer = "";
  #ended = false;
  #reading: Promise<void> | undefined;

  constructor(input: Readable, maxLength: number) {
    this.#chunks = input.setEncoding("utf8")[Symbol.asyncIterator]();
    this.#maxLength = maxLength;
  }

  /** Undefined when the input ends or `signal` aborts. */
  async next(signal?: AbortSignal): Promise<string | undefined> {
    const aborted = new Promise((resolve) => signal?.addEventListener("abort", resolve));
    while (!signal?.aborted) {
      const [line = ""] = this.#buffer.split("\n", 1);
      if (line.length > this.#maxLength) {
        throw new UsageError(`a line of input is longer than ${this.#maxLength} characters`);
      }
      if (line.length < this.#buffer.length || (this.#ended && line !== "")) {
        this.#buffer = this.#buffer.slice(line.length + 1);
        return line.replace(/\r$/, "");
      }
      if (this.#ended) break;
      this.#reading ??= this.#read();
      await Promise.race([this.#reading, aborted]);
    }
    return undefined;
  }

  async #read(): Promise<void> {
    const { done, value } = await this.#chunks.next();
    if (done) this.#ended = true;
    else this.#buffer += value;
    this.#reading = undefined;
  }
}
