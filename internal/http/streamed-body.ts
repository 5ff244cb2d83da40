import { once } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { PassThrough } from "node:stream";
import type { FastifyReply } from "fastify";
import { GestaltError } from "../../sdk/errors.js";

/** How long a client that was answered early may go on sending, so that it gets to read the answer. */
const LINGER_MS = 5_000;
/** Never emitted: a listener for it marks a socket, for as long as one request lasts. */
const OVERDUE = "gestalt:overdue";

/** Aborts when the reply is over: sent, or given up by the client. */
export function closeSignal(response: ServerResponse): AbortSignal {
  const closed = new AbortController();
  const { socket } = response.req;
  if (socket.destroyed) closed.abort();
  response.once("close", () => closed.abort());
  // The reply to a pipelined request is told of nothing until its turn has come.
  if (!response.socket) socket.once("close", () => closed.abort());
  return closed.signal;
}

/**
 * Frees a request from the deadline for receiving one, which Node has only for a whole server. Its
 * handler must bound it in another way.
 */
export function liftDeadline({ req: { socket } }: ServerResponse, closed: AbortSignal): void {
  if (closed.aborted) return;
  const excuse = () => {};
  socket.on(OVERDUE, excuse);
  closed.addEventListener("abort", () => socket.off(OVERDUE, excuse));
}

export const hasLiftedDeadline = (socket: Socket) => socket.listenerCount(OVERDUE) > 0;

/** Throws away what is left of a request that has been answered. */
export function discardRest(request: IncomingMessage): void {
  request.unpipe().resume();
  if (!request.complete)
    setTimeout(() => request.complete || request.socket.destroy(), LINGER_MS).unref();
}

/** A request's body as it arrives. Unless all of it does, this fails, and never just ends. */
export function bodyOf(request: IncomingMessage, closed: AbortSignal): PassThrough {
  const body = request.pipe(new PassThrough()).on("error", () => {});
  const abandon = () => {
    discardRest(request);
    body.destroy(new GestaltError("canceled", "the request ended before its body did"));
  };
  if (closed.aborted) abandon();
  else closed.addEventListener("abort", abandon);
  return body;
}

/** Fails once a body is too large, or keeps its reader waiting. A slow reader's time does not count. */
export async function* bounded(
  body: PassThrough,
  { maxBytes, idleMs }: { maxBytes: number; idleMs: number },
): AsyncGenerator<Uint8Array> {
  const stalled = () =>
    body.destroy(
      new GestaltError("invalid_argument", `no more of the body came for ${idleMs / 1000} s`),
    );
  let size = 0;
  let timer = setTimeout(stalled, idleMs);
  try {
    for await (const bytes of body) {
      clearTimeout(timer);
      size += bytes.length;
      if (size > maxBytes) throw bodyTooLarge(maxBytes);
      yield bytes;
      timer = setTimeout(stalled, idleMs);
    }
  } finally {
    clearTimeout(timer);
  }
}

export const bodyTooLarge = (maxBytes: number) =>
  new GestaltError("too_large", `the body is larger than ${maxBytes} bytes`);

/** Takes a reply over from Fastify, and sends the headers that it has so far, and these. */
export function startReply(
  reply: FastifyReply,
  headers: Readonly<Record<string, string>>,
): ServerResponse {
  const response = reply.hijack().raw;
  for (const [name, value] of Object.entries(reply.getHeaders()))
    if (value !== undefined) response.setHeader(name, value);
  response.writeHead(200, headers).flushHeaders();
  return response;
}

/** A reset, since a reader that speaks HTTP/1.0, as proxies do, takes a plain close for the end. */
export function cut(response: ServerResponse): void {
  // Node cannot reset a socket that is being shut down, and would then never close it.
  if (response.socket?.writable) response.socket.resetAndDestroy();
  else response.destroy();
}

/** Sends bytes as fast as they are read. If that fails, or stalls, the reply is cut and this rejects. */
export async function sendBytes(
  response: ServerResponse,
  chunks: AsyncIterable<Uint8Array>,
  { closed, idleMs }: { closed: AbortSignal; idleMs: number },
): Promise<void> {
  try {
    for await (const bytes of chunks) {
      if (response.write(bytes)) continue;
      const timer = setTimeout(cut, idleMs, response);
      await once(response, "drain", { signal: closed }).finally(() => clearTimeout(timer));
    }
    response.end();
  } catch (error) {
    cut(response);
    throw error;
  }
}
