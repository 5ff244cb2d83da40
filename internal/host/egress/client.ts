import { pipeline, Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { createBrotliDecompress, createUnzip } from "node:zlib";
import type { Dispatcher } from "undici";
import { GestaltError, messageOf } from "../../../sdk/errors.js";
import type { Provenance } from "../../telemetry/index.js";
import { Route, type RouteParts } from "./route.js";
import type { Upstream, UpstreamReply, UpstreamRequest } from "./upstream.js";

/** After decompression. It leaves room for base64 in the largest message that a provider takes. */
export const MAX_REPLY_BYTES = 8 * 1024 * 1024;
const RETRY_DELAYS_MS = [100, 400];
const MAX_RETRY_AFTER_MS = 5_000;
const PASSING_STATUSES = [429, 502, 503, 504];
const WITHOUT_BODY = [204, 205, 304];
const BEFORE_SENDING =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E\w+UNREACH|UND_ERR_CONNECT_TIMEOUT)$|CERT/;

export class ReplyTooLargeError extends GestaltError {
  constructor({ host }: URL) {
    super("provider_failed", `the reply of ${host} is larger than ${MAX_REPLY_BYTES} bytes`);
  }
}

export class UpstreamClient implements Upstream {
  readonly #route: Route;

  constructor(parts: RouteParts) {
    this.#route = new Route(parts);
  }

  async send(target: string | URL, request: UpstreamRequest): Promise<UpstreamReply> {
    const { method = "GET", headers = {}, body, deadline, safe, from } = request;
    const hop = { url: new URL(target), method, headers, body };
    const stop = new AbortController();
    const abort = () => stop.abort();
    const timer = setTimeout(abort, deadline - Date.now());
    request.signal?.addEventListener("abort", abort);
    const { signal } = stop;
    let wasSent = false;
    try {
      request.signal?.throwIfAborted();
      for (let tries = 0; ; tries++) {
        let delayMs = safe ? RETRY_DELAYS_MS[tries] : undefined;
        try {
          const { url, reply } = await this.#route.follow(hop, {
            signal,
            from,
            followsRedirects: true,
            onRedirect() {
              wasSent = true;
            },
          });
          const { statusCode: status } = reply;
          const chunks = await Readable.from(bodyOf(url, method, reply)).toArray();
          const whole = { status, headers: headersOf(reply), body: Buffer.concat(chunks) };
          if (delayMs === undefined || !PASSING_STATUSES.includes(status)) return whole;
          delayMs = retryAfterMs(whole.headers["retry-after"]) ?? delayMs;
          if (delayMs > Math.min(MAX_RETRY_AFTER_MS, deadline - Date.now())) return whole;
        } catch (error) {
          if (delayMs === undefined || error instanceof GestaltError || signal.aborted) throw error;
        }
        await sleep(delayMs, undefined, { signal });
      }
    } catch (error) {
      if (request.signal?.aborted) throw new GestaltError("canceled", "the call was canceled");
      throw failureOf(error, hop.url, { isLate: signal.aborted, safe, wasSent });
    } finally {
      clearTimeout(timer);
      request.signal?.removeEventListener("abort", abort);
    }
  }

  readonly fetch = async (
    target: string | URL,
    init: RequestInit = {},
    from?: Provenance,
  ): Promise<Response> => {
    // A Request settles the media type of every kind of body, and the spelling of headers.
    const request = new Request(target, { ...init, signal: null });
    const { method } = request;
    const body = request.body ? new Uint8Array(await request.arrayBuffer()) : undefined;
    const hop = {
      url: new URL(target),
      method,
      headers: Object.fromEntries(request.headers),
      body,
    };
    const signal = init.signal ?? undefined;
    try {
      const followsRedirects = request.redirect === "follow";
      const { url, reply } = await this.#route.follow(hop, { signal, from, followsRedirects });
      const { statusCode: status } = reply;
      const isEmpty = WITHOUT_BODY.includes(status) || method === "HEAD";
      if (isEmpty) await reply.body.dump();
      const stream = isEmpty ? null : streamOf(bodyOf(url, method, reply), reply.body);
      const response = new Response(stream, { status, headers: headersOf(reply) });
      return Object.defineProperty(response, "url", { value: url.href });
    } catch (error) {
      throw signal?.aborted
        ? signal.reason
        : failureOf(error, hop.url, { isLate: false, safe: true });
    }
  };

  close(): Promise<void> {
    return this.#route.close();
  }
}

async function* bodyOf(url: URL, method: string, reply: Dispatcher.ResponseData) {
  const encoding = String(reply.headers["content-encoding"]).toLowerCase();
  const isEncoded = method !== "HEAD" && !WITHOUT_BODY.includes(reply.statusCode);
  const decoder = /^(x-)?gzip$|^deflate$/.test(encoding)
    ? createUnzip
    : encoding === "br" && createBrotliDecompress;
  const source: AsyncIterable<Buffer> =
    isEncoded && decoder ? pipeline(reply.body, decoder(), () => {}) : reply.body;
  let bytes = 0;
  for await (const chunk of source) {
    bytes += chunk.length;
    if (bytes > MAX_REPLY_BYTES) {
      throw new ReplyTooLargeError(url);
    }
    yield chunk;
  }
}

function streamOf(chunks: AsyncGenerator<Buffer>, source: Readable): ReadableStream<Uint8Array> {
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: () => void source.on("error", () => {}).destroy(),
  });
}

function headersOf({ headers }: Dispatcher.ResponseData): Record<string, string> {
  const kept = Object.entries(headers).filter(([name]) => name !== "content-encoding");
  return Object.fromEntries(kept.map(([name, value]) => [name, [value].flat().join(", ")]));
}

function retryAfterMs(header: string | undefined): number | undefined {
  if (header === undefined) return undefined;
  const ms = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return Number.isNaN(ms) ? undefined : Math.max(ms, 0);
}

/** No connection was made, so the request was certainly not sent. */
export class UnreachableError extends GestaltError {}

/** It names the host alone, since a path or a query may hold a credential. */
function failureOf(
  error: unknown,
  { host }: URL,
  { isLate, safe, wasSent }: { isLate: boolean; safe: boolean | undefined; wasSent?: boolean },
): GestaltError {
  if (error instanceof GestaltError) return error;
  const code = error instanceof Error && "code" in error ? String(error.code) : "";
  if (BEFORE_SENDING.test(code) && !wasSent)
    return new UnreachableError("provider_failed", `${host} cannot be reached: ${code}`);
  const doubt = safe ? "" : "; the outcome of the request is unknown";
  return isLate
    ? new GestaltError("deadline_exceeded", `${host} did not answer in time${doubt}`)
    : new GestaltError("provider_failed", `${host} failed: ${messageOf(error)}${doubt}`);
}
