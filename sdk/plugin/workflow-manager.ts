import type {
  EventTrigger,
  NewEventTrigger,
  NewSchedule,
  NewWorkflowEvent,
  Schedule,
  WorkflowEvent,
  WorkflowRun,
  WorkflowTarget,
} from "../client/schemas/workflows.js";
import { GestaltError } from "../errors.js";
import * as wire from "../gen/gestalt/provider/v1/workflow_pb.js";
import { hostChannel } from "../provider/host-channel.js";
import { type Client, createClient } from "../rpc/index.js";
import type { Authority } from "./authority.js";
import type { NewWorkflowSignal, WorkflowSignal } from "./workflow-context.js";
import {
  eventFromWire,
  eventToWire,
  given,
  runFromWire,
  signalFromWire,
  targetFromWire,
  targetToWire,
  timeFromWire,
} from "./workflow-wire.js";

export interface NewWorkflowRun {
  readonly provider?: string | undefined;
  readonly target: WorkflowTarget;
  readonly idempotencyKey?: string | undefined;
  /** A subject has at most one unfinished run for each key. */
  readonly workflowKey?: string | undefined;
}

export interface SignaledWorkflowRun {
  readonly run: WorkflowRun;
  readonly signal: WorkflowSignal;
  readonly startedRun: boolean;
}

/**
 * Publishes events, and sets up workflows that run as this plugin's caller. Their targets must be
 * within the `invokes` of its config.
 *
 * @example
 * const workflows = new WorkflowManager();
 * const target = { plugin: { name: "notes", operation: "list" } };
 * await workflows.createSchedule({ cron: "0 9 * * 1-5", target }, context);
 * await workflows.publishEvent({ type: "note.added", data: { id } }, context);
 */
