import { EventEmitter, once } from "node:events";

export interface Kept {
  readonly process: { readonly alive: boolean; close(): Promise<void> };
}

/** The place of one process. Whatever a turn leaves in it, alive, is kept for the next. */
export interface Slot<Session> {
  session?: Session | undefined;
}

interface Entry<Session> extends Slot<Session> {
  /** Set while no turn uses the slot, and nothing is closing it. */
  idle?: NodeJS.Timeout | undefined;
}

/** A bounded number of agent processes, each used by one turn at a time. */
export class ProcessPool<Session extends Kept> {
  readonly #size: number;
  readonly #idleMs: number;
  /** The least recently used comes first. */
  readonly #entries = new Map<string, Entry<Session>>();
  readonly #changes = new EventEmitter().setMaxListeners(0);
  #draining = false;

  constructor(size: number, idleMs: number) {
    this.#size = size;
    this.#idleMs = idleMs;
  }

  get draining(): boolean {
    return this.#draining;
  }

  /** Waits for a cancelled turn of the same key to wind down, and for room. */
  async use<T>(
    key: string,
    signal: AbortSignal,
    work: (slot: Slot<Session>) => Promise<T>,
  ): Promise<T> {
    const entry = await this.#take(key, signal);
    try {
      return await work(entry);
    } finally {
      if (entry.session?.process.alive && !this.draining) {
        entry.idle = setTimeout(() => void this.#close(key, entry), this.#idleMs);
        this.#changes.emit("change");
      } else await this.#close(key, entry);
    }
  }

  /** Closes the idle processes now, and each of the others when its turn lets go of it. */
  async drain(): Promise<void> {
    this.#draining = true;
    for (const [key, entry] of this.#entries) if (entry.idle) void this.#close(key, entry);
    while (this.#entries.size > 0) await once(this.#changes, "change");
  }

  async #take(key: string, signal: AbortSignal): Promise<Entry<Session>> {
    for (;;) {
      signal.throwIfAborted();
      const own = this.#entries.get(key);
      if (!this.draining && (own ? own.idle : this.#entries.size < this.#size)) {
        clearTimeout(own?.idle);
        const entry = { session: own?.session };
        this.#entries.delete(key);
        this.#entries.set(key, entry);
        return entry;
      }
      const spare = own ? undefined : [...this.#entries].find(([, { idle }]) => idle);
      await (spare ? this.#close(...spare) : once(this.#changes, "change", { signal }));
    }
  }

  async #close(key: string, entry: Entry<Session>): Promise<void> {
    clearTimeout(entry.idle);
    entry.idle = undefined;
    await entry.session?.process.close();
    this.#entries.delete(key);
    this.#changes.emit("change");
  }
}
