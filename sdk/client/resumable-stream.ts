import { GestaltError, hasCode } from "../errors.js";
import { ApiError } from "./api-error.js";
import { canceled } from "./deadline.js";
import { readFrames } from "./event-source.js";
import type { StreamQuery } from "./schemas/agents.js";
import { notGestalt, type Transport } from "./transport.js";

/** Three missed keep-alives. */
const IDLE_TIMEOUT_MS = 45_000;
const RECONNECT_TIMEOUT_MS = 300_000;
const FIRST_DELAY_MS = 100;
const MAX_DELAY_MS = 5_000;

/**
 * Where a stream starts and ends, and how long it bears with a missing daemon.
 *
 * @example
 * for await (const event of client.agent.turns.stream(id, { until: "blocked_or_terminal" })) {
 *   console.log(event.seq, event.type);
 * }
 */
export interface StreamOptions extends StreamQuery {
  /** Aborting it fails the stream with `canceled`. The work goes on. */
  signal?: AbortSignal;
  /** A connection that is silent for this long is replaced. 45 seconds unless given. */
  idleTimeoutMs?: number;
  /** An outage this long fails the stream with its last error. 5 minutes unless given. */
  reconnectTimeoutMs?: number;
  /** Called before each new connection; `attempt` counts from 1 in every outage. */
  onReconnect?(error: GestaltError, attempt: number): void;
}

interface Source<Event> {
  readonly path: string;
  /** What an event is called in an error. */
  readonly noun: string;
  isLast?(event: Event): boolean;
  /** The remaining events of a stream that closed without `: end`, or undefined if it was cut. */
  rest?(after: number): Promise<AsyncIterable<Event> | undefined>;
}

/** A stream's events, each once and in order, across lost connections. */
export async function* resumeEvents<Event extends { seq: number }>(
  transport: Transport,
  source: Source<Event>,
  options: StreamOptions,
): AsyncGenerator<Event> {
  const { signal, until, idleTimeoutMs: idleMs = IDLE_TIMEOUT_MS } = options;
  let after = options.after ?? 0;
  let outage: { since: number; attempts: number } | undefined;

  /** One connection's events. It returns only when the stream is complete. */
  async function* connect(): AsyncGenerator<Event> {
    const opened = Date.now();
    const request = { method: "GET", path: source.path, query: { after, until } } as const;
    for await (const frame of readFrames(transport, request, { signal, idleMs })) {
      if ("data" in frame) yield decodeEvent<Event>(transport.server, source.noun, frame.data);
      else if (frame.comment === "end") return;
      // A greeting proves little: a server that greets and hangs up must still be backed off from.
      else if (Date.now() - opened > Math.min(idleMs / 3, MAX_DELAY_MS)) outage = undefined;
    }

    const rest = await source.rest?.(after);
    if (!rest) throw new GestaltError("unavailable", `${transport.server} closed the event stream`);
    yield* rest;
  }

  for (;;) {
    try {
      for await (const event of connect()) {
        if (signal?.aborted) throw canceled(signal);
        if (event.seq <= after) continue;
        after = event.seq;
        outage = undefined;
        yield event;
        if (source.isLast?.(event)) return;
      }
      return;
    } catch (error) {
      if (!(error instanceof GestaltError && isTransient(error))) throw error;
      outage ??= { since: Date.now(), attempts: 0 };
      const patience = options.reconnectTimeoutMs ?? RECONNECT_TIMEOUT_MS;
      const asked = (error instanceof ApiError && error.retryAfterMs) || 0;
      if (Date.now() + asked - outage.since >= patience) throw error;
      const delay = Math.min(FIRST_DELAY_MS * 2 ** outage.attempts++, MAX_DELAY_MS);
      options.onReconnect?.(error, outage.attempts);
      // Jitter keeps the readers of a restarted daemon from returning all at once.
      await pause(asked + delay * (0.5 + Math.random() / 2), signal);
    }
  }
}

function decodeEvent<Event extends { seq: number }>(
  server: string,
  noun: string,
  data: string,
): Event {
  let event: Event | null;
  try {
    event = JSON.parse(data);
  } catch {
    event = null;
  }
  if (typeof event?.seq !== "number") throw notGestalt(server, noun);
  return event;
}

function isTransient(error: GestaltError): boolean {
  if (error instanceof ApiError) return [429, 502, 503, 504].includes(error.status);
  return hasCode(error, "unavailable", "deadline_exceeded");
}

/** Ends early on an abort, which the next connection then reports. */
function pause(ms: number, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(wake, signal?.aborted ? 0 : ms);
    signal?.addEventListener("abort", wake);
    function wake() {
      clearTimeout(timer);
      signal?.removeEventListener("abort", wake);
      resolve();
    }
  });
}
