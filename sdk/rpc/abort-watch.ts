/**
 * Keeps one listener on each signal, however many calls share it. Node warns of a leak beyond ten
 * listeners, and scans them all to add another.
 */
export class AbortWatch {
  readonly #watchers = new Map<AbortSignal, Set<() => void>>();

  /** Returns a function that ends the watch. */
  add(signal: AbortSignal, onAbort: () => void): () => void {
    const watchers = this.#watchers.get(signal) ?? new Set();
    if (watchers.size === 0) {
      this.#watchers.set(signal, watchers);
      signal.addEventListener("abort", this.#notify);
    }
    watchers.add(onAbort);
    return () => {
      if (!watchers.delete(onAbort) || watchers.size > 0) return;
      this.#watchers.delete(signal);
      signal.removeEventListener("abort", this.#notify);
    };
  }

  readonly #notify = ({ target }: Event) => {
    if (!(target instanceof AbortSignal)) return;
    for (const onAbort of this.#watchers.get(target) ?? []) onAbort();
  };
}
