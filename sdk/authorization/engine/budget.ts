import { KeyedQueue } from "../../async/keyed-queue.js";
import { MAX_COST, tooWide } from "./limits.js";

/** Bounds the time and the memory that one attempt at a call takes. */
export class Budget {
  readonly #queue = new KeyedQueue();
  #remaining = MAX_COST;

  get remaining(): number {
    return this.#remaining;
  }

  spend(cost: number): void {
    this.#remaining -= cost;
    if (this.#remaining < 0) throw tooWide();
  }

  /** Runs `work` once all earlier such work has ended. */
  alone<T>(work: () => Promise<T>): Promise<T> {
    return this.#queue.run("", work);
  }
}
