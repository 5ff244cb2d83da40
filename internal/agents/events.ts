import { setTimeout as sleep } from "node:timers/promises";
import { isTerminal, Status } from "../../sdk/agent/status.js";
import { eventFromWire } from "../../sdk/agent/wire.js";
import { isTransient } from "../../sdk/async/retry.js";
import type { EventQuery, StreamQuery, TurnEvent } from "../../sdk/client/schemas/agents.js";
import { GestaltError, hasCode } from "../../sdk/errors.js";
import type { AgentTurnEvent } from "../../sdk/gen/gestalt/provider/v1/agent_pb.js";
import type { Caller, Principal } from "../identity/caller.js";
import type { TurnRef } from "../store/index.js";
import { DEFAULT_PAGE_SIZE, numberIn, type Page } from "../store/paging.js";
import { type AgentContext, type Opened, openTurn, roleIn } from "./context.js";

const POLL_MS = 250;
const POLL_PAGE_SIZE = 500;

interface Update {
  readonly events: readonly AgentTurnEvent[];
  /** As of the last event. Unspecified while more stored events follow. */
  readonly status: Status;
}

export interface Watch {
  readonly batches: AsyncIterable<TurnEvent[]>;
  /** Rejects once the reader may no longer see the turn. An owner always may. */
  readonly confirm: ((reader: Principal) => Promise<unknown>) | undefined;
}

export class Events {
  readonly #context: AgentContext;

  constructor(context: AgentContext) {
    this.#context = context;
  }

  list(
    caller: Caller,
    turnId: string,
    { after = 0, cursor, limit = DEFAULT_PAGE_SIZE }: EventQuery,
  ): Promise<Page<TurnEvent>> {
    return this.#context.measure("list_turn_events", async () => {
      const turn = await openTurn(this.#context, caller, turnId);
      const events = await read(turn, cursor === undefined ? after : numberIn(cursor), limit);
      const last = Number(events.at(-1)?.seq ?? 0);
      // A provider may cut a page short by size, so only one more read tells whether it is the last.
      const more = last > 0 && !endsTurn(events.at(-1)) && (await read(turn, last, 1)).length > 0;
      return { items: events.map(eventFromWire), next: more ? String(last) : undefined };
    });
  }

  /**
   * Stored events and then live ones, in batches, until the turn ends or `signal` aborts. It waits
   * out a provider that restarts. Reading is paced by the consumer, so a slow one buffers nothing.
   */
  watch(caller: Caller, turnId: string, query: StreamQuery, signal: AbortSignal): Promise<Watch> {
    const context = this.#context;
    return context.measure("stream_turn_events", async () => {
      const turn = await openTurn(context, caller, turnId);
      const confirm = async ({ groups }: Principal) => {
        if (await roleIn(context, { ...caller, groups }, turn.session, "viewer")) return;
        throw new GestaltError("permission_denied", "the session is no longer shared with you");
      };
      const batches = follow(turn, query, signal);
      return { batches, confirm: turn.role === "owner" ? undefined : confirm };
    });
  }
}

const endsTurn = (event: AgentTurnEvent | undefined) =>
  /^turn\.(completed|failed|canceled)$/.test(event?.type ?? "");

async function read(
  { ref, client, subject, options }: Opened<TurnRef>,
  after: number,
  limit: number,
) {
  const request = { turnId: ref.objectId, afterSeq: BigInt(after), limit, subject };
  return (await client.listTurnEvents(request, options)).events.slice(0, limit);
}

async function* follow(
  turn: Opened<TurnRef>,
  { after = 0, until }: StreamQuery,
  signal: AbortSignal,
) {
  let seq = after;
  for (let source = pushed; ; ) {
    try {
      for await (const { events, status } of source(turn, seq, signal)) {
        seq = Number(events.at(-1)?.seq ?? seq);
        if (events.length > 0) yield events.map(eventFromWire);
        if (isTerminal(status)) return;
        if (until === "blocked_or_terminal" && status === Status.WAITING_FOR_INPUT) return;
      }
    } catch (error) {
      if (source === pushed && hasCode(error, "unimplemented")) {
        source = polled;
        continue;
      }
      if (!isTransient(error)) throw error;
    }
    await sleep(POLL_MS, undefined, { signal });
  }
}

function pushed(
  { ref, events, subject, options }: Opened<TurnRef>,
  after: number,
  signal: AbortSignal,
): AsyncIterable<Update> {
  return events.watchTurn(
    { turnId: ref.objectId, afterSeq: BigInt(after), subject },
    { ...options, signal },
  );
}

/** One round of polling. The status is read first, so no event can come after a final one. */
async function* polled(turn: Opened<TurnRef>, after: number): AsyncIterable<Update> {
  const { ref, client, subject, options } = turn;
  const { status } = await client.getTurn({ turnId: ref.objectId, subject }, options);
  for (let seq = after; ; ) {
    const events = (await read(turn, seq, POLL_PAGE_SIZE)).filter((event) => event.seq > seq);
    if (events.length === 0) break;
    yield { events, status: Status.UNSPECIFIED };
    seq = Number(events.at(-1)?.seq);
    if (events.length < POLL_PAGE_SIZE && status === Status.RUNNING) break;
  }
  yield { events: [], status };
}
