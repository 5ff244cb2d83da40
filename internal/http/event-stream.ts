import { once } from "node:events";
import type { ServerResponse } from "node:http";
import type { FastifyReply } from "fastify";
import { messageOf } from "../../sdk/errors.js";
import type { Log } from "../telemetry/index.js";

const KEEP_ALIVE_MS = 15_000;

export interface StreamSource<Event> {
  /** Whatever it throws is sent as an ordinary error reply. */
  open(signal: AbortSignal): Promise<AsyncIterable<readonly Event[]>>;
  idOf(event: Event): number;
}

/** The server-sent event streams that are open. */
export class EventStreams {
  readonly #open = new Set<AbortController>();
  readonly #log: Log;
  #closed = false;

  constructor(log: Log) {
    this.#log = log;
  }

  /**
   * A stream that has said all it has ends with the comment `end`. One that stops without it was
   * cut, and its reader should resume.
   */
  async send<Event>(reply: FastifyReply, source: StreamSource<Event>): Promise<FastifyReply> {
    const response = reply.raw;
    const stop = new AbortController();
    response.once("close", () => stop.abort());
    const batches = await source.open(stop.signal);
    reply.hijack();
    if (this.#closed) stop.abort();
    this.#open.add(stop);
    writeHead(response);
    const keepAlive = setInterval(
      () => response.writableNeedDrain || response.write(": keep-alive\n\n"),
      KEEP_ALIVE_MS,
    );
    try {
      for await (const batch of batches) {
        const text = batch
          .map((event) => `id: ${source.idOf(event)}\ndata: ${JSON.stringify(event)}\n\n`)
          .join("");
        if (!response.write(text)) await once(response, "drain", { signal: stop.signal });
      }
      response.write(": end\n\n");
    } catch (error) {
      if (!stop.signal.aborted)
        this.#log.warn(
          { request_id: reply.request.id },
          `an event stream failed: ${messageOf(error)}`,
        );
    } finally {
      clearInterval(keepAlive);
      this.#open.delete(stop);
      if (stop.signal.aborted && response.writableNeedDrain) response.destroy();
      else response.end();
    }
    return reply;
  }

  close(): void {
    this.#closed = true;
    for (const stop of this.#open) stop.abort();
  }
}

function writeHead(response: ServerResponse): void {
  response.writeHead(200, {
    "content-type": "text/event-stream; charset=utf-8",
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
    // Tells nginx not to hold events back.
    "x-accel-buffering": "no",
  });
  response.flushHeaders();
}
