import { create, fromJson, toJson } from "@bufbuild/protobuf";
import {
  type Timestamp,
  timestampDate,
  timestampFromDate,
  ValueSchema,
} from "@bufbuild/protobuf/wkt";
import { messageFromWire, messageToWire } from "../agent/messages.js";
import type * as shapes from "../client/schemas/workflows.js";
import * as wire from "../gen/gestalt/provider/v1/workflow_pb.js";
import type { WorkflowSignal as Signal } from "./workflow-context.js";

export const RUN_STATUSES = {
  pending: wire.WorkflowRunStatus.PENDING,
  running: wire.WorkflowRunStatus.RUNNING,
  succeeded: wire.WorkflowRunStatus.SUCCEEDED,
  failed: wire.WorkflowRunStatus.FAILED,
  canceled: wire.WorkflowRunStatus.CANCELED,
} as const;
const STATUS_NAMES = ["pending", "running", "succeeded", "failed", "canceled"] as const;

const timestamp = (time: string | undefined) =>
  time ? timestampFromDate(new Date(time)) : undefined;
export const timeFromWire = (time: Timestamp | undefined) =>
  time && timestampDate(time).toISOString();
const EPOCH = new Date(0).toISOString();

export function targetToWire({ plugin, agent }: shapes.WorkflowTarget): wire.BoundWorkflowTarget {
  const schema = wire.BoundWorkflowTargetSchema;
  if (plugin) {
    const { name: pluginName, ...rest } = plugin;
    return create(schema, { kind: { case: "plugin", value: { ...rest, pluginName } } });
  }
  const { provider: providerName, messages = [], toolRefs = [], ...rest } = agent ?? {};
  const value = {
    ...{ ...rest, providerName, messages: messages.map(messageToWire) },
    toolRefs: toolRefs.map(({ pluginName, plugin = pluginName, ...ref }) => ({ ...ref, plugin })),
  };
  return create(schema, { kind: { case: "agent", value } });
}

/** A message without a kind gives `{}`, which the service refuses. */
export function targetFromWire(
  target: wire.BoundWorkflowTarget | undefined,
): shapes.WorkflowTarget {
  const kind = target?.kind;
  if (kind?.case === "plugin") {
    const { pluginName: name, operation, connection, instance, input } = kind.value;
    return { plugin: { name, operation, ...given({ connection, instance, input }) } };
  }
  if (kind?.case !== "agent") return {};
  const { providerName: provider, model, prompt, messages, toolRefs, timeoutSeconds } = kind.value;
  const { responseSchema, metadata, providerOptions } = kind.value;
  const refs = toolRefs.map(({ plugin, operation, connection, instance, title, description }) =>
    given({ plugin, operation, connection, instance, title, description }),
  );
  return {
    agent: given({
      ...{ provider, model, prompt, responseSchema, metadata, providerOptions, timeoutSeconds },
      messages: messages.length > 0 ? messages.map(messageFromWire) : undefined,
      toolRefs: refs.length > 0 ? refs : undefined,
    }),
  };
}

export function eventToWire(event: shapes.NewWorkflowEvent): wire.WorkflowEvent {
  const { dataContentType: datacontenttype, time, extensions = {}, ...rest } = event;
  return create(wire.WorkflowEventSchema, {
    ...{ ...rest, datacontenttype, time: timestamp(time) },
    extensions: Object.fromEntries(
      Object.entries(extensions).map(([name, value]) => [name, fromJson(ValueSchema, value)]),
    ),
  });
}

/** An event as its publisher gave it, without defaults. */
export function newEventFromWire(event: wire.WorkflowEvent): shapes.NewWorkflowEvent {
  const { type, id, source, subject, specVersion, datacontenttype, data } = event;
  const extensions = Object.entries(event.extensions).map(
    ([name, value]) => [name, value.kind.case ? toJson(ValueSchema, value) : null] as const,
  );
  return {
    type,
    ...given({ id, source, subject, specVersion, data, dataContentType: datacontenttype }),
    ...given({ time: timeFromWire(event.time) }),
    ...(extensions.length > 0 && { extensions: Object.fromEntries(extensions) }),
  };
}

export function eventFromWire(event: wire.WorkflowEvent): shapes.WorkflowEvent {
  const { id, specVersion } = event;
  return { ...newEventFromWire(event), id, specVersion, time: timeFromWire(event.time) ?? EPOCH };
}

