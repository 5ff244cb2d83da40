import { once } from "node:events";
import type { FastifyReply } from "fastify";
import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import type { Principal } from "../identity/caller.js";
import type { Log } from "../telemetry/index.js";
import type { Gate } from "./gate.js";
import type { Exchange, Request } from "./route.js";
import { closeSignal, startReply } from "./streamed-body.js";

const KEEP_ALIVE_MS = 15_000;
/** How soon a stream that has nothing to say notices that its reader may no longer read it. */
const CONFIRM_MS = 250;
const HEADERS = {
  "content-type": "text/event-stream; charset=utf-8",
  // Tells nginx not to hold events back.
  "x-accel-buffering": "no",
};

export interface StreamSource<Event> {
  /** Whatever it throws is sent as an ordinary error reply. */
  open(signal: AbortSignal): Promise<{
    readonly batches: AsyncIterable<readonly Event[]>;
    /** Rejects once the reader has lost the right to what they are reading. */
    readonly confirm?: ((reader: Principal) => Promise<unknown>) | undefined;
  }>;
  /** 15 seconds unless given. */
  readonly keepAliveMs?: number | undefined;
  /** For a stream that can be resumed. */
  idOf?(event: Event): number;
}

export const LAST_EVENT_ID_HEADER = {
  "Last-Event-ID": "The seq to resume after. It wins over the parameter after.",
};

/** A browser that reconnects repeats its first URL, so the header is the newer of the two. */
export function lastEventId({ headers }: Request): number | undefined {
  const id = headers["last-event-id"];
  if (!id) return undefined;
  if (/^\d{1,15}$/.test(String(id))) return Number(id);
  throw new GestaltError(
    "invalid_argument",
    "the Last-Event-ID header must be the seq of an event",
  );
}

/** The server-sent event streams that are open. */
export class EventStreams {
  readonly #open = new Set<AbortController>();
  readonly #log: Log;
  readonly #gate: Gate;
  #closed = false;

  constructor(log: Log, gate: Gate) {
    this.#log = log;
    this.#gate = gate;
  }

  /**
   * A stream that has said all it has ends with the comment `end`. One that stops without it was
   * cut, and its reader should resume. It is cut, too, as soon as its reader's credential or
   * right to it ends.
   */
  async send<Event>(exchange: Exchange, source: StreamSource<Event>): Promise<FastifyReply> {
    const { reply } = exchange;
    const response = reply.raw;
    const stop = new AbortController();
    const closed = closeSignal(response);
    if (closed.aborted) stop.abort();
    closed.addEventListener("abort", () => stop.abort());
    const { batches, confirm: confirmRight } = await source.open(stop.signal);
    const confirm = async () => {
      const reader = await this.#gate.confirm(exchange);
      await confirmRight?.(reader);
    };
    const idLine = (event: Event) => (source.idOf ? `id: ${source.idOf(event)}\n` : "");
    if (this.#closed) stop.abort();
    this.#open.add(stop);
    startReply(reply, HEADERS);
    const keepAlive = setInterval(
      () => response.writableNeedDrain || response.write(": keep-alive\n\n"),
      source.keepAliveMs ?? KEEP_ALIVE_MS,
    );
    if (exchange.caller.credential || confirmRight) this.#confirmUntil(stop, confirm);
    try {
      for await (const batch of batches) {
        await confirm();
        const text = batch
          .map((event) => `${idLine(event)}data: ${JSON.stringify(event)}\n\n`)
          .join("");
        if (!response.write(text)) await once(response, "drain", { signal: stop.signal });
      }
      response.write(": end\n\n");
    } catch (error) {
      if (!stop.signal.aborted && !hasCode(error, "unauthenticated", "permission_denied"))
        this.#log.warn(
          { request_id: reply.request.id },
          `an event stream failed: ${messageOf(error)}`,
        );
    } finally {
      clearInterval(keepAlive);
      this.#open.delete(stop);
      if (stop.signal.aborted && response.writableNeedDrain) response.destroy();
      else response.end();
      stop.abort();
    }
    return reply;
  }

  close(): void {
    this.#closed = true;
    for (const stop of this.#open) stop.abort();
  }

  #confirmUntil(stop: AbortController, confirm: () => Promise<void>): void {
    const check = async () => {
      if (!this.#open.has(stop)) return;
      try {
        await confirm();
        timer.refresh();
      } catch {
        stop.abort();
      }
    };
    const timer = setTimeout(check, CONFIRM_MS).unref();
  }
}
