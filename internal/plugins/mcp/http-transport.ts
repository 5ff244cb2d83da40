import {
  type FetchLike,
  type JSONRPCMessage,
  StreamableHTTPClientTransport,
} from "@modelcontextprotocol/client";

const NOTIFICATION_TIMEOUT_MS = 10_000;

type SendOptions = Parameters<StreamableHTTPClientTransport["send"]>[1];

/** A reply's event stream ended before its answer. The cause says why, if it broke. */
export class StreamEnded extends Error {}

/**
 * The SDK's transport leaves a request waiting for its timeout when its stream ends unanswered, and,
 * before the 2026 protocol, leaves the stream of a canceled request open. This one does neither.
 */
export class HttpTransport extends StreamableHTTPClientTransport {
  readonly #unanswered = new Map<unknown, AbortController>();
  #lastError: Error | undefined;

  constructor(url: URL, fetch: FetchLike) {
    super(url, {
      // Nothing that a server sends unasked is used, and each such stream would hold a connection.
      fetch: async (target, init) =>
        init?.method === "GET" && !new Headers(init.headers).has("last-event-id")
          ? new Response(null, { status: 405 })
          : fetch(target, init),
    });
    // The client calls these before its own.
    this.onmessage = (message) => {
      if (!("method" in message)) this.#unanswered.delete(message.id);
    };
    this.onerror = (error) => {
      this.#lastError = error;
      queueMicrotask(() => {
        this.#lastError = undefined;
      });
    };
  }

  /** For a request, it settles only to fail it. */
  override send(message: JSONRPCMessage, options?: SendOptions): Promise<void> {
    if (!("method" in message && "id" in message)) {
      if ("method" in message && message.method === "notifications/cancelled")
        this.#abandon(message.params?.requestId);
      return super.send(message, { requestSignal: AbortSignal.timeout(NOTIFICATION_TIMEOUT_MS) });
    }
    const { id } = message;
    const stop = new AbortController();
    this.#unanswered.set(id, stop);
    options?.requestSignal?.addEventListener("abort", () => this.#abandon(id));
    return new Promise((_resolve, reject) => {
      const fail = (error: unknown) => {
        if (this.#unanswered.delete(id)) reject(error);
      };
      const onRequestStreamEnd = () => {
        if (this.#unanswered.has(id)) fail(new StreamEnded("", { cause: this.#lastError?.cause }));
      };
      super
        .send(message, { ...options, requestSignal: stop.signal, onRequestStreamEnd })
        .catch(fail);
    });
  }

  #abandon(id: unknown): void {
    this.#unanswered.get(id)?.abort();
    this.#unanswered.delete(id);
  }
}
