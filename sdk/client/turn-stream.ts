import { path } from "./path.js";
import { resumeEvents, type StreamOptions } from "./resumable-stream.js";
import type { EventQuery, Turn, TurnEvent } from "./schemas/agents.js";
import type { CallOptions, Page, Transport } from "./transport.js";

export type { StreamOptions };

const TERMINAL_EVENTS = ["turn.completed", "turn.failed", "turn.canceled"];
const TERMINAL_STATUSES: readonly Turn["status"][] = ["succeeded", "failed", "canceled"];

interface StoredTurns {
  get(turnId: string, options: CallOptions): Promise<Turn>;
  events(turnId: string, query: EventQuery, options: CallOptions): Promise<Page<TurnEvent>>;
}

export async function* streamTurn(
  transport: Transport,
  turns: StoredTurns,
  turnId: string,
  options: StreamOptions,
): AsyncGenerator<TurnEvent> {
  const { signal, until } = options;

  async function* stored(start: number): AsyncGenerator<TurnEvent> {
    for (let from = -1, after = start; from < after; ) {
      from = after;
      const { items } = await turns.events(turnId, { after, limit: 1000 }, { signal });
      yield* items;
      after = items.at(-1)?.seq ?? after;
    }
  }

  yield* resumeEvents<TurnEvent>(
    transport,
    {
      path: path`/agent/turns/${turnId}/events/stream`,
      noun: "a turn event",
      isLast: ({ type }) => TERMINAL_EVENTS.includes(type),
      // A close without `: end` is a cut, or a server that never sends that line.
      async rest(after) {
        const { status } = await turns.get(turnId, { signal });
        const blocked = until === "blocked_or_terminal" && status === "waiting_for_input";
        return blocked || TERMINAL_STATUSES.includes(status) ? stored(after) : undefined;
      },
    },
    options,
  );
}
