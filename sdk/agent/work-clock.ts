/** Counts the time that a turn works, across restarts, and calls back when its budget is spent. */
export class WorkClock {
  readonly #budgetMs: number;
  readonly #onSpent: () => void;
  #workedMs: number;
  #isWorking = false;
  #isHeld = false;
  #runningSince: number | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(workedMs: number, budgetMs: number, onSpent: () => void) {
    this.#workedMs = workedMs;
    this.#budgetMs = budgetMs;
    this.#onSpent = onSpent;
  }

  get workedMs(): number {
    const running = this.#runningSince === undefined ? 0 : performance.now() - this.#runningSince;
    return Math.round(this.#workedMs + running);
  }

  start(): void {
    this.#isWorking = true;
    this.#settle();
  }

  pause(): void {
    this.#isWorking = false;
    this.#settle();
  }

  /** While the clock is held it stands still, whether or not the turn works. */
  hold(isHeld: boolean): void {
    this.#isHeld = isHeld;
    this.#settle();
  }

  #settle(): void {
    clearTimeout(this.#timer);
    this.#workedMs = this.workedMs;
    this.#runningSince = undefined;
    if (!this.#isWorking || this.#isHeld) return;
    this.#runningSince = performance.now();
    const left = this.#budgetMs - this.#workedMs;
    if (left < 2 ** 31) this.#timer = setTimeout(this.#onSpent, Math.max(0, left));
  }
}
