import type { IndexedDB, ObjectStore } from "../../../sdk/indexeddb/index.js";
import { inParts } from "../../../sdk/indexeddb/parts.js";
import type { BatchBody, BatchSummary } from "./batch.js";

const BY_BOUND = { name: "by_bound", keyPath: ["bound"] };
const FIRST_PAGE = 32;
const PAGE = 1000;
/** A delete reads the rows that it removes, and a commit's size is limited. */
const DELETES_AT_ONCE = 16;

/** The audit log's rows: a body for each batch of records, and apart from it a small summary. */
export class AuditRecords {
  readonly #db: IndexedDB;
  readonly #summaries: ObjectStore<BatchSummary>;
  readonly #bodies: ObjectStore<BatchBody>;

  constructor(db: IndexedDB) {
    this.#db = db;
    this.#summaries = db.objectStore("audit_summaries");
    this.#bodies = db.objectStore("audit_batches");
  }

  async prepare(): Promise<void> {
    await Promise.all([
      this.#db.createObjectStore(this.#summaries.name, { indexes: [BY_BOUND] }),
      this.#db.createObjectStore(this.#bodies.name),
    ]);
  }

  put({ summary, body }: { summary: BatchSummary; body: BatchBody }): Promise<void> {
    return this.#db.batch({
      writes: [
        { store: this.#summaries.name, put: summary },
        { store: this.#bodies.name, put: body },
      ],
    });
  }

  /** It may have more records than a summary that was read earlier says. */
  body(id: string): Promise<BatchBody | undefined> {
    return this.#bodies.get(id);
  }

  /** Each summary whose `bound` is in the range, from the latest down. */
  async *summaries(range?: { lower: number; upper: number }): AsyncGenerator<BatchSummary> {
    const query = { index: BY_BOUND.name, range, reverse: true };
    const seen = new Set<string>();
    let after: string | undefined;
    do {
      // Most searches end within the first few.
      const limit = after ? PAGE : FIRST_PAGE;
      const page = await this.#summaries.page({ ...query, limit, after });
      for (const summary of page.records) {
        // A batch that fills up meanwhile moves down, and comes again.
        if (!seen.has(summary.id)) yield summary;
        seen.add(summary.id);
      }
      after = page.next;
    } while (after);
  }

  async delete(ids: readonly string[]): Promise<void> {
    const stores = [this.#summaries.name, this.#bodies.name];
    const deleteSome = (some: readonly string[]) =>
      this.#db.batch({
        writes: some.flatMap((id) => stores.map((store) => ({ store, delete: id }))),
      });
    await inParts(ids, deleteSome, DELETES_AT_ONCE);
  }
}
