import { create, toBinary } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { ListRunPageRequestSchema, WorkflowExtensions } from "../gen/gestalt/ext/v1/workflow_pb.js";
import {
  BoundWorkflowEventTriggerSchema,
  BoundWorkflowRunSchema,
  BoundWorkflowScheduleSchema,
  WorkflowProvider,
} from "../gen/gestalt/provider/v1/workflow_pb.js";
import type { JsonObject } from "../json.js";
import { defineProvider, type Provider, type ProviderDefinition } from "../provider/provider.js";
import { implement, MAX_MESSAGE_BYTES } from "../rpc/index.js";
import type { Handlers } from "../rpc/service.js";
import type { SignaledRun, WorkflowBackend, WorkflowRun } from "./backend.js";
import { checkTarget, completeEvent, completeSignal, found, required } from "./checks.js";
import { parseCron } from "./cron.js";
import { Definitions } from "./definitions.js";

const DEFAULT_PAGE_RUNS = 100;
const MAX_PAGE_RUNS = 1000;

type Backend = () => WorkflowBackend;
type Part = Handlers<typeof WorkflowProvider>;

/**
 * Makes a workflow provider. The SDK checks requests and keeps the times and makers of schedules
 * and triggers; the backend stores them, and decides when to call `WorkflowHost`.
 *
 * @example
 * export default defineWorkflowProvider({ configure: (config: Config) => connect(config.address) });
 */
export function defineWorkflowProvider<Config = JsonObject>(
  definition: ProviderDefinition<Config, WorkflowBackend>,
): Provider {
  return defineProvider("workflow", definition, (backend) => [
    implement(WorkflowProvider, {
      ...scheduleHandlers(backend),
      ...eventHandlers(backend),
      ...runHandlers(backend),
      ...referenceHandlers(backend),
    }),
    implement(WorkflowExtensions, {
      async listRunPage(query) {
        const limit = Math.min(query.limit || DEFAULT_PAGE_RUNS, MAX_PAGE_RUNS);
        const { runs, next = "" } = await backend().listRuns({ ...query, limit });
        return { runs, next };
      },
    }),
  ]);
}

function scheduleHandlers(backend: Backend): Part {
  const schedules = new Definitions("schedule", () => backend().schedules);
  return {
    upsertSchedule({ scheduleId: id, cron, timezone, target, paused, requestedBy, executionRef }) {
      parseCron(cron, timezone);
      checkTarget(target);
      const fields = { id, cron, timezone: timezone || "UTC", target, paused, executionRef };
      return schedules.upsert(
        create(BoundWorkflowScheduleSchema, { ...fields, createdBy: requestedBy }),
      );
    },
    getSchedule: ({ scheduleId }) => schedules.get(scheduleId),
    listSchedules: async () => ({ schedules: await backend().schedules.list() }),
    deleteSchedule: ({ scheduleId }) => schedules.delete(scheduleId),
    pauseSchedule: ({ scheduleId }) => schedules.setPaused(scheduleId, true),
    resumeSchedule: ({ scheduleId }) => schedules.setPaused(scheduleId, false),
  };
}

function eventHandlers(backend: Backend): Part {
  const triggers = new Definitions("event trigger", () => backend().triggers);
  return {
    upsertEventTrigger({ triggerId: id, match, target, paused, requestedBy, executionRef }) {
      required("match.type", match?.type);
      checkTarget(target);
      const fields = { id, match, target, paused, executionRef, createdBy: requestedBy };
      return triggers.upsert(create(BoundWorkflowEventTriggerSchema, fields));
    },
    getEventTrigger: ({ triggerId }) => triggers.get(triggerId),
    listEventTriggers: async () => ({ triggers: await backend().triggers.list() }),
    deleteEventTrigger: ({ triggerId }) => triggers.delete(triggerId),
    pauseEventTrigger: ({ triggerId }) => triggers.setPaused(triggerId, true),
    resumeEventTrigger: ({ triggerId }) => triggers.setPaused(triggerId, false),
    async publishEvent(request) {
      await backend().publish({ ...request, event: completeEvent(request.event) });
      return {};
    },
  };
}

function runHandlers(backend: Backend): Part {
  const reply = (signaled: SignaledRun) => ({ ...signaled, workflowKey: signaled.run.workflowKey });
  return {
    startRun(request) {
      checkTarget(request.target);
      return backend().startRun(request);
    },
    getRun: async ({ runId }) =>
      found("run", runId, await backend().getRun(required("run_id", runId))),
    listRuns: async () => ({ runs: await newestRuns(backend()) }),
    cancelRun: ({ runId, reason }) => backend().cancelRun(required("run_id", runId), reason),
    async signalRun(request) {
      required("run_id", request.runId);
      return reply(
        await backend().signalRun({ ...request, signal: completeSignal(request.signal) }),
      );
    },
    async signalOrStartRun(request) {
      required("workflow_key", request.workflowKey);
      checkTarget(request.target);
      const signal = completeSignal(request.signal);
      return reply(await backend().signalOrStartRun({ ...request, signal }));
    },
  };
}

/** As many as one reply can hold, up to the largest page. */
async function newestRuns(backend: WorkflowBackend): Promise<WorkflowRun[]> {
  const runs: WorkflowRun[] = [];
  let room = MAX_MESSAGE_BYTES / 2;
  let after = "";
  do {
    const query = create(ListRunPageRequestSchema, { limit: DEFAULT_PAGE_RUNS, after });
    const page = await backend.listRuns(query);
    for (const run of page.runs) {
      room -= toBinary(BoundWorkflowRunSchema, run).length;
      if (room < 0 || runs.push(run) === MAX_PAGE_RUNS) return runs;
    }
    after = page.next ?? "";
  } while (after);
  return runs;
}

function referenceHandlers(backend: Backend): Part {
  return {
    async putExecutionReference(request) {
      const reference = required("reference", request.reference);
      const { references } = backend();
      const old = await references.get(required("reference.id", reference.id));
      const createdAt = old?.createdAt ?? reference.createdAt ?? timestampNow();
      return references.put({ ...reference, createdAt });
    },
    getExecutionReference: async ({ id }) =>
      found("execution reference", id, await backend().references.get(required("id", id))),
    async listExecutionReferences({ subjectId }) {
      const all = await backend().references.list();
      return { references: all.filter((one) => !subjectId || one.subjectId === subjectId) };
    },
  };
}
