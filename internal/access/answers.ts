import { LRUCache } from "lru-cache";

/** Read again this early, so that under load no request waits for it. */
const REFRESH_MS = 200;
/** The longest that another process's change can go unnoticed. */
const MAX_AGE_MS = 500;
/** Answers, plus the names in them. */
const MAX_SIZE = 200_000;

type Names = readonly string[];

interface Entry {
  readonly answer: Promise<Names>;
  readonly generation: number;
  readonly askedAt: number;
}

/**
 * Remembers answers. Each is good for a moment after it was asked for, and beyond that for as long
 * as the source's revision is seen to stand. So an outage hides no revocation.
 */
export class Answers {
  readonly #entries = new LRUCache<string, Entry>({ maxSize: MAX_SIZE });
  readonly #readRevision: (() => Promise<string | undefined>) | undefined;
  #generation = 0;
  #revision: string | undefined;
  #confirmedAt = -Infinity;
  #triedAt = -Infinity;
  #reading = false;

  /** `readRevision` gives undefined if the source has none. */
  constructor(readRevision?: () => Promise<string | undefined>) {
    this.#readRevision = readRevision;
  }

  /** Callers that come while the answer is on its way share it. A failure is not kept. */
  remember(key: string, ask: () => Promise<Names>): Promise<Names> {
    const now = performance.now();
    if (now - this.#triedAt > REFRESH_MS && !this.#reading) void this.#confirm(now);
    const known = this.#entries.get(key);
    const current = known?.generation === this.#generation;
    if (current && now - Math.max(known.askedAt, this.#confirmedAt) < MAX_AGE_MS)
      return known.answer;

    const entry = { answer: ask(), generation: this.#generation, askedAt: now };
    const isKept = () => this.#entries.peek(key) === entry;
    this.#entries.set(key, entry, { size: 1 });
    entry.answer.then(
      ({ length }) => isKept() && this.#entries.set(key, { ...entry }, { size: 1 + length }),
      () => isKept() && this.#entries.delete(key),
    );
    return entry.answer;
  }

  /** After a write. It also drops the answers that are still on their way. */
  forget(): void {
    this.#generation++;
  }

  async #confirm(startedAt: number): Promise<void> {
    this.#reading = true;
    this.#triedAt = startedAt;
    try {
      const revision = await this.#readRevision?.();
      if (revision === undefined) return;
      if (revision !== this.#revision) this.forget();
      this.#revision = revision;
      this.#confirmedAt = startedAt;
    } catch {
      // The answers grow too old, and the questions that take their place report the cause.
    } finally {
      this.#reading = false;
    }
  }
}
