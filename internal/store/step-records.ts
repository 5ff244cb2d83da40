import { randomUUID } from "node:crypto";
import type { WorkerRecord } from "../../sdk/agent/records.js";
import type { IndexedDB, ObjectStore } from "../../sdk/indexeddb/index.js";
import type { Subject } from "../../sdk/plugin/subject.js";
import { deleteUnchanged, swap, type Versioned } from "./versioned.js";

const BY_STATE = { name: "by_state", keyPath: ["state", "worker"] };
const BY_AGE = { name: "by_age", keyPath: ["updatedAt"] };
const PRUNE_PAGE = 200;

/** A target's reply, or why there is none. */
export type StepResult =
  { readonly status: number; readonly body: string } | { readonly failure: string };

/** The latest step of one workflow run. Times are milliseconds since 1970. */
export interface StepRecord extends Versioned {
  /** `waiting` is safe to begin again. `canceled` is final for the whole run. */
  readonly state: "waiting" | "running" | "ended" | "canceled";
  /** Of the step's last signal, or 0. */
  readonly sequence: number;
  /** The daemon that is at it, or "". */
  readonly worker: string;
  /** Whether the target was safe to repeat when it was called. */
  readonly isRepeatable: boolean;
  /** How often a call was cut off. */
  readonly cutOffs: number;
  readonly begunAt: number;
  readonly updatedAt: number;
  readonly result?: StepResult | undefined;
  readonly session?: { readonly id: string; readonly owner: Subject } | undefined;
  /** The latest turn, which may be that of an earlier step. */
  readonly turn?:
    | { readonly id: string; readonly sequence: number; readonly deadline: number }
    | undefined;
}

export type StepFields = Omit<StepRecord, "version" | "updatedAt">;

export class StepRecords {
  /** The heartbeats of the daemons that take steps. */
  readonly workers: ObjectStore<WorkerRecord>;
  readonly #steps: ObjectStore<StepRecord>;

  constructor(db: IndexedDB) {
    this.#steps = db.objectStore("workflow_steps");
    this.workers = db.objectStore("workflow_workers");
  }

  async prepare(): Promise<void> {
    const { db, name } = this.#steps;
    await Promise.all([
      db.createObjectStore(name, { indexes: [BY_STATE, BY_AGE] }),
      db.createObjectStore(this.workers.name),
    ]);
  }

  get(id: string): Promise<StepRecord | undefined> {
    return this.#steps.get(id);
  }

  /** Undefined if the record is no longer as `before`. */
  async replace(
    before: StepRecord | undefined,
    fields: StepFields,
  ): Promise<StepRecord | undefined> {
    const after = { ...fields, version: randomUUID(), updatedAt: Date.now() };
    return (await swap(this.#steps, after.id, before, after)) ? after : undefined;
  }

  /** Those that were canceled while this worker was at them. */
  canceledAt(worker: string): AsyncGenerator<StepRecord> {
    return this.#steps.scan({ index: BY_STATE.name, values: ["canceled", worker] });
  }

  count(): Promise<number> {
    return this.#steps.count();
  }

  /** Deletes up to `most` of the oldest that have not changed since `time`. */
  async prune(time: number, most = Infinity): Promise<void> {
    for (let left = most; left > 0; left -= PRUNE_PAGE) {
      const limit = Math.min(left, PRUNE_PAGE);
      const query = { index: BY_AGE.name, range: { upper: time }, limit };
      const { records } = await this.#steps.page(query);
      if (records.length === 0 || !(await deleteUnchanged(this.#steps, records))) return;
    }
  }
}
