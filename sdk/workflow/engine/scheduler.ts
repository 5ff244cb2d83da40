import { create } from "@bufbuild/protobuf";
import { hasCode } from "../../errors.js";
import { WorkflowRunTriggerSchema } from "../../gen/gestalt/provider/v1/workflow_pb.js";
import { parseCron } from "../cron.js";
import { digest, type ScheduleRecord } from "./records.js";
import { addingRun, newRun } from "./run-changes.js";
import { replacing, scheduleOf } from "./shelves.js";
import type { WorkflowStore } from "./store.js";

const PAGE = 100;

/**
 * Starts the runs that are due, and gives the time until the next one if that is within
 * `horizonMs`. It reads no schedule that is due later.
 */
export async function fireDueSchedules(
  store: WorkflowStore,
  horizonMs: number,
  started: () => void,
): Promise<number | undefined> {
  const now = await store.readClock();
  const range = { upper: now + horizonMs };
  const { records, next } = await store.schedules.page({ index: "by_due", range, limit: PAGE });
  const due = records.filter(({ dueAt = Infinity }) => dueAt <= now);
  const outcomes = await Promise.allSettled(due.map((record) => fire(store, record, now)));
  if (due.length > 0) started();
  const failures = outcomes.flatMap((one) => (one.status === "rejected" ? [one.reason] : []));
  // After a conflict the schedule is another replica's, or has changed. The next look tells which.
  const failure = failures.find((reason) => !hasCode(reason, "aborted"));
  if (failure) throw failure;
  const comingAt = records[due.length]?.dueAt;
  if (failures.length > 0 || (next && comingAt === undefined)) return 0;
  if (comingAt !== undefined) return comingAt - store.now();
  // What has just fired may be due again before the horizon.
  return due.length > 0 ? 0 : undefined;
}

/** One commit moves the due time past `now` and adds the run, so no crash or replica can part them. */
async function fire(store: WorkflowStore, record: ScheduleRecord, now: number): Promise<void> {
  const schedule = scheduleOf(record);
  const { id: scheduleId, cron, timezone, nextRunAt: scheduledFor } = schedule;
  const { updatedAt, dueAt = now } = record;
  const moved: ScheduleRecord = {
    ...record,
    dueAt: parseCron(cron, timezone).next(new Date(now)).getTime(),
  };
  const moving = replacing("schedules", moved, { updatedAt, dueAt });

  const id = digest("due", scheduleId, dueAt);
  const lock = digest("schedule", scheduleId);
  const obstacles = await Promise.all([store.marks.get(lock), store.runs.get(id)]);
  if (obstacles.some(Boolean)) return store.commit(moving);
  const kind = { case: "schedule", value: { scheduleId, scheduledFor } } as const;
  const trigger = create(WorkflowRunTriggerSchema, { kind });
  await store.commit(moving, ...addingRun(newRun(store, { ...schedule, id, trigger }, lock)));
}
