import { PassThrough } from "node:stream";
import { GestaltError } from "../errors.js";

/** The client's end of a stream on which each request has one response, in order. */
export class Exchange<Request extends object, Response> {
  readonly #requests = new PassThrough({ objectMode: true });
  readonly #responses: AsyncIterator<Response>;
  readonly #subject: string;
  #failure: unknown;

  constructor(
    subject: string,
    open: (requests: AsyncIterable<Request>) => AsyncIterable<Response>,
  ) {
    this.#subject = subject;
    this.#responses = open(this.#requests)[Symbol.asyncIterator]();
  }

  async send(request: Request): Promise<Response> {
    if (this.#requests.writable) {
      this.#requests.write(request);
      try {
        const response = await this.#responses.next();
        if (!response.done) return response.value;
      } catch (error) {
        this.#failure ??= error;
      }
      this.close();
    }
    throw this.#failure ?? new GestaltError("failed_precondition", `the ${this.#subject} is over`);
  }

  close(): void {
    if (this.#requests.writable) this.#requests.end();
    // Whatever fails while the call winds down has nobody left to tell.
    this.#responses.return?.().catch(() => {});
  }
}
