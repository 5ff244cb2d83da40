import { isDeepStrictEqual } from "node:util";
import type { CallContext, CallOptions } from "../../rpc/index.js";
import { Budget } from "./budget.js";
import type { Range } from "./keys.js";
import { mapInPortions } from "./limits.js";
import type { Store } from "./store.js";

/** Some consecutive ids of a range, in order. There is at least one, unless it is `complete`. */
export interface Slice {
  readonly ids: readonly string[];
  /** Whether the range ends here. */
  readonly complete: boolean;
}

interface Read {
  readonly run: () => Promise<Slice>;
  readonly result: Promise<Slice>;
  /** False while the answer would stand if the range had more in it. */
  exact: boolean;
}

/** Whether a slice tells if an id that follows its start is in the range. */
export const covers = ({ ids, complete }: Slice, id: string) =>
  complete || id <= (ids.at(-1) ?? "");

/** Passing on a cancellation would cost more than letting so short a call finish. */
export const optionsOf = ({ deadline, traceparent }: CallOptions) => ({ deadline, traceparent });

/** What one attempt at a call has read. Each read is made once, and counts against the budget. */
export class Reads {
  readonly budget = new Budget();
  readonly #store: Store;
  readonly #call: CallContext;
  readonly #options: CallOptions;
  readonly #made = new Map<string, Read>();

  constructor(store: Store, call: CallContext) {
    this.#store = store;
    this.#call = call;
    this.#options = optionsOf(call);
  }

  async has({ prefix }: Range, id: string): Promise<boolean> {
    const { ids } = await this.#once(`has ${prefix}${id}`, true, async () => ({
      ids: (await this.#store.has(prefix + id, this.#options)) ? [id] : [],
      complete: true,
    }));
    return ids.length > 0;
  }

  slice(range: Range, after: string, limit: number, exact: boolean): Promise<Slice> {
    return this.#once(`${range.order} ${limit} ${range.prefix}${after}`, exact, async () => {
      const { rows, complete } = await this.#store.scan(range, after, limit, this.#options);
      return { ids: rows.map(({ rest }) => rest), complete };
    });
  }

  /**
   * Reads everything again. The database offers no snapshot, but what reads the same twice over was
   * all there together in between.
   */
  async stillHold(): Promise<boolean> {
    const verdicts = await mapInPortions([...this.#made.values()], async (read) => {
      const [before, now] = await Promise.all([read.result, read.run()]);
      if (read.exact) return isDeepStrictEqual(before, now);
      const kept = new Set(now.ids);
      return before.ids.every((id) => kept.has(id) || !covers(now, id));
    });
    return verdicts.every(Boolean);
  }

  #once(key: string, exact: boolean, run: () => Promise<Slice>): Promise<Slice> {
    this.#call.signal.throwIfAborted();
    let read = this.#made.get(key);
    if (!read) {
      const result = run().then((slice) => {
        this.budget.spend(1 + slice.ids.length);
        return slice;
      });
      read = { run, result, exact };
      this.#made.set(key, read);
    }
    read.exact ||= exact;
    return read.result;
  }
}