export class WorkflowManager {
  readonly #client: Client<typeof wire.WorkflowManagerHost> = createClient(
    wire.WorkflowManagerHost,
    hostChannel("WORKFLOW_MANAGER", "only a plugin may manage workflows"),
  );

  /** Resolves once each matching trigger's run is certain. */
  async publishEvent(event: NewWorkflowEvent, authority: Authority): Promise<WorkflowEvent> {
    if (event.time !== undefined && Number.isNaN(Date.parse(event.time)))
      throw new GestaltError("invalid_argument", 'field "time" must be an RFC 3339 time');
    const request = { event: eventToWire(event), ...tokenOf(authority) };
    return eventFromWire(await this.#client.publishEvent(request, authority));
  }

  /** Resolves once the run is stored. It goes on after the handler returns. */
  async startRun(run: NewWorkflowRun, authority: Authority): Promise<WorkflowRun> {
    return asRun(await this.#client.startRun(requestOf(run, authority), authority));
  }

  /** The run's target is called with the signal. A run that has ended is `failed_precondition`. */
  async signalRun(
    runId: string,
    signal: NewWorkflowSignal,
    authority: Authority,
  ): Promise<SignaledWorkflowRun> {
    const request = { runId, signal, ...tokenOf(authority) };
    return asSignaled(await this.#client.signalRun(request, authority));
  }

  /** Signals the caller's unfinished run with this `workflowKey`, or starts one with the signal. */
  async signalOrStartRun(
    run: NewWorkflowRun & { readonly workflowKey: string },
    signal: NewWorkflowSignal,
    authority: Authority,
  ): Promise<SignaledWorkflowRun> {
    const request = { ...requestOf(run, authority), signal };
    return asSignaled(await this.#client.signalOrStartRun(request, authority));
  }

  async createSchedule(schedule: NewSchedule, authority: Authority): Promise<Schedule> {
    return asSchedule(await this.#client.createSchedule(requestOf(schedule, authority), authority));
  }

  async getSchedule(scheduleId: string, authority: Authority): Promise<Schedule> {
    const request = { scheduleId, ...tokenOf(authority) };
    return asSchedule(await this.#client.getSchedule(request, authority));
  }

  /** Replaces the whole of it. */
  async updateSchedule(
    scheduleId: string,
    schedule: Omit<NewSchedule, "idempotencyKey">,
    authority: Authority,
  ): Promise<Schedule> {
    const request = { ...requestOf(schedule, authority), scheduleId };
    return asSchedule(await this.#client.updateSchedule(request, authority));
  }

  async pauseSchedule(scheduleId: string, authority: Authority): Promise<Schedule> {
    const request = { scheduleId, ...tokenOf(authority) };
    return asSchedule(await this.#client.pauseSchedule(request, authority));
  }

  async resumeSchedule(scheduleId: string, authority: Authority): Promise<Schedule> {
    const request = { scheduleId, ...tokenOf(authority) };
    return asSchedule(await this.#client.resumeSchedule(request, authority));
  }

  async deleteSchedule(scheduleId: string, authority: Authority): Promise<void> {
    await this.#client.deleteSchedule({ scheduleId, ...tokenOf(authority) }, authority);
  }

  async createEventTrigger(trigger: NewEventTrigger, authority: Authority): Promise<EventTrigger> {
    const request = requestOf(trigger, authority);
    return asTrigger(await this.#client.createEventTrigger(request, authority));
  }

  async getEventTrigger(triggerId: string, authority: Authority): Promise<EventTrigger> {
    const request = { triggerId, ...tokenOf(authority) };
    return asTrigger(await this.#client.getEventTrigger(request, authority));
  }

  /** Replaces the whole of it. */
  async updateEventTrigger(
    triggerId: string,
    trigger: Omit<NewEventTrigger, "idempotencyKey">,
    authority: Authority,
  ): Promise<EventTrigger> {
    const request = { ...requestOf(trigger, authority), triggerId };
    return asTrigger(await this.#client.updateEventTrigger(request, authority));
  }

  async pauseEventTrigger(triggerId: string, authority: Authority): Promise<EventTrigger> {
    const request = { triggerId, ...tokenOf(authority) };
    return asTrigger(await this.#client.pauseEventTrigger(request, authority));
  }

  async resumeEventTrigger(triggerId: string, authority: Authority): Promise<EventTrigger> {
    const request = { triggerId, ...tokenOf(authority) };
    return asTrigger(await this.#client.resumeEventTrigger(request, authority));
  }

  async deleteEventTrigger(triggerId: string, authority: Authority): Promise<void> {
    await this.#client.deleteEventTrigger({ triggerId, ...tokenOf(authority) }, authority);
  }
}

const tokenOf = ({ invocationToken }: Authority) => ({ invocationToken });

function requestOf<Request extends Pick<NewWorkflowRun, "provider" | "target">>(
  { provider, target, ...fields }: Request,
  authority: Authority,
) {
  // A message has room for only one of them, so the daemon could not tell.
  if (!target?.plugin === !target?.agent)
    throw new GestaltError("invalid_argument", 'field "target" needs one of plugin and agent');
  return { ...fields, ...tokenOf(authority), providerName: provider, target: targetToWire(target) };
}

function present<Part>(part: Part | undefined): Part {
  if (part !== undefined) return part;
  throw new GestaltError("internal", "the daemon's answer is incomplete");
}

const asRun = ({ run, providerName }: Pick<wire.ManagedWorkflowRun, "run" | "providerName">) =>
  runFromWire(present(run), providerName);

const asSignaled = (reply: wire.ManagedWorkflowRunSignal): SignaledWorkflowRun => ({
  run: asRun(reply),
  signal: signalFromWire(present(reply.signal)),
  startedRun: reply.startedRun,
});

const storedOf = (stored: wire.BoundWorkflowSchedule | wire.BoundWorkflowEventTrigger) => ({
  id: stored.id,
  paused: stored.paused,
  target: targetFromWire(stored.target),
  createdAt: present(timeFromWire(stored.createdAt)),
  updatedAt: present(timeFromWire(stored.updatedAt)),
});

function asSchedule({ schedule, providerName: provider }: wire.ManagedWorkflowSchedule): Schedule {
  const stored = present(schedule);
  const { cron, timezone, nextRunAt } = stored;
  const optional = given({ timezone, nextRunAt: timeFromWire(nextRunAt) });
  return { ...storedOf(stored), ...optional, provider, cron };
}

function asTrigger({ trigger, providerName }: wire.ManagedWorkflowEventTrigger): EventTrigger {
  const stored = present(trigger);
  const { type, source, subject } = present(stored.match);
  const match = { type, ...given({ source, subject }) };
  return { ...storedOf(stored), provider: providerName, match };
}
