import { Wakeup } from "../async/wakeup.js";
import type { AgentTurnEvent } from "../gen/gestalt/provider/v1/agent_pb.js";
import { isTerminal, Status } from "./status.js";
import type { AgentStore } from "./store.js";
import { isDelta } from "./views.js";

/** A watcher that falls further behind than this reads from storage. */
const MAX_BUFFERED_EVENTS = 64;
/** gRPC buffers whole messages, 16 at each end, so their size is what a stalled reader costs. */
const PAGE_BYTES = 32 * 1024;
const FIRST_PAGE_SIZE = 16;
/** How often a turn that another worker runs is read again, in case the change feed missed it. */
const POLL_MS = 1000;

interface Update {
  readonly events: AgentTurnEvent[];
  readonly status: Status;
}

interface Watcher {
  readonly wakeup: Wakeup;
  events: AgentTurnEvent[];
  status: Status;
  /** Storage may hold events that `events` lacks. */
  behind: boolean;
  /** About as many of this turn's events as fill `PAGE_BYTES`. */
  pageSize: number;
}

/** Hands committed events to those who watch their turn. */
export class EventFeed {
  readonly #store: AgentStore;
  readonly #watchers = new Map<string, Set<Watcher>>();
  readonly #local = new Set<string>();

  constructor(store: AgentStore) {
    this.#store = store;
  }

  /** While a turn is local, every commit for it is published or nudged, so nobody polls. */
  setLocal(turnId: string, local: boolean): void {
    if (local) this.#local.add(turnId);
    else if (this.#local.delete(turnId)) this.nudge(turnId);
  }

  publish(turnId: string, events: readonly AgentTurnEvent[], status: Status): void {
    for (const watcher of this.#watchers.get(turnId) ?? []) {
      watcher.status = status;
      if (watcher.events.push(...events) > MAX_BUFFERED_EVENTS) {
        watcher.events = [];
        watcher.behind = true;
      }
      watcher.wakeup.wake();
    }
  }

  /** Has the turn's watchers read storage again. */
  nudge(turnId: string): void {
    for (const watcher of this.#watchers.get(turnId) ?? []) {
      watcher.behind = true;
      watcher.wakeup.wake();
    }
  }

  /** The same, if another worker runs the turn. With no id, for every such turn. */
  nudgeRemote(turnId?: string): void {
    for (const id of turnId === undefined ? this.#watchers.keys() : [turnId]) {
      if (!this.#local.has(id)) this.nudge(id);
    }
  }

  async *watch(turnId: string, afterSeq: number, signal: AbortSignal): AsyncGenerator<Update> {
    const wakeup = new Wakeup();
    const watcher: Watcher = {
      wakeup,
      events: [],
      status: Status.UNSPECIFIED,
      behind: true,
      pageSize: FIRST_PAGE_SIZE,
    };
    const watchers = this.#watchers.get(turnId) ?? new Set();
    this.#watchers.set(turnId, watchers.add(watcher));
    signal.addEventListener("abort", () => wakeup.wake(), { once: true });
    try {
      let seq = afterSeq;
      let status: Status | undefined;
      while (!signal.aborted) {
        const update =
          this.#takeBuffered(watcher, seq) ?? (await this.#read(watcher, turnId, seq, status));
        if (update.events.length > 0 || update.status !== status) yield update;
        if (isTerminal(update.status)) return;
        seq += update.events.length;
        status = update.status;
        if (watcher.behind) continue;
        const local = this.#local.has(turnId);
        await wakeup.wait(local ? undefined : POLL_MS);
        watcher.behind ||= !local;
      }
    } finally {
      watchers.delete(watcher);
      if (watchers.size === 0) this.#watchers.delete(turnId);
    }
  }

  /** The published events, when they follow `seq` without a gap. */
  #takeBuffered(watcher: Watcher, seq: number): Update | undefined {
    const events = watcher.events.filter((event) => event.seq > seq);
    watcher.events = [];
    const whole =
      events.length > 0 && events.every((event, at) => Number(event.seq) === seq + 1 + at);
    return whole && !watcher.behind ? { events, status: watcher.status } : undefined;
  }

  async #read(
    watcher: Watcher,
    turnId: string,
    seq: number,
    known: Status | undefined,
  ): Promise<Update> {
    watcher.behind = false;
    const { events, bytes, more } = await this.#store.eventsAfter(turnId, seq, watcher.pageSize);
    if (bytes > 0) watcher.pageSize = Math.ceil((PAGE_BYTES * events.length) / bytes);
    watcher.behind ||= more;
    if (more) return { events, status: Status.UNSPECIFIED };
    // A change of status comes with an event of its own, so text alone spares the second read.
    if (known === Status.RUNNING && events.length > 0 && events.every(isDelta))
      return { events, status: known };
    // Read second, so that a status which is newer than the events shows by its seq.
    const turn = await this.#store.turn(turnId);
    const caughtUp = turn.seq <= seq + events.length;
    watcher.behind ||= !caughtUp;
    return { events, status: caughtUp ? turn.status : Status.UNSPECIFIED };
  }
}
