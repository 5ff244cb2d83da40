import { GestaltError } from "../../errors.js";
import type { CallContext } from "../../rpc/index.js";
import { MAX_OPEN_WRITES } from "../limits.js";

/**
 * Read-only transactions share a store, and so do single writes, which the committer puts in
 * order. A read-write transaction has it alone. Single reads take no lock.
 */
export type LockMode = "readonly" | "write" | "readwrite";

interface Claim {
  readonly mode: LockMode;
  /** The stores that it still waits for. */
  missing: number;
  wake: (() => void) | undefined;
}

interface Queue {
  mode: LockMode;
  holders: number;
  readonly waiting: Set<Claim>;
}

/** First come, first served. A claim joins all of its queues at once, so none can deadlock. */
export class StoreLocks {
  readonly #queues = new Map<string, Queue>();
  #claims = 0;

  /** Resolves to the function that releases the lock. No store may be named twice. */
  async acquire(stores: readonly string[], mode: LockMode, call: CallContext): Promise<() => void> {
    if (this.#claims >= MAX_OPEN_WRITES) {
      throw new GestaltError("resource_exhausted", "too many writes are waiting for the database");
    }
    this.#claims++;
    const claim: Claim = { mode, missing: 0, wake: undefined };
    for (const store of stores) this.#join(store, claim);
    let released = false;
    const release = () => {
      if (released) return;
      released = true;
      this.#claims--;
      for (const store of stores) this.#leave(store, claim);
    };
    if (claim.missing === 0) return release;
    const { signal } = call;
    await new Promise<void>((resolve) => {
      const wake = () => {
        signal.removeEventListener("abort", wake);
        resolve();
      };
      claim.wake = wake;
      if (signal.aborted) resolve();
      else signal.addEventListener("abort", wake);
    });
    if (signal.aborted) release();
    signal.throwIfAborted();
    return release;
  }

  #join(store: string, claim: Claim): void {
    const queue = this.#queues.get(store);
    if (!queue) {
      this.#queues.set(store, { mode: claim.mode, holders: 1, waiting: new Set() });
    } else if (queue.waiting.size === 0 && admits(queue, claim)) {
      queue.holders++;
    } else {
      queue.waiting.add(claim);
      claim.missing++;
    }
  }

  #leave(store: string, claim: Claim): void {
    const queue = this.#queues.get(store);
    if (!queue) return;
    if (!queue.waiting.delete(claim)) queue.holders--;
    for (const next of queue.waiting) {
      if (!admits(queue, next)) break;
      queue.waiting.delete(next);
      queue.mode = next.mode;
      queue.holders++;
      if (--next.missing === 0) next.wake?.();
    }
    if (queue.holders === 0) this.#queues.delete(store);
  }
}

function admits({ holders, mode }: Queue, claim: Claim): boolean {
  return holders === 0 || (mode === claim.mode && mode !== "readwrite");
}
