import { AsyncResource } from "node:async_hooks";
import { retry } from "../../../sdk/async/retry.js";
import type { AuditRecord } from "../../telemetry/index.js";
import { BATCH_RECORDS, Batch, type Lane } from "./batch.js";
import type { AuditRecords } from "./records.js";

/** A record waits this long for others to share its commit, unless a batch's worth comes first. */
const GATHER_MS = 500;
const MAX_WAITING = 50_000;

export interface WriterEvents {
  stored(count: number): void;
  /** The write is tried again. */
  failed(error: unknown): void;
}

/**
 * Stores the records of one lane. It adds to its latest row until that is full, so that a quiet
 * daemon has as few rows to search as a busy one. No other writer ever has that row.
 */
export class BatchWriter {
  readonly #records: AuditRecords;
  readonly #lane: Lane;
  readonly #events: WriterEvents;
  readonly #abandoned = new AbortController();
  /** Bound here, so that a write joins no trace of the request that happened to set it off. */
  readonly #write = AsyncResource.bind(() => this.#writeQueue());
  #queue: AuditRecord[] = [];
  #open: Batch | undefined;
  #unstored = 0;
  #timer: NodeJS.Timeout | undefined;
  #writing: Promise<void> = Promise.resolve();
  /** A write that has yet to take its records from the queue. */
  #next: Promise<void> | undefined;

  constructor(records: AuditRecords, lane: Lane, events: WriterEvents) {
    this.#records = records;
    this.#lane = lane;
    this.#events = events;
  }

  /** False if too many are waiting already. */
  add(record: AuditRecord): boolean {
    if (this.#unstored >= MAX_WAITING) return false;
    this.#unstored++;
    if (this.#queue.push(record) === BATCH_RECORDS) void this.flush();
    else this.#timer ??= setTimeout(() => void this.flush(), GATHER_MS).unref();
    return true;
  }

  /** Resolves when every record so far is stored, or the writer is abandoned. */
  flush(): Promise<void> {
    this.#next ??= this.#writing.then(this.#write);
    this.#writing = this.#next;
    return this.#writing;
  }

  /** Gives up, and says how many records were not stored. */
  abandon(): number {
    this.#abandoned.abort();
    clearTimeout(this.#timer);
    return this.#unstored;
  }

  async #writeQueue(): Promise<void> {
    const queue = this.#queue;
    clearTimeout(this.#timer);
    this.#queue = [];
    this.#timer = this.#next = undefined;
    let added = 0;
    for (const [at, record] of queue.entries()) {
      const batch = this.#open?.accepts(record) ? this.#open : new Batch(this.#lane, record);
      this.#open = batch;
      batch.add(record);
      added++;
      const following = queue[at + 1];
      if (following && batch.accepts(following)) continue;
      if (!(await this.#store(batch))) return;
      this.#unstored -= added;
      this.#events.stored(added);
      added = 0;
    }
  }

  /** False if the writer was abandoned first. */
  #store(batch: Batch): Promise<boolean> {
    const rows = batch.rows();
    const again = (error: unknown) => {
      // A write that failed may yet be applied, and must not undo a later one of the same row.
      this.#open = undefined;
      this.#events.failed(error);
      return true;
    };
    return retry(this.#abandoned.signal, () => this.#records.put(rows), again).then(
      () => true,
      () => false,
    );
  }
}
