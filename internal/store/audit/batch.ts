import { crc32 } from "node:zlib";
import { v7 as timeOrderedId } from "uuid";
import type { AuditEntry } from "../../../sdk/client/schemas/admin.js";
import type { AuditRecord } from "../../telemetry/index.js";

export const BATCH_RECORDS = 1000;
/** The longest time from a batch's first record to its last. Searches count on it. */
export const BATCH_SPAN_MS = 3_600_000;
/** Of distinct values. With the record that reaches it, and `at`, a body fits a DynamoDB item. */
const BATCH_BYTES = 192 * 1024;
const MAX_VALUE_CHARACTERS = 1024;

type Field = Exclude<keyof AuditEntry, "id">;
type Value = AuditRecord[keyof AuditRecord];

/** The field of an entry that each field of a record is stored as. */
const FIELDS: Readonly<Record<Field, keyof AuditRecord>> = {
  time: "event_time",
  requestId: "request_id",
  source: "source",
  plugin: "provider",
  operation: "operation",
  depth: "depth",
  allowed: "allowed",
  error: "error",
  subjectId: "subject_id",
  subjectKind: "subject_kind",
  authSource: "auth_source",
  targetKind: "target_kind",
  targetId: "target_id",
  targetName: "target_name",
  clientIp: "client_ip",
  remoteAddr: "remote_addr",
  userAgent: "user_agent",
  traceId: "trace_id",
  spanId: "span_id",
};

export const FILTERS = [
  "subjectId",
  "plugin",
  "operation",
  "source",
  "allowed",
  "targetId",
] as const;

/** Changes are few, and are counted apart so that a flood of calls does not push them out. */
export type Lane = "changes" | "calls";

/** All that a search needs in order to skip a batch. Times are milliseconds since 1970. */
export interface BatchSummary {
  readonly id: string;
  readonly lane: Lane;
  readonly count: number;
  readonly first: number;
  readonly last: number;
  /**
   * No record of the batch is or will be later. It only ever falls, so a scan from the latest down
   * cannot miss a batch that is written meanwhile.
   */
  readonly bound: number;
  /** `termOf` each value of `FILTERS` that occurs, in four bytes each. */
  readonly terms: Uint8Array;
}

export interface BatchBody {
  readonly id: string;
  /** JSON: a `StoredColumn` for each field. */
  readonly columns: string;
}

/** Record `n` has `values[at[n]]`. There is no `at` when all records have the same value. */
interface StoredColumn {
  readonly values: readonly (Value | null)[];
  readonly at?: readonly number[] | undefined;
}

export const termOf = (field: string, value: Value): number => crc32(`${field}=${value}`);

export function hasTerms({ terms }: BatchSummary, wanted: readonly number[]): boolean {
  const view = new DataView(terms.buffer, terms.byteOffset, terms.byteLength);
  return wanted.every((term) => {
    for (let at = 0; at < terms.length; at += 4) if (view.getUint32(at) === term) return true;
    return false;
  });
}

/** Records that are stored as one row, field by field, with each distinct value written once. */
export class Batch {
  readonly #id = timeOrderedId();
  readonly #lane: Lane;
  readonly #columns = Object.entries(FIELDS).map(([field, from]) => ({
    field,
    from,
    isFilter: FILTERS.some((filter) => filter === field),
    indexes: new Map<Value, number>(),
    at: [] as number[],
  }));
  /** As records have them: ISO text, which sorts as the times do. */
  readonly #first: string;
  readonly #end: string;
  #last: string;
  #count = 0;
  #bytes = 0;

  constructor(lane: Lane, { event_time: time }: AuditRecord) {
    this.#lane = lane;
    this.#first = this.#last = time;
    this.#end = new Date(Date.parse(time) + BATCH_SPAN_MS).toISOString();
  }

  accepts({ event_time: time }: AuditRecord): boolean {
    return !this.#isFull && time >= this.#first && time <= this.#end;
  }

  add(record: AuditRecord): void {
    for (const { from, indexes, at } of this.#columns) {
      const whole = record[from];
      const value = typeof whole === "string" ? whole.slice(0, MAX_VALUE_CHARACTERS) : whole;
      let index = indexes.get(value);
      if (index === undefined) {
        index = indexes.size;
        indexes.set(value, index);
        if (typeof value === "string") this.#bytes += Buffer.byteLength(JSON.stringify(value));
      }
      at.push(index);
    }
    if (record.event_time > this.#last) this.#last = record.event_time;
    this.#count++;
  }

  rows(): { summary: BatchSummary; body: BatchBody } {
    const terms = this.#columns.flatMap(({ field, isFilter, indexes }) =>
      isFilter ? [...indexes.keys()].map((value) => termOf(field, value)) : [],
    );
    const bytes = Buffer.alloc(4 * terms.length);
    for (const [at, term] of terms.entries()) bytes.writeUInt32BE(term, 4 * at);
    const columns = this.#columns.map(({ field, indexes, at }): [string, StoredColumn] => [
      field,
      { values: [...indexes.keys()], at: indexes.size > 1 ? at : undefined },
    ]);
    return {
      summary: {
        id: this.#id,
        lane: this.#lane,
        count: this.#count,
        first: Date.parse(this.#first),
        last: Date.parse(this.#last),
        bound: Date.parse(this.#isFull ? this.#last : this.#end),
        terms: bytes,
      },
      body: { id: this.#id, columns: JSON.stringify(Object.fromEntries(columns)) },
    };
  }

  get #isFull(): boolean {
    return this.#count >= BATCH_RECORDS || this.#bytes >= BATCH_BYTES;
  }
}

/** The entries of a batch that have all of `filters`. Their ids sort as the entries are ordered. */
export function entriesOf(
  { id, count }: BatchSummary,
  body: BatchBody,
  filters: readonly (readonly [string, Value])[],
): AuditEntry[] {
  const columns: Readonly<Record<string, StoredColumn>> = JSON.parse(body.columns);
  const valueAt = (field: string, n: number) =>
    columns[field]?.values[columns[field].at?.[n] ?? 0] ?? undefined;
  const fields = Object.keys(columns);
  const entries: AuditEntry[] = [];
  for (let n = 0; n < count; n++) {
    if (!filters.every(([field, value]) => valueAt(field, n) === value)) continue;
    const entry: Record<string, Value> = {
      id: `${valueAt("time", n)}_${id}_${String(n).padStart(4, "0")}`,
    };
    for (const field of fields) entry[field] = valueAt(field, n);
    // `Batch` wrote these columns, from records that had every field that an entry must.
    entries.push(entry as AuditEntry);
  }
  return entries;
}
