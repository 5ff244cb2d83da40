import { randomUUID } from "node:crypto";
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { parseCron, type WorkflowSchedule, workflowProtocol as wire } from "gestaltd/sdk";
import {
  checkUnchanged,
  commit,
  type Records,
  readAll,
  type ScheduleRecord,
  unchanged,
  untilCommitted,
} from "./records.js";
import { isFinished, newRun, type Runs } from "./runs.js";
import type { Temporal } from "./temporal.js";

export function scheduleOf({ message, dueAt }: ScheduleRecord): WorkflowSchedule {
  const nextRunAt = dueAt === undefined ? undefined : timestampFromMs(dueAt);
  return { ...fromBinary(wire.BoundWorkflowScheduleSchema, message), nextRunAt };
}

const dueAfter = ({ cron, timezone }: WorkflowSchedule, time: number) =>
  parseCron(cron, timezone).next(new Date(time)).getTime();

const sameTimes = (one: WorkflowSchedule, other: WorkflowSchedule) =>
  one.cron === other.cron && one.timezone === other.timezone && one.paused === other.paused;

/**
 * A Temporal Schedule says when to look, and the record's `dueAt` says whether a run is owed. So a
 * firing too many starts nothing, and the sweep makes up for one too few.
 */
export class Schedules {
  readonly #records: Records;
  readonly #runs: Runs;
  readonly #temporal: Temporal;

  constructor(records: Records, runs: Runs, temporal: Temporal) {
    this.#records = records;
    this.#runs = runs;
    this.#temporal = temporal;
  }

  async get(id: string): Promise<WorkflowSchedule | undefined> {
    const record = await this.#records.schedules.get(id);
    return record && scheduleOf(record);
  }

  list(): Promise<WorkflowSchedule[]> {
    return readAll(this.#records.schedules, scheduleOf);
  }

  async put(schedule: WorkflowSchedule, replaced?: WorkflowSchedule): Promise<WorkflowSchedule> {
    const { db, schedules } = this.#records;
    const old = await schedules.get(schedule.id);
    checkUnchanged(old && scheduleOf(old), replaced);
    const { lastDueAt = 0, lastRunId } = old ?? {};
    let dueAt = old?.dueAt;
    if (!replaced || !sameTimes(schedule, replaced)) {
      const now = Math.max((await db.now()).getTime(), lastDueAt);
      dueAt = schedule.paused ? undefined : dueAfter(schedule, now);
      await this.#temporal.putSchedule(schedule);
    }
    const message = toBinary(wire.BoundWorkflowScheduleSchema, schedule);
    const record = { id: schedule.id, message, version: randomUUID(), dueAt, lastDueAt, lastRunId };
    await commit(db, {
      preconditions: [unchanged(schedules.name, schedule.id, old)],
      writes: [{ store: schedules.name, put: record }],
    });
    return scheduleOf(record);
  }

  async delete(id: string): Promise<void> {
    await this.#temporal.deleteSchedule(id);
    await this.#records.schedules.delete(id);
  }

  /** Makes one run for all the due times up to now, unless the last run is unfinished. */
  admit(id: string, temporalNow = 0): Promise<void> {
    const { db, schedules, runs } = this.#records;
    return untilCommitted(async () => {
      const old = await schedules.get(id);
      if (!old) return this.#temporal.deleteSchedule(id);
      const now = Math.max((await db.now()).getTime(), temporalNow);
      if (old.dueAt === undefined || old.dueAt > now) return;
      const schedule = scheduleOf(old);
      const last = old.lastRunId ? await runs.get(old.lastRunId) : undefined;
      const run = !last || isFinished(last) ? runFor(schedule) : undefined;
      const record = {
        ...old,
        version: randomUUID(),
        dueAt: dueAfter(schedule, now),
        lastDueAt: old.dueAt,
        lastRunId: run?.id ?? old.lastRunId,
      };
      await commit(db, {
        preconditions: [unchanged(schedules.name, id, old)],
        writes: [
          { store: schedules.name, put: record },
          ...(run ? [{ store: runs.name, add: { ...run, version: 1 } }] : []),
        ],
      });
      if (run) this.#runs.drive(run);
    });
  }
}

function runFor({ id, nextRunAt, target, createdBy, executionRef }: WorkflowSchedule) {
  const value = { scheduleId: id, scheduledFor: nextRunAt };
  return newRun({
    target,
    createdBy,
    executionRef,
    trigger: { kind: { case: "schedule", value } },
  });
}
