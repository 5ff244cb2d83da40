import { setTimeout as sleep } from "node:timers/promises";
import type { WorkerRecord } from "../../agent/records.js";
import { GestaltError, hasCode } from "../../errors.js";
import type { IndexedDB, ObjectStore, Precondition, Write } from "../../indexeddb/index.js";
import { checkStoredFormat } from "../../provider/stored-format.js";
import type {
  MarkRecord,
  ReferenceRecord,
  RunRecord,
  ScheduleRecord,
  SignalRecord,
  TriggerRecord,
} from "./records.js";

export const FORMAT_VERSION = 1;
const MAX_ATTEMPTS = 32;

const INDEXES: Record<string, Record<string, string[]>> = {
  schedules: { by_due: ["dueAt"] },
  triggers: { by_match: ["match"] },
  references: { by_revoked: ["revokedAt"] },
  runs: {
    by_order: ["order"],
    by_owner: ["owner", "order"],
    by_status: ["owner", "status", "order"],
    by_schedule: ["scheduleId", "order"],
    by_trigger: ["triggerId", "order"],
    by_ready: ["readyAt"],
    by_worker: ["worker"],
    by_finished: ["finishedAt"],
  },
  signals: { by_run: ["runId", "sequence"] },
  marks: { by_run: ["runId"], by_expiry: ["expiresAt"] },
  workers: {},
};

/** Writes, and what must still be true for them to be right. */
export interface Change {
  readonly preconditions: readonly Precondition[];
  readonly writes: readonly Write[];
}

export const adding = (store: string, record: { readonly id: string }): Change => ({
  preconditions: [{ store, id: record.id, absent: true }],
  writes: [{ store, put: record }],
});

export const marking = (mark: MarkRecord): Change => adding("marks", mark);

/** The engine's records, and the clock that all replicas share. */
export class WorkflowStore {
  readonly schedules: ObjectStore<ScheduleRecord>;
  readonly triggers: ObjectStore<TriggerRecord>;
  readonly references: ObjectStore<ReferenceRecord>;
  readonly runs: ObjectStore<RunRecord>;
  readonly signals: ObjectStore<SignalRecord>;
  readonly marks: ObjectStore<MarkRecord>;
  readonly workers: ObjectStore<WorkerRecord>;
  readonly #db: IndexedDB;
  #skewMs = 0;
  #lastMicros = 0;

  constructor(db: IndexedDB) {
    this.#db = db;
    this.schedules = db.objectStore("schedules");
    this.triggers = db.objectStore("triggers");
    this.references = db.objectStore("references");
    this.runs = db.objectStore("runs");
    this.signals = db.objectStore("signals");
    this.marks = db.objectStore("marks");
    this.workers = db.objectStore("workers");
  }

  async prepare(): Promise<void> {
    await checkStoredFormat(this.#db, FORMAT_VERSION);
    await Promise.all(
      Object.entries(INDEXES).map(([store, paths]) => {
        const indexes = Object.entries(paths).map(([name, keyPath]) => ({ name, keyPath }));
        return this.#db.createObjectStore(store, { indexes });
      }),
    );
    await this.readClock();
  }

  async readClock(): Promise<number> {
    const now = (await this.#db.now()).getTime();
    this.#skewMs = now - Date.now();
    return now;
  }

  /** The database's time, carried forward from its last reading. */
  now(): number {
    return Date.now() + this.#skewMs;
  }

  /** Later than any that this process has given. */
  orderOf(id: string): string {
    this.#lastMicros = Math.max(this.#lastMicros + 1, this.now() * 1000);
    return `${String(this.#lastMicros).padStart(17, "0")}${id.slice(0, 8)}`;
  }

  /** All of the changes or none. Fails with `aborted` if another writer came first. */
  async commit(...changes: readonly Change[]): Promise<void> {
    const preconditions = changes.flatMap((change) => change.preconditions);
    const writes = changes.flatMap((change) => change.writes);
    if (writes.length === 0) return;
    try {
      await this.#db.batch({ preconditions, writes });
    } catch (cause) {
      if (!hasCode(cause, "failed_precondition")) throw cause;
      throw new GestaltError("aborted", "another request changed it first; try again", { cause });
    }
  }
}

/** Repeats `work`, which reads and then commits, while other writers come first. */
export async function contended<T>(work: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (!hasCode(error, "aborted") || attempt === MAX_ATTEMPTS) throw error;
    }
    await sleep(Math.random() * 4 * attempt);
  }
}