export function triggerFromWire(
  trigger: wire.WorkflowRunTrigger | undefined,
): shapes.WorkflowRun["trigger"] {
  const kind = trigger?.kind;
  if (kind?.case === "schedule") {
    const { scheduleId, scheduledFor } = kind.value;
    return { kind: "schedule", scheduleId, scheduledFor: timeFromWire(scheduledFor) };
  }
  if (kind?.case !== "event") return { kind: "manual" };
  const { triggerId, event } = kind.value;
  return { kind: "event", triggerId, event: event && eventFromWire(event) };
}

function triggerToWire(trigger: shapes.WorkflowRun["trigger"]): wire.WorkflowRunTrigger {
  const schema = wire.WorkflowRunTriggerSchema;
  const { kind, scheduleId, scheduledFor, triggerId, event } = trigger;
  if (kind === "manual") return create(schema, { kind: { case: kind, value: {} } });
  if (kind === "event") {
    const value = { triggerId, event: event && eventToWire(event) };
    return create(schema, { kind: { case: kind, value } });
  }
  const value = { scheduleId, scheduledFor: timestamp(scheduledFor) };
  return create(schema, { kind: { case: kind, value } });
}

export function runFromWire(run: wire.BoundWorkflowRun, provider: string): shapes.WorkflowRun {
  const { id, statusMessage, resultBody, workflowKey } = run;
  const { subjectId, subjectKind, displayName, authSource } = run.createdBy ?? {};
  return {
    ...{ id, provider, ...given({ statusMessage, resultBody, workflowKey }) },
    status: STATUS_NAMES.find((name) => RUN_STATUSES[name] === run.status) ?? "pending",
    target: targetFromWire(run.target),
    trigger: triggerFromWire(run.trigger),
    createdBy: given({ subjectId, subjectKind, displayName, authSource }),
    createdAt: timeFromWire(run.createdAt) ?? EPOCH,
    startedAt: timeFromWire(run.startedAt),
    completedAt: timeFromWire(run.completedAt),
  };
}

export function runToWire(run: shapes.WorkflowRun): wire.BoundWorkflowRun {
  const { id, statusMessage, resultBody, workflowKey, createdBy } = run;
  return create(wire.BoundWorkflowRunSchema, {
    ...{ id, statusMessage, resultBody, workflowKey, createdBy },
    status: RUN_STATUSES[run.status],
    target: targetToWire(run.target),
    trigger: triggerToWire(run.trigger),
    createdAt: timestamp(run.createdAt),
    startedAt: timestamp(run.startedAt),
    completedAt: timestamp(run.completedAt),
  });
}

const storedToWire = (stored: shapes.Schedule | shapes.EventTrigger) => ({
  id: stored.id,
  paused: stored.paused,
  target: targetToWire(stored.target),
  createdAt: timestamp(stored.createdAt),
  updatedAt: timestamp(stored.updatedAt),
});

export function scheduleToWire(schedule: shapes.Schedule): wire.BoundWorkflowSchedule {
  const { cron, timezone, nextRunAt } = schedule;
  return create(wire.BoundWorkflowScheduleSchema, {
    ...{ ...storedToWire(schedule), cron, timezone },
    nextRunAt: timestamp(nextRunAt),
  });
}

export const eventTriggerToWire = (trigger: shapes.EventTrigger): wire.BoundWorkflowEventTrigger =>
  create(wire.BoundWorkflowEventTriggerSchema, { ...storedToWire(trigger), match: trigger.match });

export function signalFromWire(signal: wire.WorkflowSignal): Signal {
  const { id, name, payload, metadata, idempotencyKey } = signal;
  return {
    ...{ id, name, ...given({ payload, metadata, idempotencyKey }) },
    sequence: Number(signal.sequence),
    createdAt: timeFromWire(signal.createdAt) ?? EPOCH,
  };
}

export const signalToWire = ({ sequence, createdAt, ...signal }: Signal): wire.WorkflowSignal =>
  create(wire.WorkflowSignalSchema, {
    ...signal,
    sequence: BigInt(sequence),
    createdAt: timestamp(createdAt),
  });

/** On the wire, a field that was left out reads as its zero value. */
export function given<Fields extends object>(fields: Fields): Partial<Fields> {
  const kept: Partial<Fields> = {};
  for (const name in fields) if (fields[name]) kept[name] = fields[name];
  return kept;
}
