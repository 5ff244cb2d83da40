import type { Write } from "../indexeddb/index.js";
import type { JsonValue } from "../json.js";
import { childKey, childrenOf, type JournalRecord } from "./records.js";
import type { AgentStore } from "./store.js";

/** The results of a running turn's finished steps, which a second run of it reads back. */
export class Journal {
  readonly #store: AgentStore;
  readonly #turnId: string;
  readonly #entries = new Map<string, JournalRecord>();
  /** The step that an earlier run finished last, until this run has reached it. */
  #catchUpTo: JournalRecord | undefined;

  constructor(store: AgentStore, turnId: string) {
    this.#store = store;
    this.#turnId = turnId;
  }

  async load(): Promise<void> {
    for await (const entry of this.#store.journal.scan({ range: childrenOf(this.#turnId) })) {
      this.#entries.set(entry.id, entry);
      if (entry.order > (this.#catchUpTo?.order ?? 0)) this.#catchUpTo = entry;
    }
  }

  /** True while this run repeats what an earlier one has already put in the event log. */
  get replaying(): boolean {
    return this.#catchUpTo !== undefined;
  }

  get size(): number {
    return this.#entries.size;
  }

  /** The type is the caller's promise: it wrote the value under this name. */
  read<Value extends JsonValue>(name: string): Value | undefined {
    const entry = this.#entries.get(childKey(this.#turnId, name));
    if (entry === this.#catchUpTo) this.#catchUpTo = undefined;
    return entry && JSON.parse(entry.json);
  }

  /** The write that stores a step's result. */
  record(name: string, value: JsonValue): Write {
    const id = childKey(this.#turnId, name);
    const entry = { id, order: this.#entries.size + 1, json: JSON.stringify(value) ?? "null" };
    this.#entries.set(id, entry);
    this.#catchUpTo = undefined;
    return { store: this.#store.journal.name, put: entry };
  }

  async discard(): Promise<void> {
    await this.#store.journal.deleteRange(childrenOf(this.#turnId));
  }
}
