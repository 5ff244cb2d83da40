import {
  flag,
  identifier,
  jsonObject,
  listOf,
  object,
  oneOf,
  paging,
  type Shape,
  text,
  time,
} from "./fields.js";
import { message, toolRef } from "./messages.js";

const provider = { ...identifier, description: "A workflow provider. The default unless given." };

export const workflowTarget = {
  ...object({
    plugin: object(
      {
        name: identifier,
        operation: identifier,
        connection: identifier,
        instance: identifier,
        input: jsonObject,
      },
      "name",
      "operation",
    ),
    agent: object({
      provider: identifier,
      model: identifier,
      prompt: { type: "string", minLength: 1, maxLength: 100_000 },
      messages: { ...listOf(message), maxItems: 100 },
      toolRefs: { ...listOf(toolRef), maxItems: 256 },
      responseSchema: jsonObject,
      metadata: jsonObject,
      providerOptions: jsonObject,
      timeoutSeconds: { type: "integer", minimum: 1, maximum: 604_800 },
    }),
  }),
  description: "Exactly one of plugin and agent.",
} as const;
export type WorkflowTarget = Shape<typeof workflowTarget>;

const managed = {
  ...flag,
  description: "It comes from the config, and only the config changes it.",
} as const;
const stored = {
  id: text,
  provider: text,
  paused: flag,
  managed,
  createdAt: time,
  updatedAt: time,
};
const ALWAYS = ["id", "provider", "target", "paused", "createdAt", "updatedAt"] as const;

export const newSchedule = object(
  {
    provider,
    cron: { ...identifier, description: "Minute, hour, day of month, month and day of week." },
    timezone: { ...identifier, description: "An IANA name. UTC unless given." },
    target: workflowTarget,
    paused: flag,
    idempotencyKey: identifier,
  },
  "cron",
  "target",
);
export type NewSchedule = Shape<typeof newSchedule>;

export const schedule = object(
  {
    ...stored,
    cron: text,
    timezone: text,
    target: workflowTarget,
    nextRunAt: time,
    nextRuns: { ...listOf(time), description: "Its next three times. Left out of lists." },
  },
  ...ALWAYS,
  "cron",
);
export type Schedule = Shape<typeof schedule>;

const match = object({ type: identifier, source: identifier, subject: identifier }, "type");

export const newEventTrigger = object(
  { provider, match, target: workflowTarget, paused: flag, idempotencyKey: identifier },
  "match",
  "target",
);
export type NewEventTrigger = Shape<typeof newEventTrigger>;

export const eventTrigger = object(
  { ...stored, match, target: workflowTarget },
  ...ALWAYS,
  "match",
);
export type EventTrigger = Shape<typeof eventTrigger>;

const eventFields = {
  type: identifier,
  id: { ...identifier, description: "An event that repeats a source and an id starts nothing." },
  source: identifier,
  subject: identifier,
  specVersion: identifier,
  time,
  dataContentType: identifier,
  data: jsonObject,
  extensions: jsonObject,
} as const;

export const newWorkflowEvent = object(eventFields, "type");
export type NewWorkflowEvent = Shape<typeof newWorkflowEvent>;

export const workflowEvent = object(eventFields, "type", "id", "specVersion", "time");
export type WorkflowEvent = Shape<typeof workflowEvent>;

export const publishedEvent = object(
  { status: oneOf("published"), event: workflowEvent },
  "status",
  "event",
);
export type PublishedEvent = Shape<typeof publishedEvent>;

const runStatus = oneOf("pending", "running", "succeeded", "failed", "canceled");

export const workflowRun = object(
  {
    id: text,
    provider: text,
    status: runStatus,
    target: workflowTarget,
    trigger: object(
      {
        kind: oneOf("manual", "schedule", "event"),
        scheduleId: text,
        scheduledFor: time,
        triggerId: text,
        event: workflowEvent,
      },
      "kind",
    ),
    createdBy: object({ subjectId: text, subjectKind: text, displayName: text, authSource: text }),
    createdAt: time,
    startedAt: time,
    completedAt: time,
    statusMessage: text,
    resultBody: text,
    workflowKey: text,
    sessionId: { ...text, description: "For an agent target, once it has started." },
    turnId: text,
  },
  ...(["id", "provider", "status", "target", "trigger", "createdBy", "createdAt"] as const),
);
export type WorkflowRun = Shape<typeof workflowRun>;

export const workflowQuery = object(paging);
export type WorkflowQuery = Shape<typeof workflowQuery>;

export const workflowRunQuery = object({
  plugin: identifier,
  status: runStatus,
  scheduleId: identifier,
  triggerId: identifier,
  ...paging,
  cursor: { ...paging.cursor, maxLength: 4096 },
});
export type WorkflowRunQuery = Shape<typeof workflowRunQuery>;
