import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import {
  BoundWorkflowRunSchema,
  WorkflowRunStatus as Status,
} from "../../gen/gestalt/provider/v1/workflow_pb.js";
import type { WorkflowRun } from "../backend.js";
import { digest, type RunRecord } from "./records.js";
import { adding, type Change, marking, type WorkflowStore } from "./store.js";

type Optional<T> = { [Field in keyof T]?: T[Field] | undefined };
export type RunFields = Pick<WorkflowRun, "id" | "executionRef"> &
  Optional<Pick<WorkflowRun, "target" | "trigger" | "createdBy" | "workflowKey">>;

export const runOf = ({ message }: RunRecord) => fromBinary(BoundWorkflowRunSchema, message);
export const ownerOf = (subjectId = "") => digest("owner", subjectId);
export const isFinished = (record: RunRecord) => record.finishedAt !== undefined;

/** A pending run. While it holds `lock`, no other run can be added with that lock. */
export function newRun(store: WorkflowStore, fields: RunFields, lock?: string): RunRecord {
  const { id, target, trigger, createdBy, executionRef, workflowKey = "" } = fields;
  const now = store.now();
  const run = create(BoundWorkflowRunSchema, {
    ...{ id, target, trigger, createdBy, executionRef, workflowKey },
    status: Status.PENDING,
    createdAt: timestampFromMs(now),
  });
  return {
    id,
    message: toBinary(BoundWorkflowRunSchema, run),
    version: 1,
    order: store.orderOf(id),
    owner: ownerOf(createdBy?.subjectId),
    status: run.status,
    plugin: target?.kind.case === "plugin" ? target.kind.value.pluginName : undefined,
    scheduleId: trigger?.kind.case === "schedule" ? trigger.kind.value.scheduleId : undefined,
    triggerId: trigger?.kind.case === "event" ? trigger.kind.value.triggerId : undefined,
    lock,
    readyAt: now,
    ...{ signals: 0, signalBytes: 0, stepAfter: 0, stepThrough: 0 },
  };
}

export function withFields(record: RunRecord, fields: Partial<WorkflowRun>): RunRecord {
  const run = { ...runOf(record), ...fields };
  return { ...record, status: run.status, message: toBinary(BoundWorkflowRunSchema, run) };
}

export function finished(record: RunRecord, now: number, fields: Partial<WorkflowRun>): RunRecord {
  const ended = withFields(record, { ...fields, completedAt: timestampFromMs(now) });
  return { ...ended, readyAt: undefined, worker: undefined, finishedAt: now };
}

export function addingRun(record: RunRecord): Change[] {
  const { id, lock } = record;
  return [adding("runs", record), ...(lock ? [marking({ id: lock, runId: id })] : [])];
}

/** `record` is a changed copy of the unfinished run that was read, with that one's version. */
export function updatingRun(record: RunRecord): Change {
  const { id, version, lock } = record;
  return {
    preconditions: [{ store: "runs", id, fields: { version } }],
    writes: [
      { store: "runs", put: { ...record, version: version + 1 } },
      ...(lock && isFinished(record) ? [{ store: "marks", delete: lock }] : []),
    ],
  };
}

export function countUnfinished(store: WorkflowStore, owner: string): Promise<number> {
  const unfinished = { lower: Status.PENDING, upper: Status.RUNNING };
  return store.runs.index("by_status").count([owner], unfinished);
}

export const tooManyRuns = (limit: number) =>
  `this subject already has ${limit} unfinished runs, which is the limit; cancel some, or wait`;
