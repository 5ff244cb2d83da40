import { GestaltError } from "../errors.js";

/** The largest request or response, on either transport. */
export const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;
/** The most calls that one channel, or one multiplexed stream, keeps open. */
export const MAX_OPEN_CALLS = 16_384;

/** What a caller may attach to a call. A handler's CallContext is one too, so it can be passed on. */
export interface CallOptions {
  readonly signal?: AbortSignal | undefined;
  /** In milliseconds since the epoch. */
  readonly deadline?: number | undefined;
  /** A W3C traceparent header. */
  readonly traceparent?: string | undefined;
}

/** What a handler knows of the call that it serves. */
export interface CallContext extends CallOptions {
  /** Aborts when the caller cancels or goes away, or the deadline passes. */
  readonly signal: AbortSignal;
}

export const canceled = () => new GestaltError("canceled", "the call was canceled");
export const deadlineExceeded = () => new GestaltError("deadline_exceeded", "the deadline passed");
export const tooManyCalls = () =>
  new GestaltError("resource_exhausted", "too many calls are waiting for an answer");

/** Makes its AbortSignal on first use: one costs more than the rest of a small call. */
export class ServerCall implements CallContext {
  readonly deadline: number | undefined;
  readonly traceparent: string | undefined;
  #controller: AbortController | undefined;
  #reason: GestaltError | undefined;

  constructor(deadline: number | undefined, traceparent: string | undefined) {
    this.deadline = deadline;
    this.traceparent = traceparent;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#reason) this.#controller.abort(this.#reason);
    return this.#controller.signal;
  }

  abort(reason: GestaltError): void {
    this.#reason ??= reason;
    this.#controller?.abort(this.#reason);
  }
}
