import { KeyedQueue } from "../../sdk/async/keyed-queue.js";
import { Wakeup } from "../../sdk/async/wakeup.js";
import { GestaltError } from "../../sdk/errors.js";
import { MAX_OPEN, MAX_WAITING } from "./limits.js";

export type UseKind = keyof typeof MAX_OPEN;

/** One command, file call or connection that is in progress. */
export interface Pass {
  readonly kind: UseKind;
  readonly refId: string | undefined;
  /** It has left by the time that this aborts. The reason is the error for its caller. */
  readonly signal: AbortSignal;
  interrupt(reason: GestaltError): void;
  leave(): void;
}

interface Gate {
  readonly passes: Set<Pass>;
  readonly left: Wakeup;
  changes: number;
}

/**
 * Orders this daemon's work on each sandbox. Uses run side by side. Changes run one at a time, in
 * order of arrival, and a use that arrives meanwhile must enter from inside a change of its own.
 */
export class Gates {
  /** Grows whenever a change of any sandbox ends, so that a reader can tell that it may be behind. */
  changesEnded = 0;
  readonly #gates = new Map<string, Gate>();
  readonly #queue = new KeyedQueue();

  get ids(): string[] {
    return [...this.#gates.keys()];
  }

  isChanging(id: string): boolean {
    return (this.#gates.get(id)?.changes ?? 0) > 0;
  }

  passes(id: string): Pass[] {
    return [...(this.#gates.get(id)?.passes ?? [])];
  }

  isInUse(id: string): boolean {
    return (this.#gates.get(id)?.passes.size ?? 0) > 0;
  }

  async change<T>(id: string, work: () => Promise<T>): Promise<T> {
    const gate = this.#open(id);
    gate.changes++;
    try {
      return await this.#queue.run(id, work);
    } finally {
      gate.changes--;
      this.changesEnded++;
      this.#tidy(id, gate);
    }
  }

  /** A change that a caller asks for. It is refused when too many wait. */
  async request<T>(id: string, work: () => Promise<T>): Promise<T> {
    if ((this.#gates.get(id)?.changes ?? 0) < MAX_WAITING) return this.change(id, work);
    throw new GestaltError("resource_exhausted", `too many calls are waiting for sandbox ${id}`);
  }

  enter(id: string, kind: UseKind, refId: string | undefined): Pass {
    if (this.passes(id).filter((pass) => pass.kind === kind).length >= MAX_OPEN[kind]) {
      const message = `sandbox ${id} has ${MAX_OPEN[kind]} ${kind}s in progress; wait for one to end`;
      throw new GestaltError("resource_exhausted", message);
    }
    const gate = this.#open(id);
    const stop = new AbortController();
    const pass: Pass = {
      ...{ kind, refId, signal: stop.signal },
      interrupt(reason) {
        pass.leave();
        stop.abort(reason);
      },
      leave: () => {
        if (!gate.passes.delete(pass)) return;
        gate.left.wake();
        this.#tidy(id, gate);
      },
    };
    gate.passes.add(pass);
    return pass;
  }

  /** Inside a change: waits for commands and file calls to end, and says whether they have. */
  async drain(id: string, patienceMs: number): Promise<boolean> {
    const { left } = this.#open(id);
    const until = Date.now() + patienceMs;
    while (this.passes(id).some(({ kind }) => kind !== "connection")) {
      if (Date.now() >= until) return false;
      await left.wait(until - Date.now());
    }
    return true;
  }

  interrupt(id: string, reason: GestaltError): void {
    for (const pass of this.passes(id)) pass.interrupt(reason);
  }

  #open(id: string): Gate {
    const gate = this.#gates.get(id) ?? { passes: new Set(), left: new Wakeup(), changes: 0 };
    this.#gates.set(id, gate);
    return gate;
  }

  #tidy(id: string, { changes, passes }: Gate): void {
    if (changes === 0 && passes.size === 0) this.#gates.delete(id);
  }
}
