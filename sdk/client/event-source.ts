import { createParser } from "eventsource-parser";
import { GestaltError } from "../errors.js";
import { errorOf } from "./api-error.js";
import { createDeadline } from "./deadline.js";
import { type ApiRequest, notGestalt, type Transport } from "./transport.js";

const MAX_EVENT_CHARACTERS = 32 * 1024 * 1024;

export type Frame = { data: string } | { comment: string };

interface Waits {
  readonly signal: AbortSignal | undefined;
  readonly idleMs: number;
  /** For the reply to begin. `idleMs` unless given. */
  readonly openMs?: number;
}

/** The server-sent events and comments of one connection, read as fast as they are consumed. */
export async function* readFrames(
  transport: Transport,
  request: ApiRequest,
  { signal, idleMs, openMs = idleMs }: Waits,
): AsyncGenerator<Frame> {
  const deadline = createDeadline(transport.server, signal);
  try {
    const response = await deadline.within(openMs, () =>
      transport.open({ ...request, accept: "text/event-stream" }, deadline.signal),
    );
    if (!response.ok) throw errorOf(response, await deadline.within(idleMs, () => response.text()));
    if (!response.body || !response.headers.get("content-type")?.startsWith("text/event-stream")) {
      throw notGestalt(transport.server, "an event stream");
    }

    const frames: Frame[] = [];
    const parser = createParser({
      maxBufferSize: MAX_EVENT_CHARACTERS,
      onEvent: ({ data }) => frames.push({ data }),
      onComment: (comment) => frames.push({ comment: comment.trim() }),
      onError({ type }) {
        if (type !== "max-buffer-size-exceeded") return;
        throw new GestaltError("too_large", `an event is over ${MAX_EVENT_CHARACTERS} characters`);
      },
    });
    const decoder = new TextDecoder();
    const reader = response.body.getReader();
    for (;;) {
      const { done, value } = await deadline.within(idleMs, () => reader.read());
      if (done) return;
      parser.feed(decoder.decode(value, { stream: true }));
      yield* frames.splice(0);
    }
  } finally {
    deadline.close();
  }
}
