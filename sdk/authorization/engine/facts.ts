import { MAX_PAGE_RECORDS } from "../../indexeddb/limits.js";
import type { Budget } from "./budget.js";
import { placesOf, type Range, type Tuple } from "./keys.js";
import { covers, type Reads, type Slice } from "./reads.js";

/** The relationships that one question goes by: those stored, and those that it assumes. */
export class Facts {
  readonly #reads: Reads;
  readonly #assumed = new Map<string, string[]>();

  constructor(reads: Reads, assumed: readonly Tuple[]) {
    this.#reads = reads;
    for (const { range, id } of assumed.flatMap((tuple) => Object.values(placesOf(tuple)))) {
      const ids = this.#assumedIn(range);
      ids.push(id);
      this.#assumed.set(keyOf(range), ids);
    }
  }

  get budget(): Budget {
    return this.#reads.budget;
  }

  async has(range: Range, id: string): Promise<boolean> {
    return this.#assumedIn(range).includes(id) || this.#reads.has(range, id);
  }

  /** `exact` may be false where finding more could only add to the answer. */
  async slice(range: Range, after: string, limit: number, exact: boolean): Promise<Slice> {
    const stored = await this.#reads.slice(range, after, limit, exact);
    const more = this.#assumedIn(range).filter((id) => id > after && covers(stored, id));
    if (more.length === 0) return stored;
    return { ids: [...new Set([...stored.ids, ...more])].sort(), complete: stored.complete };
  }

  async all(range: Range, exact: boolean): Promise<string[]> {
    const ids: string[] = [];
    for (;;) {
      const slice = await this.slice(range, ids.at(-1) ?? "", MAX_PAGE_RECORDS, exact);
      ids.push(...slice.ids);
      if (slice.complete) return ids;
    }
  }

  #assumedIn(range: Range): string[] {
    return this.#assumed.get(keyOf(range)) ?? [];
  }
}

const keyOf = ({ order, prefix }: Range) => `${order} ${prefix}`;
