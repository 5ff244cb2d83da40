/** Lets one loop sleep until there may be something to do. A wake-up that comes early is kept. */
export class Wakeup {
  #pending = false;
  #sleeper: (() => void) | undefined;

  wake(): void {
    this.#pending = this.#sleeper === undefined;
    this.#sleeper?.();
  }

  /** Resolves at the next `wake`, or after `timeoutMs`. */
  wait(timeoutMs?: number): Promise<void> {
    if (this.#pending) {
      this.#pending = false;
      return Promise.resolve();
    }
    return new Promise((resolve) => {
      const timer = timeoutMs === undefined ? undefined : setTimeout(() => this.wake(), timeoutMs);
      this.#sleeper = () => {
        clearTimeout(timer);
        this.#sleeper = undefined;
        resolve();
      };
    });
  }
}
