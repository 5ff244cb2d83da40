import { setTimeout as sleep } from "node:timers/promises";
import { within } from "../../../sdk/async/within.js";
import { GestaltError, hasCode, messageOf } from "../../../sdk/errors.js";
import type { Log } from "../log.js";

const MAX_QUEUED_BYTES = 16 * 1024 * 1024;
/** Well below the 4 MiB that a gRPC server takes by default. */
const BATCH_BYTES = 512 * 1024;
const GATHER_MS = 500;
const MAX_BACK_OFF_MS = 30_000;
const REPORT_EVERY_MS = 60_000;

/** The collector is away or busy, so the same batch may be sent again. */
export class TryLaterError extends GestaltError {
  readonly afterMs: number;

  constructor(message: string, afterMs = 0) {
    super("unavailable", message);
    this.afterMs = afterMs;
  }
}

export interface QueueOptions<Item> {
  /** Such as `traces to https://collector:4317`. */
  readonly label: string;
  readonly log: Log;
  /** Roughly how many bytes an item takes. */
  sizeOf(item: Item): number;
  /** Resolves to how many records the collector rejected, out of a batch that it took. */
  send(batch: Item[]): Promise<number>;
  /** Takes what cannot be delivered. Without it, that is dropped. */
  readonly spill?: (item: Item) => void;
}

/**
 * Sends items in batches, one at a time, and repeats a batch until the collector is back. Nobody
 * waits for it, its memory is bounded, and its timers keep no process alive.
 */
export class ExportQueue<Item> {
  readonly #options: QueueOptions<Item>;
  readonly #closing = new AbortController();
  #items: Item[] = [];
  #bytes = 0;
  #running: Promise<void> | undefined;
  #closed = false;
  /** Why the latest request failed, if it did. */
  #failure: unknown;
  /** What the next report will say. */
  #trouble: string | undefined;
  #dropped = 0;
  #spilled = 0;
  #reportedAt = -Infinity;
  #troubleIsKnown = false;

  constructor(options: QueueOptions<Item>) {
    this.#options = options;
  }

  get isEmpty(): boolean {
    return this.#items.length === 0;
  }

  /** The latest request got no answer at all. */
  get isStalled(): boolean {
    return hasCode(this.#failure, "deadline_exceeded");
  }

  add(item: Item): void {
    const size = this.#options.sizeOf(item);
    if (this.#closed || this.#bytes + size > MAX_QUEUED_BYTES) {
      this.#giveUp(item);
      return;
    }
    this.#items.push(item);
    this.#bytes += size;
    this.#running ??= this.#run();
  }

  /** Gives each batch one last try. What is left after `timeoutMs` is given up. */
  async close(timeoutMs: number): Promise<void> {
    this.#closing.abort();
    if (this.#running) await within(timeoutMs, this.#running);
    this.#closed = true;
    if (!this.isEmpty)
      this.#trouble = this.#failure
        ? messageOf(this.#failure)
        : "the collector did not answer in time";
    for (const item of this.#items.splice(0)) this.#giveUp(item);
    if (this.#dropped + this.#spilled > 0) this.#report();
  }

  async #run(): Promise<void> {
    const { signal } = this.#closing;
    let delayMs = GATHER_MS;
    for (let failures = 0; this.#items.length > 0; ) {
      await sleep(delayMs, undefined, { signal, ref: false }).catch(() => {});
      const lastTry = signal.aborted;
      if (await this.#sendBatch()) {
        failures = 0;
        delayMs = this.#bytes < BATCH_BYTES ? GATHER_MS : 0;
      } else if (lastTry) break;
      else {
        const backOffMs = GATHER_MS * 2 ** ++failures * (0.5 + Math.random() / 2);
        const askedMs = this.#failure instanceof TryLaterError ? this.#failure.afterMs : 0;
        delayMs = Math.min(Math.max(backOffMs, askedMs), MAX_BACK_OFF_MS);
      }
    }
    this.#running = undefined;
  }

  /** False when the batch is still queued, for another try. */
  async #sendBatch(): Promise<boolean> {
    const { sizeOf, send } = this.#options;
    const batch: Item[] = [];
    let bytes = 0;
    for (const item of this.#items) {
      if (bytes >= BATCH_BYTES) break;
      batch.push(item);
      bytes += sizeOf(item);
    }
    if (batch.length === 0) return true;
    let rejected = 0;
    let failure: unknown;
    try {
      rejected = await send(batch);
    } catch (error) {
      failure = error;
    }
    if (this.#closed) return true;
    this.#failure = failure;
    const again = failure instanceof TryLaterError || this.isStalled;
    if (!again) {
      this.#items.splice(0, batch.length);
      this.#bytes -= bytes;
      this.#dropped += rejected;
      if (failure) for (const item of batch) this.#giveUp(item);
    }
    this.#note(failure ? messageOf(failure) : rejected > 0 && "the collector rejected some");
    return !again;
  }

  #giveUp(item: Item): void {
    const { spill } = this.#options;
    if (spill) this.#spilled += 1;
    else this.#dropped += 1;
    spill?.(item);
  }

  #note(trouble: string | false): void {
    const { log, label } = this.#options;
    if (trouble) this.#trouble = trouble;
    if (!trouble && this.#troubleIsKnown) {
      this.#troubleIsKnown = false;
      this.#trouble = undefined;
      log.info(this.#takeCounts(), `exporting ${label} works again`);
    } else if (trouble || this.#dropped + this.#spilled > 0) {
      const due = performance.now() - this.#reportedAt >= REPORT_EVERY_MS;
      // Closing ends with a report of its own.
      if (due && !this.#closing.signal.aborted) this.#report();
    }
  }

  #report(): void {
    const cause = this.#trouble ?? "the collector did not keep up";
    this.#reportedAt = performance.now();
    this.#troubleIsKnown = true;
    this.#options.log.warn(this.#takeCounts(), `cannot export ${this.#options.label}: ${cause}`);
  }

  #takeCounts() {
    const counts = {
      dropped: this.#dropped || undefined,
      written_to_stdout: this.#spilled || undefined,
    };
    this.#dropped = 0;
    this.#spilled = 0;
    return counts;
  }
}
