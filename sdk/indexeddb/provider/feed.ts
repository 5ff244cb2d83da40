import { GestaltError } from "../../errors.js";
import type { Change } from "../client.js";
import { MAX_UNSENT_CHANGES, MAX_WATCHERS } from "../limits.js";

interface Watcher {
  readonly stores: ReadonlySet<string>;
  unsent: Change[];
  /** Stores of which any record may have changed. Their single changes need not be kept. */
  readonly stale: Set<string>;
  wake: (() => void) | undefined;
}

/** Hands committed changes to watchers. A slow one costs bounded memory and delays nobody. */
export class ChangeFeed {
  readonly #watchers = new Set<Watcher>();
  #ended = false;

  /** With no argument, anything may have changed. */
  announce(changes?: readonly Change[]): void {
    for (const watcher of this.#watchers) {
      const { stores, stale, unsent } = watcher;
      for (const change of changes ?? Array.from(stores, (store): Change => ({ store }))) {
        if (!stores.has(change.store) || stale.has(change.store)) continue;
        if (change.id && unsent.length < MAX_UNSENT_CHANGES) unsent.push(change);
        else stale.add(change.store);
      }
      if (unsent.length + stale.size > 0) watcher.wake?.();
    }
  }

  async *watch(stores: readonly string[], signal: AbortSignal): AsyncGenerator<Change[]> {
    if (this.#watchers.size >= MAX_WATCHERS) {
      throw new GestaltError("resource_exhausted", `there are ${MAX_WATCHERS} watches already`);
    }
    const stale = new Set<string>();
    const watcher: Watcher = { stores: new Set(stores), unsent: [], stale, wake: undefined };
    const onAbort = () => watcher.wake?.();
    signal.addEventListener("abort", onAbort);
    this.#watchers.add(watcher);
    try {
      yield [];
      for (;;) {
        signal.throwIfAborted();
        if (this.#ended) throw new GestaltError("unavailable", "the database is shutting down");
        const changes = [...watcher.unsent, ...Array.from(stale, (store) => ({ store }))];
        watcher.unsent = [];
        stale.clear();
        if (changes.length > 0) yield changes;
        else await new Promise<void>((resolve) => Object.assign(watcher, { wake: resolve }));
      }
    } finally {
      signal.removeEventListener("abort", onAbort);
      this.#watchers.delete(watcher);
    }
  }

  /** A watch never ends by itself, and would hold up the shutdown. */
  end(): void {
    this.#ended = true;
    for (const watcher of this.#watchers) watcher.wake?.();
  }
}
