import { Wakeup } from "../../async/wakeup.js";
import { messageOf } from "../../errors.js";

const MAX_PAUSE_AFTER_FAILURE_MS = 5000;

/** Background work that outlasts any failure. `work` may give the time after which it wants to run again. */
export class Loop {
  readonly #wakeup = new Wakeup();
  readonly #job: string;
  readonly #intervalMs: number;
  readonly #work: () => Promise<number | undefined>;

  constructor(job: string, intervalMs: number, work: () => Promise<number | undefined>) {
    this.#job = job;
    this.#intervalMs = intervalMs;
    this.#work = work;
  }

  wake(): void {
    this.#wakeup.wake();
  }

  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener("abort", () => this.wake(), { once: true });
    let failing = false;
    while (!signal.aborted) {
      let pauseMs = MAX_PAUSE_AFTER_FAILURE_MS;
      try {
        pauseMs = (await this.#work()) ?? Infinity;
        failing = false;
      } catch (error) {
        if (!failing && !signal.aborted) console.error(`cannot ${this.#job}: ${messageOf(error)}`);
        failing = true;
      }
      if (!signal.aborted)
        await this.#wakeup.wait(Math.max(0, Math.min(pauseMs, this.#intervalMs)));
    }
  }
}
