import type * as shapes from "../../sdk/client/schemas/workflows.js";
import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import { parseCron } from "../../sdk/workflow/cron.js";
import type { DefinitionRecord, DefinitionRule } from "../store/index.js";
import type { WorkflowContext } from "./context.js";
import { timeFromWire } from "./wire.js";

const NEXT_RUNS = 3;
const NEXT_RUN_TIMEOUT_MS = 2000;

export type DefinitionRequest = shapes.NewSchedule | shapes.NewEventTrigger;

/** What sets schedules and event triggers apart. */
export interface Kind<Request extends DefinitionRequest, View> {
  readonly name: DefinitionRule["kind"];
  readonly noun: string;
  /** Its key under `workflows` in the config, and the start of the ids that come from there. */
  readonly section: string;
  readonly managedPrefix: string;
  /** Throws for a rule that is wrong. */
  ruleOf(request: Request): DefinitionRule;
  view(context: WorkflowContext, record: DefinitionRecord, inList: boolean): Promise<View>;
}

export const SCHEDULES: Kind<shapes.NewSchedule, shapes.Schedule> = {
  ...{ name: "schedule", noun: "schedule", section: "schedules" },
  managedPrefix: "config-schedule-",
  ruleOf({ cron, timezone = "UTC" }) {
    try {
      parseCron(cron, timezone);
      return { kind: "schedule", cron, timezone };
    } catch (error) {
      if (!hasCode(error, "invalid_argument")) throw error;
      const message = messageOf(error).replace(/^(cron|timezone)/, 'field "$1":');
      throw new GestaltError("invalid_argument", message);
    }
  },
  async view({ providers }, record, inList) {
    if (record.kind !== "schedule") throw wrongKind(record);
    const { id, cron, timezone, paused } = record;
    const view = { ...sharedView(record), cron, timezone };
    // The record is the truth, so it is shown even while its provider cannot say when it is due.
    const deadline = Date.now() + NEXT_RUN_TIMEOUT_MS;
    const client = paused ? undefined : providers.find(record.provider)?.client;
    const copy = await client?.getSchedule({ scheduleId: id }, { deadline }).catch(() => undefined);
    const nextRunAt = timeFromWire(copy?.nextRunAt);
    if (inList || paused) return { ...view, nextRunAt };
    const times = parseCron(cron, timezone).nextTimes(new Date(), NEXT_RUNS);
    return { ...view, nextRunAt, nextRuns: times.map((time) => time.toISOString()) };
  },
};

export const EVENT_TRIGGERS: Kind<shapes.NewEventTrigger, shapes.EventTrigger> = {
  ...{ name: "event_trigger", noun: "event trigger", section: "eventTriggers" },
  managedPrefix: "config-trigger-",
  ruleOf: ({ match }) => ({ kind: "event_trigger", match }),
  async view(_context, record) {
    if (record.kind !== "event_trigger") throw wrongKind(record);
    return { ...sharedView(record), match: record.match };
  },
};

function sharedView({ id, provider, target, paused, managed, ...times }: DefinitionRecord) {
  return {
    ...{ id, provider, target, paused, ...(managed && { managed }) },
    createdAt: new Date(times.createdAt).toISOString(),
    updatedAt: new Date(times.updatedAt).toISOString(),
  };
}

const wrongKind = ({ id, kind }: DefinitionRecord) =>
  new GestaltError("internal", `the record ${id} is of the kind ${kind}`);
