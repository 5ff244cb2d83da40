import { write } from "node:fs";

const MAX_BUFFERED_CHARACTERS = 16 * 1024 * 1024;
/** Lines gather for this long, so that a busy daemon makes one write for many requests. */
const GATHER_MS = 5;

/**
 * Writes log lines to a file descriptor without ever blocking the daemon. When the reader stops
 * reading, lines past a bound are dropped, and a line later says how many.
 */
export class LogOutput {
  readonly #fd: number;
  readonly #lossNotice: (lines: number) => string;
  #buffered = "";
  #dropped = 0;
  #writing: Promise<void> | undefined;

  constructor(fd: number, lossNotice: (lines: number) => string) {
    this.#fd = fd;
    this.#lossNotice = lossNotice;
  }

  write(line: string): void {
    if (this.#buffered.length > MAX_BUFFERED_CHARACTERS) this.#dropped += 1;
    else this.#buffered += line;
    this.#writing ??= this.#drain();
  }

  /** Resolves when all that was written so far has left the process. */
  async flush(): Promise<void> {
    await this.#writing;
  }

  async #drain(): Promise<void> {
    do {
      await new Promise((resolve) => setTimeout(resolve, GATHER_MS));
      let bytes = Buffer.from(
        this.#buffered + (this.#dropped > 0 ? this.#lossNotice(this.#dropped) : ""),
      );
      this.#buffered = "";
      this.#dropped = 0;
      while (bytes.length > 0) bytes = bytes.subarray(await this.#writeSome(bytes));
    } while (this.#buffered);
    this.#writing = undefined;
  }

  /** How many bytes are dealt with. A closed or broken output swallows them all. */
  #writeSome(bytes: Buffer): Promise<number> {
    return new Promise((resolve) => {
      write(this.#fd, bytes, (error, written) => {
        if (error?.code === "EAGAIN") setTimeout(resolve, 1, 0);
        else resolve(error ? bytes.length : written);
      });
    });
  }
}
