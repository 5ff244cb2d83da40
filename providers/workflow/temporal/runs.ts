import { create, fromBinary, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import {
  GestaltError,
  type WorkflowRun,
  type WorkflowRunQuery,
  type Write,
  workflowProtocol as wire,
} from "gestaltd/sdk";
import { v7 } from "uuid";
import { commit, digest, type Records, type RunRecord, untilCommitted } from "./records.js";
import { report } from "./report.js";
import type { Temporal } from "./temporal.js";

const Status = wire.WorkflowRunStatus;
const MAX_UNFINISHED_RUNS = 1000;
const MAX_UNSENT = 1000;
/** By then a new run's workflow should exist. The sweep makes sure of it. */
export const FIRST_CHECK_MS = 10_000;

export const runOf = ({ message }: RunRecord) => fromBinary(wire.BoundWorkflowRunSchema, message);

export const isFinished = (record: RunRecord) => record.finishedAt !== undefined;

export const keyOf = (subject: string, workflowKey: string) => digest(subject, workflowKey);

/** A pending run that is not stored yet. Ids sort by time. */
export function newRun(fields: MessageInitShape<typeof wire.BoundWorkflowRunSchema>): RunRecord {
  const run = create(wire.BoundWorkflowRunSchema, fields);
  Object.assign(run, { id: v7(), status: Status.PENDING, createdAt: timestampNow() });
  const subject = run.createdBy?.subjectId ?? "";
  const [target, trigger] = [run.target?.kind, run.trigger?.kind];
  return {
    id: run.id,
    message: toBinary(wire.BoundWorkflowRunSchema, run),
    version: 0,
    subject,
    plugin: target?.case === "plugin" ? target.value.pluginName : "",
    status: run.status,
    scheduleId: trigger?.case === "schedule" ? trigger.value.scheduleId : "",
    triggerId: trigger?.case === "event" ? trigger.value.triggerId : "",
    signaled: 0,
    handled: 0,
    waitingBytes: 0,
    openFor: subject,
    checkAt: Date.now() + FIRST_CHECK_MS,
    ...(run.workflowKey && { workflowKey: keyOf(subject, run.workflowKey) }),
  };
}

export function changed(record: RunRecord, changes: Partial<WorkflowRun>): RunRecord {
  const run = { ...runOf(record), ...changes };
  return { ...record, status: run.status, message: toBinary(wire.BoundWorkflowRunSchema, run) };
}

export function finished(record: RunRecord, changes: Partial<WorkflowRun>): RunRecord {
  const { openFor, workflowKey, checkAt, ...rest } = record;
  return changed({ ...rest, finishedAt: Date.now() }, { ...changes, completedAt: timestampNow() });
}

/** The records of runs. Each unfinished one has a workflow that takes it through its steps. */
export class Runs {
  readonly #records: Records;
  readonly #temporal: Temporal;
  readonly #unsent = new Set<Promise<void>>();
  readonly #failures = report("telling Temporal of a run");

  constructor(records: Records, temporal: Temporal) {
    this.#records = records;
    this.#temporal = temporal;
  }

  async find(id: string): Promise<RunRecord> {
    const record = await this.#records.runs.get(id);
    if (record) return record;
    throw new GestaltError("not_found", `there is no run "${id}"`);
  }

  /** Stores a new run or a change to one, along with `writes`. A lost race is `aborted`. */
  save(record: RunRecord, ...writes: Write[]): Promise<void> {
    const { db, runs } = this.#records;
    const { id, version } = record;
    const store = runs.name;
    return commit(db, {
      preconditions: version === 0 ? [] : [{ store, id, fields: { version } }],
      writes: [{ store, put: { ...record, version: version + 1 } }, ...writes],
    });
  }

  /** Why the subject may have no further run, if so. */
  async refusal(subject: string): Promise<string | undefined> {
    const count = await this.#records.runs.index("openFor").count([subject]);
    if (count < MAX_UNFINISHED_RUNS) return undefined;
    return `${subject} has ${MAX_UNFINISHED_RUNS} unfinished runs; wait for some, or cancel them`;
  }

  /** What is stored is certain, so no caller waits for this: the sweep repeats it if it fails. */
  drive({ id, signaled }: RunRecord): void {
    this.#send(() => this.#temporal.drive(id, signaled));
  }

  async list(query: WorkflowRunQuery) {
    const { scheduleId, triggerId, subjectId: subject, status, pluginName: plugin } = query;
    const filters = (
      [
        ["scheduleId", scheduleId],
        ["triggerId", triggerId],
        ["subject", subject],
        ["status", status],
        ["plugin", plugin],
      ] as const
    ).filter(([, value]) => value);
    const indexed = filters.find(([field]) => field !== "plugin");
    const { records, next } = await this.#records.runs.page({
      ...(indexed && { index: indexed[0], values: [indexed[1]] }),
      reverse: true,
      limit: query.limit,
      after: query.after,
    });
    const matches = (record: RunRecord) => filters.every(([key, value]) => record[key] === value);
    return { runs: records.filter(matches).map(runOf), next };
  }

  cancel(id: string, reason: string): Promise<WorkflowRun> {
    return untilCommitted(async () => {
      const record = await this.find(id);
      if (record.status === Status.CANCELED) return runOf(record);
      if (isFinished(record)) throw alreadyFinished(id);
      const canceled = finished(record, { status: Status.CANCELED, statusMessage: reason });
      await this.save(canceled);
      // If this is lost, the workflow ends when it next reads the record.
      this.#send(() => this.#temporal.cancel(id));
      return runOf(canceled);
    });
  }

  async flush(): Promise<void> {
    await Promise.all(this.#unsent);
  }

  #send(call: () => Promise<void>): void {
    if (this.#unsent.size >= MAX_UNSENT) return;
    const sent = call()
      .then(this.#failures.clear, this.#failures.add)
      .finally(() => this.#unsent.delete(sent));
    this.#unsent.add(sent);
  }
}

export const alreadyFinished = (id: string) =>
  new GestaltError("failed_precondition", `the run "${id}" has finished`);
