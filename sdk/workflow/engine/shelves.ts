import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { type Timestamp, timestampFromMs, timestampMs } from "@bufbuild/protobuf/wkt";
import * as wire from "../../gen/gestalt/provider/v1/workflow_pb.js";
import type { ObjectStore } from "../../indexeddb/index.js";
import type { WorkflowBackend, WorkflowSchedule } from "../backend.js";
import { parseCron } from "../cron.js";
import {
  checkSize,
  type DefinitionRecord,
  digest,
  type ScheduleRecord,
  type Stored,
  type TriggerRecord,
} from "./records.js";
import { adding, type Change, type WorkflowStore } from "./store.js";

const msOf = (time: Timestamp | undefined) => time && timestampMs(time);

export const matchKey = (type = "", source = "", subject = "") =>
  digest("match", type, source, subject);

export function scheduleOf({ message, dueAt }: ScheduleRecord): WorkflowSchedule {
  const nextRunAt = dueAt === undefined ? undefined : timestampFromMs(dueAt);
  return { ...fromBinary(wire.BoundWorkflowScheduleSchema, message), nextRunAt };
}

export const triggerOf = ({ message }: TriggerRecord) =>
  fromBinary(wire.BoundWorkflowEventTriggerSchema, message);

export function scheduleShelf(
  store: WorkflowStore,
  changed: () => void,
): WorkflowBackend["schedules"] {
  return {
    ...reading(store.schedules, scheduleOf),
    delete: (id) => store.schedules.delete(id),
    async put(schedule, replaced) {
      const { id, cron, timezone, paused } = schedule;
      const oldDueAt = msOf(replaced?.nextRunAt);
      // A due time that has passed survives a change of anything but the timing.
      const kept = replaced?.cron === cron && replaced.timezone === timezone ? oldDueAt : undefined;
      const first = async () =>
        parseCron(cron, timezone)
          .next(new Date(await store.readClock()))
          .getTime();
      const record: ScheduleRecord = {
        id,
        message: checkSize("schedule", toBinary(wire.BoundWorkflowScheduleSchema, schedule)),
        updatedAt: msOf(schedule.updatedAt) ?? 0,
        dueAt: paused ? undefined : (kept ?? (await first())),
      };
      const old = replaced && { updatedAt: msOf(replaced.updatedAt), dueAt: oldDueAt };
      await store.commit(replacing("schedules", record, old));
      changed();
      return scheduleOf(record);
    },
  };
}

export function triggerShelf(store: WorkflowStore): WorkflowBackend["triggers"] {
  return {
    ...reading(store.triggers, triggerOf),
    delete: (id) => store.triggers.delete(id),
    async put(trigger, replaced) {
      const { id, match, paused } = trigger;
      const record: TriggerRecord = {
        id,
        message: checkSize(
          "event trigger",
          toBinary(wire.BoundWorkflowEventTriggerSchema, trigger),
        ),
        updatedAt: msOf(trigger.updatedAt) ?? 0,
        match: paused ? undefined : matchKey(match?.type, match?.source, match?.subject),
      };
      await store.commit(
        replacing("triggers", record, replaced && { updatedAt: msOf(replaced.updatedAt) }),
      );
      return trigger;
    },
  };
}

export function referenceShelf({ references }: WorkflowStore): WorkflowBackend["references"] {
  const schema = wire.WorkflowExecutionReferenceSchema;
  return {
    ...reading(references, ({ message }) => fromBinary(schema, message)),
    async put(reference) {
      const message = checkSize("execution reference", toBinary(schema, reference));
      await references.put({ id: reference.id, message, revokedAt: msOf(reference.revokedAt) });
      return reference;
    },
  };
}

/** Holds only if the stored record still has the `old` fields, or is still absent. */
export function replacing(
  store: string,
  record: DefinitionRecord,
  old: object | undefined,
): Change {
  if (!old) return adding(store, record);
  return {
    preconditions: [{ store, id: record.id, fields: old }],
    writes: [{ store, put: record }],
  };
}

function reading<Row extends Stored, Item>(records: ObjectStore<Row>, itemOf: (row: Row) => Item) {
  return {
    async get(id: string) {
      const record = await records.get(id);
      return record && itemOf(record);
    },
    async list() {
      const items: Item[] = [];
      for await (const record of records.scan({ limit: 1000 })) items.push(itemOf(record));
      return items;
    },
  };
}
