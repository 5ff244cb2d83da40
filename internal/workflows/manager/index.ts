import type * as shapes from "../../../sdk/client/schemas/workflows.js";
import { WorkflowManagerHost } from "../../../sdk/gen/gestalt/provider/v1/workflow_pb.js";
import { type CallContext, type Implementation, implement } from "../../../sdk/rpc/index.js";
import type { SchemaChecker } from "../../broker/index.js";
import type { Caller, Delegate } from "../../identity/caller.js";
import type { InvocationTokens } from "../../identity/invocation-tokens.js";
import type { Signaled, Workflows } from "../types.js";
import {
  eventToWire,
  eventTriggerToWire,
  runToWire,
  scheduleToWire,
  signalToWire,
} from "../wire.js";
import { deeper, Requests } from "./requests.js";

/**
 * The WorkflowManagerHost service of one plugin. Requests pass the same schemas as over HTTP, and
 * what they set up is held to the plugin's `invokes`, which the caller carries.
 */
export function workflowManagerService(
  holder: Delegate,
  tokens: InvocationTokens,
  workflows: Workflows,
  schemas: SchemaChecker,
): Implementation {
  const { schedules, triggers, runs } = workflows;
  const parse = new Requests(schemas);
  const asCaller =
    <Request extends { invocationToken: string }, Reply>(
      handle: (caller: Caller, request: Request) => Promise<Reply>,
    ) =>
    async (request: Request, { traceparent }: CallContext) =>
      handle(await tokens.redeem(holder, request.invocationToken, traceparent), request);

  return implement(WorkflowManagerHost, {
    startRun: asCaller(async (caller, request) =>
      managedRun(await runs.start(deeper(caller), parse.run(request))),
    ),
    signalRun: asCaller(async (caller, { runId, signal }) =>
      managedSignal(
        await runs.signal(caller, parse.id("runId", runId), parse.signal(caller, signal)),
      ),
    ),
    signalOrStartRun: asCaller(async (caller, request) => {
      parse.id("workflowKey", request.workflowKey);
      const signal = parse.signal(caller, request.signal);
      return managedSignal(await runs.signalOrStart(deeper(caller), parse.run(request), signal));
    }),

    createSchedule: asCaller(async (caller, request) =>
      managedSchedule(await schedules.create(caller, parse.schedule(request))),
    ),
    getSchedule: asCaller(async (caller, { scheduleId }) =>
      managedSchedule(await schedules.get(caller, scheduleId)),
    ),
    updateSchedule: asCaller(async (caller, request) =>
      managedSchedule(await schedules.replace(caller, request.scheduleId, parse.schedule(request))),
    ),
    deleteSchedule: asCaller(async (caller, { scheduleId }) => {
      await schedules.delete(caller, scheduleId);
      return {};
    }),
    pauseSchedule: asCaller(async (caller, { scheduleId }) =>
      managedSchedule(await schedules.setPaused(caller, scheduleId, true)),
    ),
    resumeSchedule: asCaller(async (caller, { scheduleId }) =>
      managedSchedule(await schedules.setPaused(caller, scheduleId, false)),
    ),

    createEventTrigger: asCaller(async (caller, request) =>
      managedTrigger(await triggers.create(caller, parse.trigger(request))),
    ),
    getEventTrigger: asCaller(async (caller, { triggerId }) =>
      managedTrigger(await triggers.get(caller, triggerId)),
    ),
    updateEventTrigger: asCaller(async (caller, request) =>
      managedTrigger(await triggers.replace(caller, request.triggerId, parse.trigger(request))),
    ),
    deleteEventTrigger: asCaller(async (caller, { triggerId }) => {
      await triggers.delete(caller, triggerId);
      return {};
    }),
    pauseEventTrigger: asCaller(async (caller, { triggerId }) =>
      managedTrigger(await triggers.setPaused(caller, triggerId, true)),
    ),
    resumeEventTrigger: asCaller(async (caller, { triggerId }) =>
      managedTrigger(await triggers.setPaused(caller, triggerId, false)),
    ),

    publishEvent: asCaller(async (caller, { event }) =>
      eventToWire(await workflows.publish(caller, parse.event(event))),
    ),
  });
}

const managedRun = (run: shapes.WorkflowRun) => ({
  providerName: run.provider,
  run: runToWire(run),
});

const managedSignal = ({ run, signal, startedRun }: Signaled) => ({
  ...managedRun(run),
  signal: signalToWire(signal),
  workflowKey: run.workflowKey,
  startedRun,
});

const managedSchedule = (schedule: shapes.Schedule) => ({
  providerName: schedule.provider,
  schedule: scheduleToWire(schedule),
});

const managedTrigger = (trigger: shapes.EventTrigger) => ({
  providerName: trigger.provider,
  trigger: eventTriggerToWire(trigger),
});
