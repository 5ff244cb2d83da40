import { setTimeout as sleep } from "node:timers/promises";
import { isTransient } from "../async/retry.js";
import { messageOf } from "../errors.js";
import type { Change } from "../indexeddb/index.js";
import type { EventFeed } from "./event-feed.js";
import type { AgentStore } from "./store.js";

const REWATCH_MS = 1000;

export interface PeerListener {
  /** With no id, any turn may have changed. */
  turnChanged(id?: string): void;
  /** With no id, any worker may have come or gone. */
  workerChanged(id?: string): void;
}

/**
 * Follows the database's change feed, to learn at once what other workers write. It only hastens:
 * whoever it wakes also looks by the clock. The feed repeats this worker's own writes too, so one
 * that is alone leaves it off.
 */
export class PeerWatch {
  readonly #store: AgentStore;
  readonly #feed: EventFeed;
  readonly #listener: PeerListener;
  #following: AbortController | undefined;

  constructor(store: AgentStore, feed: EventFeed, listener: PeerListener) {
    this.#store = store;
    this.#feed = feed;
    this.#listener = listener;
  }

  start(): void {
    if (this.#following) return;
    this.#following = new AbortController();
    void this.#follow(this.#following.signal);
  }

  stop(): void {
    this.#following?.abort();
    this.#following = undefined;
  }

  async #follow(signal: AbortSignal): Promise<void> {
    const { db, events, turns, workers } = this.#store;
    const stores = [events.name, turns.name, workers.name];
    const anything = stores.map((store) => ({ store }));
    while (!signal.aborted) {
      try {
        for await (const changes of db.watch(stores, { signal })) {
          for (const change of changes.length > 0 ? changes : anything) this.#report(change);
        }
      } catch (error) {
        if (!isTransient(error)) console.error(`cannot follow other workers: ${messageOf(error)}`);
      }
      await sleep(REWATCH_MS, undefined, { signal }).catch(() => {});
    }
  }

  #report({ store, id }: Change): void {
    if (store === this.#store.turns.name) this.#listener.turnChanged(id);
    else if (store === this.#store.workers.name) this.#listener.workerChanged(id);
    else this.#feed.nudgeRemote(id?.slice(0, id.lastIndexOf("/")));
  }
}
