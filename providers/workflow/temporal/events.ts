import { randomUUID } from "node:crypto";
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import {
  type WorkflowBackend,
  type WorkflowEventTrigger,
  workflowProtocol as wire,
} from "gestaltd/sdk";
import {
  checkUnchanged,
  commit,
  digest,
  type Records,
  readAll,
  type TriggerRecord,
  unchanged,
  untilCommitted,
} from "./records.js";
import { finished, newRun, type Runs } from "./runs.js";
import type { Temporal } from "./temporal.js";

const REMEMBERED_MS = 25 * 60 * 60 * 1000;

const triggerOf = ({ message }: TriggerRecord) =>
  fromBinary(wire.BoundWorkflowEventTriggerSchema, message);

/** Triggers, indexed by what they match, and the publishing of events to them. */
export function events(
  { db, triggers, receipts }: Records,
  runs: Runs,
  temporal: Temporal,
): Pick<WorkflowBackend, "triggers" | "publish"> {
  /** A trigger's empty source or subject matches any, so an event has at most four keys. */
  async function matching({ type, source, subject }: wire.WorkflowEvent) {
    const keys = [source, ""].flatMap((from) => [subject, ""].map((on) => digest(type, from, on)));
    const read = (key: string) => readAll(triggers, triggerOf, { index: "match", values: [key] });
    return (await Promise.all([...new Set(keys)].map(read))).flat();
  }

  /** Its own receipt lets a publish that broke off be repeated. */
  async function fire(trigger: WorkflowEventTrigger, event: wire.WorkflowEvent, eventKey: string) {
    const id = digest(eventKey, trigger.id);
    if (await receipts.get(id)) return;
    const { target, createdBy, executionRef } = trigger;
    const kind = { case: "event", value: { triggerId: trigger.id, event } } as const;
    const run = newRun({ target, createdBy, executionRef, trigger: { kind } });
    const receipt = { store: receipts.name, add: { id, expiresAt: Date.now() + REMEMBERED_MS } };
    // One owner's backlog must not refuse the event to everyone else.
    const statusMessage = await runs.refusal(run.subject);
    const status = wire.WorkflowRunStatus.FAILED;
    await runs.save(statusMessage ? finished(run, { status, statusMessage }) : run, receipt);
    if (!statusMessage) runs.drive(run);
  }

  return {
    triggers: {
      async get(id) {
        const record = await triggers.get(id);
        return record && triggerOf(record);
      },
      list: () => readAll(triggers, triggerOf),
      async put(trigger, replaced) {
        const { id, match, paused } = trigger;
        const old = await triggers.get(id);
        checkUnchanged(old && triggerOf(old), replaced);
        const record: TriggerRecord = {
          id,
          message: toBinary(wire.BoundWorkflowEventTriggerSchema, trigger),
          version: randomUUID(),
          ...(match && !paused && { match: digest(match.type, match.source, match.subject) }),
        };
        await commit(db, {
          preconditions: [unchanged(triggers.name, id, old)],
          writes: [{ store: triggers.name, put: record }],
        });
        return trigger;
      },
      delete: (id) => triggers.delete(id),
    },

    async publish({ event, publishedBy }) {
      if (!event) return;
      const id = digest("event", publishedBy?.subjectId ?? "", event.source, event.id);
      if (await receipts.get(id)) return;
      const matches = await matching(event);
      if (matches.length > 0) await temporal.reach();
      for (const trigger of matches) await untilCommitted(() => fire(trigger, event, id));
      await receipts.put({ id, expiresAt: Date.now() + REMEMBERED_MS });
    },
  };
}
