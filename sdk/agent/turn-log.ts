import { randomUUID } from "node:crypto";
import { isTransient, retry } from "../async/retry.js";
import { GestaltError, hasCode } from "../errors.js";
import type { AgentTurnEvent } from "../gen/gestalt/provider/v1/agent_pb.js";
import type { Write } from "../indexeddb/index.js";
import { inParts } from "../indexeddb/parts.js";
import type { EventFeed } from "./event-feed.js";
import type { TurnRecord } from "./records.js";
import { isTerminal } from "./status.js";
import { type AgentStore, unchanged } from "./store.js";
import { isDelta } from "./views.js";

/** What is committed together, or not at all. */
export interface Entry {
  readonly events: readonly AgentTurnEvent[];
  readonly writes?: readonly Write[];
  readonly patch?: Partial<TurnRecord>;
}

interface Queued extends Entry {
  readonly queuedAt: number;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

const MAX_GROUP = 128;
/** Storage that is this far behind gets fewer, longer deltas, which lets it catch up. */
const LATE_MS = 100;

export class TurnLostError extends GestaltError {
  constructor() {
    super("failed_precondition", "the turn has ended or moved to another worker");
  }
}

/**
 * The only writer of a turn that this worker owns. It commits entries in order and in groups,
 * numbers their events without gaps, and writes nothing once the turn's fence has moved on.
 */
export class TurnLog {
  readonly #store: AgentStore;
  readonly #feed: EventFeed;
  readonly #signal: AbortSignal;
  readonly #queue: Queued[] = [];
  #turn: TurnRecord;
  #seq: number;
  #writing = false;

  constructor(
    store: AgentStore,
    feed: EventFeed,
    turn: TurnRecord,
    seq: number,
    signal: AbortSignal,
  ) {
    this.#store = store;
    this.#feed = feed;
    this.#turn = turn;
    this.#seq = seq;
    this.#signal = signal;
  }

  /** As of the last commit. */
  get turn(): TurnRecord {
    return this.#turn;
  }

  get backlog(): number {
    return this.#queue.length;
  }

  /** Resolves once the entry is committed. Storage that is away is waited for. */
  append({ events, writes, patch }: Entry): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#queue.push({ events, writes, patch, resolve, reject, queuedAt: performance.now() });
      if (!this.#writing) void this.#writeQueue();
    });
  }

  async #writeQueue(): Promise<void> {
    this.#writing = true;
    while (this.#queue.length > 0) {
      // A group ends at its first entry with writes of its own, which bounds its size.
      const end = this.#queue.findIndex((entry, at) => entry.patch || at === MAX_GROUP - 1);
      const group = this.#queue.splice(0, end < 0 ? MAX_GROUP : end + 1);
      try {
        await inParts(group, async (part) => {
          await this.#commit(part);
          for (const entry of part) entry.resolve();
        });
      } catch (error) {
        // What follows may depend on what failed.
        for (const entry of [...group, ...this.#queue.splice(0)]) entry.reject(error);
      }
    }
    this.#writing = false;
  }

  async #commit(group: readonly Queued[]): Promise<void> {
    if (isTerminal(this.#turn.status)) throw new TurnLostError();
    const late = group.some(({ queuedAt }) => performance.now() - queuedAt > LATE_MS);
    const queued = group.flatMap((entry) => entry.events);
    const events = late ? joinDeltas(queued) : queued;
    const { writes = [], patch } = group.at(-1) ?? {};
    const revision = patch && randomUUID();
    let doubtful = false;
    const attempt = async () => {
      if (doubtful && (await this.#catchUp(events, revision))) return;
      doubtful = true;
      let seq = this.#seq;
      for (const event of events) event.seq = BigInt(++seq);
      const turn = revision ? { ...this.#turn, ...patch, revision, seq } : this.#turn;
      await this.#store.db.batch({
        preconditions: [unchanged(this.#store.turns, this.#turn)],
        writes: [
          ...events.map((event) => this.#store.addEvent(event)),
          ...writes,
          ...(revision ? [{ store: this.#store.turns.name, put: turn }] : []),
        ],
      });
      this.#turn = turn;
      this.#seq = seq;
    };
    await retry(this.#signal, attempt, isWorthRepeating);
    this.#feed.publish(this.#turn.id, events, this.#turn.status);
  }

  /**
   * Finds out why a batch failed. It may have been applied with its reply lost, which gives true;
   * a person's answer may have added an event; or the turn may no longer be ours.
   */
  async #catchUp(
    events: readonly AgentTurnEvent[],
    revision: string | undefined,
  ): Promise<boolean> {
    const stored = await this.#store.eventsAfter(this.#turn.id, this.#seq, MAX_GROUP + 1);
    const turn = await this.#store.turn(this.#turn.id);
    if (turn.fence !== this.#turn.fence) throw new TurnLostError();
    // DynamoDB can show a commit's events before its change to the turn, so wait for both.
    const isHalfShown = revision !== undefined && turn.revision === this.#turn.revision;
    const hasEvents = stored.events.some(({ id }) => id === events[0]?.id);
    const applied = turn.revision === revision || (hasEvents && !isHalfShown);
    if (applied) this.#seq += events.length;
    else if (turn.revision === this.#turn.revision) return false;
    this.#turn = turn;
    this.#seq = Math.max(this.#seq, turn.seq);
    return applied;
  }
}

function joinDeltas(events: readonly AgentTurnEvent[]): AgentTurnEvent[] {
  const joined: AgentTurnEvent[] = [];
  for (const event of events) {
    const last = joined.at(-1);
    if (last?.type === event.type && isDelta(event))
      last.data = { text: `${last.data?.text}${event.data?.text}` };
    // A copy, since a group that is refused is joined again in parts.
    else joined.push({ ...event });
  }
  return joined;
}

const isWorthRepeating = (error: unknown) =>
  !(error instanceof TurnLostError) &&
  (isTransient(error) || hasCode(error, "failed_precondition", "already_exists"));
