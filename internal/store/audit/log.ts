import { randomUUID } from "node:crypto";
import { within } from "../../../sdk/async/within.js";
import type { AuditEntry, AuditQuery } from "../../../sdk/client/schemas/admin.js";
import { GestaltError, messageOf } from "../../../sdk/errors.js";
import type { AuditLogConfig } from "../../config/administration.js";
import type { AuditRecord, Telemetry } from "../../telemetry/index.js";
import type { Page } from "../paging.js";
import { BATCH_RECORDS, type BatchSummary, type Lane } from "./batch.js";
import type { AuditRecords } from "./records.js";
import { searchAudit } from "./search.js";
import { BatchWriter } from "./writer.js";

const PRUNE_EVERY_MS = 10 * 60_000;
const COMPLAIN_EVERY_MS = 60_000;
/** How long a search, or the end of the process, waits for records to be stored. */
const FLUSH_PATIENCE_MS = 5000;

/** Audit records in the daemon's database, where administrators can search them. */
export class AuditLog {
  readonly #records: AuditRecords;
  readonly #config: AuditLogConfig;
  readonly #telemetry: Pick<Telemetry, "log" | "audit">;
  readonly #writers: Readonly<Record<Lane, BatchWriter>>;
  #closed = false;
  #dropped = 0;
  #complainedAt = -Infinity;
  #storedSincePruning = 0;
  #pruneTimer: NodeJS.Timeout | undefined;
  #pruning: Promise<void> | undefined;

  /** It takes every audit record from now on. */
  constructor(
    records: AuditRecords,
    config: AuditLogConfig,
    telemetry: Pick<Telemetry, "log" | "audit" | "onAudit">,
  ) {
    this.#records = records;
    this.#config = config;
    this.#telemetry = telemetry;
    const events = {
      stored: (count: number) => this.#onStored(count),
      failed: (error: unknown) => this.#complain("write to", error),
    };
    this.#writers = {
      changes: new BatchWriter(records, "changes", events),
      calls: new BatchWriter(records, "calls", events),
    };
    if (config.maxRecords > 0) telemetry.onAudit((record) => this.#add(record));
  }

  /** It finds whatever this process has audited so far. */
  async search(query: AuditQuery): Promise<Page<AuditEntry>> {
    if (this.#config.maxRecords === 0) {
      throw new GestaltError(
        "not_configured",
        "no audit records are kept, since server.auditLog.maxRecords is 0",
      );
    }
    await this.#flush();
    return searchAudit(this.#records, query, this.#oldest);
  }

  /** Deletes what is past retention, now and then, until `close`. */
  keepPruning(): void {
    if (this.#closed) return;
    this.#pruneTimer = setInterval(() => this.#beginPruning(), PRUNE_EVERY_MS).unref();
    this.#beginPruning();
  }

  /** Stores what is waiting, within a bound. Resolves to the number of records that are lost. */
  async close(): Promise<number> {
    clearInterval(this.#pruneTimer);
    this.#pruneTimer = undefined;
    this.#closed = true;
    // The first may end a gap, whose record the second stores.
    await within(
      FLUSH_PATIENCE_MS,
      this.#flush().then(() => this.#flush()),
    );
    const { changes, calls } = this.#writers;
    const dropped = this.#dropped + changes.abandon() + calls.abandon();
    if (dropped > 0) this.#reportLoss(dropped);
    return dropped;
  }

  get #oldest(): number {
    return Date.now() - this.#config.maxAgeMs;
  }

  #add(record: AuditRecord): void {
    const { changes, calls } = this.#writers;
    // Sandboxes come and go as often as calls do, and would crowd out the changes.
    const isChange = record.target_kind !== undefined && record.target_kind !== "sandbox";
    const writer = record.allowed && isChange ? changes : calls;
    if (!writer.add(record)) this.#dropped++;
  }

  #flush(): Promise<unknown> {
    const { changes, calls } = this.#writers;
    return within(FLUSH_PATIENCE_MS, Promise.all([changes.flush(), calls.flush()]));
  }

  #onStored(count: number): void {
    this.#storedSincePruning += count;
    const slack = Math.max(this.#config.maxRecords / 10, BATCH_RECORDS);
    if (this.#pruneTimer && this.#storedSincePruning >= slack) this.#beginPruning();
    const dropped = this.#dropped;
    if (dropped === 0) return;
    this.#dropped = 0;
    this.#reportLoss(dropped);
    // So that whoever searches the log sees the gap.
    this.#telemetry.audit(
      { requestId: randomUUID(), source: "system", depth: 0 },
      {
        provider: "gestaltd",
        operation: "audit_log.drop",
        allowed: true,
        target: { kind: "record_count", id: String(dropped) },
      },
    );
  }

  #beginPruning(): void {
    this.#pruning ??= this.#prune()
      .catch((error) => this.#pruneTimer && this.#complain("prune", error))
      .finally(() => {
        this.#pruning = undefined;
      });
  }

  /** Whole batches go. Replicas that do this at once only repeat each other's deletes. */
  async #prune(): Promise<void> {
    this.#storedSincePruning = 0;
    const all: Pick<BatchSummary, "id" | "lane" | "count" | "last">[] = [];
    for await (const { id, lane, count, last } of this.#records.summaries())
      all.push({ id, lane, count, last });
    all.sort((a, b) => b.last - a.last || (a.id < b.id ? 1 : -1));
    const kept = { changes: 0, calls: 0 };
    const surplus: string[] = [];
    for (const { id, lane, count, last } of all) {
      if (last < this.#oldest || kept[lane] >= this.#config.maxRecords) surplus.push(id);
      else kept[lane] += count;
    }
    await this.#records.delete(surplus.reverse());
  }

  #reportLoss(dropped: number): void {
    const message = `${dropped} audit records are missing from the audit log, as the database did not take them in time`;
    this.#telemetry.log.error({ dropped }, message);
  }

  #complain(doing: string, error: unknown): void {
    if (performance.now() - this.#complainedAt < COMPLAIN_EVERY_MS) return;
    this.#complainedAt = performance.now();
    this.#telemetry.log.warn(`cannot ${doing} the audit log: ${messageOf(error)}`);
  }
}
