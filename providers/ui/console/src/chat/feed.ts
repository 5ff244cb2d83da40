import type { Interaction, Turn, TurnEvent } from "gestaltd/client";
import { client, hasCode } from "../api/client.js";
import { type Entry, hasEnded } from "./rows.js";
import { advance, EMPTY } from "./timeline.js";

const TURNS_PER_PAGE = 20;
const PAGE_SIZE = 1000;
/** With the stream and the poll, this leaves one of a browser's six connections free. */
const READERS = 3;
const POLL_MS = 2000;

export interface FeedState {
  /** Oldest first. Undefined until the latest turns are read. */
  readonly entries?: readonly Entry[];
  /** The cursor of the turns before those. */
  readonly earlier?: string;
  readonly reconnecting?: boolean;
  readonly error?: unknown;
}

const { turns, interactions } = client.agent;

/** A session's turns, kept up to date. Turns run one at a time, so one stream is enough. */
export class Feed {
  readonly #sessionId: string;
  readonly #listeners = new Set<() => void>();
  #state: FeedState = {};
  #signal = AbortSignal.abort();
  #syncing: Promise<void> = Promise.resolve();
  #following: AbortSignal | undefined;

  constructor(sessionId: string) {
    this.#sessionId = sessionId;
  }

  readonly state = (): FeedState => this.#state;

  readonly subscribe = (listener: () => void) => {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  };

  /** Follows the session until `signal` aborts. A later call goes on from there. */
  run(signal: AbortSignal): void {
    this.#signal = signal;
    const poll = async () => {
      if (signal.aborted) return;
      await this.sync();
      // Asking again would not change a refusal.
      if (!hasCode(this.#state.error, "not_found", "permission_denied", "unauthenticated"))
        setTimeout(poll, POLL_MS);
    };
    void poll();
  }

  /** Looks for new turns, whoever started them. It never rejects. */
  sync(): Promise<void> {
    const signal = this.#signal;
    this.#syncing = this.#syncing.then(async () => {
      try {
        await this.#readNew(signal);
        if (this.#state.reconnecting || this.#state.error)
          this.#set({ reconnecting: false, error: undefined });
        void this.#follow(signal);
      } catch (error) {
        this.#fail(error, signal);
      }
    });
    return this.#syncing;
  }

  async readEarlier(): Promise<void> {
    const [signal, cursor] = [this.#signal, this.#state.earlier];
    if (!cursor) return;
    const page = await turns.list(this.#sessionId, { limit: TURNS_PER_PAGE, cursor }, { signal });
    const read = await entriesOf(page.items, signal);
    if (this.#state.earlier !== cursor) return;
    this.#set({ entries: [...read, ...(this.#state.entries ?? [])], earlier: page.cursor });
    void this.#follow(signal);
  }

  async #readNew(signal: AbortSignal): Promise<void> {
    const newest = this.#state.entries?.at(-1)?.turn.id;
    if (this.#state.entries) {
      const { items } = await turns.list(
        this.#sessionId,
        { limit: 1, view: "summary" },
        { signal },
      );
      if (items[0]?.id === newest) return;
    }
    const page = await turns.list(this.#sessionId, { limit: TURNS_PER_PAGE }, { signal });
    const known = page.items.findIndex(({ id }) => id === newest);
    const read = await entriesOf(known < 0 ? page.items : page.items.slice(0, known), signal);
    // After more than a page of new turns, the old ones are earlier turns like any other.
    if (known < 0) this.#set({ entries: read, earlier: page.cursor });
    else this.#set({ entries: [...(this.#state.entries ?? []), ...read] });
  }

  async #follow(signal: AbortSignal): Promise<void> {
    if (this.#following === signal) return;
    this.#following = signal;
    try {
      for (;;) {
        const entry = this.#state.entries?.find(({ turn }) => !hasEnded(turn));
        if (!entry) return;
        await this.#stream(entry, signal);
      }
    } catch (error) {
      this.#fail(error, signal);
    } finally {
      if (this.#following === signal) this.#following = undefined;
    }
  }

  async #stream({ turn: { id }, timeline }: Entry, signal: AbortSignal): Promise<void> {
    let batch: TurnEvent[] = [];
    let frame = 0;
    const flush = (changes?: Partial<Entry>) => {
      cancelAnimationFrame(frame);
      const events = batch;
      [batch, frame] = [[], 0];
      const entries = this.#state.entries?.map((entry) =>
        entry.turn.id === id
          ? { ...entry, ...changes, timeline: advance(entry.timeline, events) }
          : entry,
      );
      this.#set({ entries, reconnecting: false });
    };
    const onReconnect = () => this.#set({ reconnecting: true });
    let asked: readonly Interaction[] = [];
    for await (const event of turns.stream(id, { after: timeline.seq, signal, onReconnect })) {
      const { kind, ref } = event.display ?? {};
      // Read before the event counts as seen, so that a failure here brings the event again.
      if (
        kind === "interaction" &&
        !asked.some((one) => one.id === ref && one.state !== "pending")
      ) {
        asked = await interactionsOf(id, signal);
        flush({ interactions: asked });
      }
      batch.push(event);
      frame ||= requestAnimationFrame(() => flush());
    }
    const turn = await turns.get(id, { signal });
    flush({ turn });
    if (!hasEnded(turn)) throw new Error("the stream of a running turn ended");
  }

  #fail(error: unknown, signal: AbortSignal): void {
    if (signal.aborted) return;
    const passing = this.#state.entries && hasCode(error, "unavailable", "deadline_exceeded");
    this.#set(passing ? { reconnecting: true } : { error });
  }

  #set(changes: FeedState): void {
    this.#state = { ...this.#state, ...changes };
    for (const listener of this.#listeners) listener();
  }
}

/** Oldest first. An ended turn is read whole here, and any other is left to its stream. */
async function entriesOf(newestFirst: readonly Turn[], signal: AbortSignal): Promise<Entry[]> {
  const entries = newestFirst
    .toReversed()
    .map((turn): Entry => ({ turn, timeline: EMPTY, interactions: [] }));
  const queue = entries.entries();
  const reader = async () => {
    for (const [at, { turn }] of queue) if (hasEnded(turn)) entries[at] = await read(turn, signal);
  };
  await Promise.all(Array.from({ length: READERS }, reader));
  return entries;
}

async function read(turn: Turn, signal: AbortSignal): Promise<Entry> {
  let timeline = EMPTY;
  let cursor: string | undefined;
  do {
    const page = await turns.events(turn.id, { cursor, limit: PAGE_SIZE }, { signal });
    timeline = advance(timeline, page.items);
    cursor = page.cursor;
  } while (cursor);
  const asks = timeline.blocks.some(({ kind }) => kind === "interaction");
  return { turn, timeline, interactions: asks ? await interactionsOf(turn.id, signal) : [] };
}

async function interactionsOf(turnId: string, signal: AbortSignal): Promise<Interaction[]> {
  const all: Interaction[] = [];
  let cursor: string | undefined;
  do {
    const page = await interactions.list(turnId, { cursor, limit: PAGE_SIZE }, { signal });
    all.push(...page.items);
    cursor = page.cursor;
  } while (cursor);
  return all;
}
