import {
  anyJson,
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

const label = { type: "string", maxLength: 1024 } as const;
const count = { type: "integer", minimum: 0, maximum: Number.MAX_SAFE_INTEGER } as const;
const view = {
  ...oneOf("full", "summary"),
  description: "A summary leaves out the bulk.",
} as const;
const sessionState = oneOf("active", "archived");
const turnStatus = oneOf(
  "pending",
  "running",
  "waiting_for_input",
  "succeeded",
  "failed",
  "canceled",
);
const actor = object(
  { subjectId: text, subjectKind: text, displayName: text, authSource: text },
  "subjectId",
  "subjectKind",
  "authSource",
);

const namedAgent = object(
  {
    name: text,
    displayName: text,
    default: flag,
    installed: {
      ...flag,
      description: "Whether a new sandbox has it. Absent if that is not known.",
    },
    installHint: text,
    hasCredentials: { ...flag, description: "You or the operator have one, or it needs none." },
  },
  "name",
  "hasCredentials",
);
export type NamedAgentInfo = Shape<typeof namedAgent>;

export const agentProvider = object(
  {
    name: text,
    default: flag,
    capabilities: { type: "object", additionalProperties: flag },
    agents: listOf(namedAgent),
  },
  "name",
);
export type AgentProviderInfo = Shape<typeof agentProvider>;

export const session = object(
  {
    id: text,
    provider: text,
    model: text,
    clientRef: text,
    state: sessionState,
    metadata: jsonObject,
    createdBy: actor,
    createdAt: time,
    updatedAt: time,
    lastTurnAt: time,
    role: { ...oneOf("viewer", "editor"), description: "Yours, if the session is another's." },
  },
  "id",
  "provider",
  "state",
  "createdBy",
  "createdAt",
  "updatedAt",
);
export type Session = Shape<typeof session>;

export const newSession = object({
  provider: label,
  model: label,
  clientRef: label,
  metadata: jsonObject,
  providerOptions: jsonObject,
  idempotencyKey: identifier,
});
export type NewSession = Shape<typeof newSession>;

export const sessionPatch = object({ clientRef: label, state: sessionState, metadata: jsonObject });
export type SessionPatch = Shape<typeof sessionPatch>;

export const sessionQuery = object({
  provider: identifier,
  state: sessionState,
  owner: { ...oneOf("me", "others"), description: "Only your own, or only those shared with you." },
  view,
  ...paging,
});
export type SessionQuery = Shape<typeof sessionQuery>;

export const turn = object(
  {
    id: text,
    sessionId: text,
    provider: text,
    model: text,
    status: turnStatus,
    messages: listOf(message),
    outputText: text,
    structuredOutput: jsonObject,
    statusMessage: text,
    usage: object({ inputTokens: count, outputTokens: count }, "inputTokens", "outputTokens"),
    metadata: jsonObject,
    createdBy: actor,
    createdAt: time,
    startedAt: time,
    completedAt: time,
    executionRef: text,
  },
  "id",
  "sessionId",
  "provider",
  "status",
  "messages",
  "createdBy",
  "createdAt",
);
export type Turn = Shape<typeof turn>;

export const newTurn = object(
  {
    model: label,
    messages: { ...listOf(message), minItems: 1, maxItems: 1000 },
    toolRefs: { ...listOf(toolRef), maxItems: 256 },
    toolSource: {
      ...oneOf("explicit", "native_search"),
      description: "With explicit, the turn has only the tools of toolRefs.",
    },
    responseSchema: jsonObject,
    metadata: jsonObject,
    providerOptions: jsonObject,
    idempotencyKey: identifier,
  },
  "messages",
);
export type NewTurn = Shape<typeof newTurn>;

export const turnQuery = object({ status: turnStatus, view, ...paging });
export type TurnQuery = Shape<typeof turnQuery>;

export const cancellation = object({ reason: label });

export const turnEvent = object(
  {
    id: text,
    turnId: text,
    seq: count,
    type: text,
    source: text,
    visibility: text,
    data: jsonObject,
    createdAt: time,
    display: object({
      kind: text,
      phase: text,
      text,
      label: text,
      ref: text,
      parentRef: text,
      input: anyJson,
      output: anyJson,
      error: anyJson,
      action: text,
      format: text,
      language: text,
    }),
  },
  "id",
  "turnId",
  "seq",
  "type",
  "source",
  "visibility",
  "data",
  "createdAt",
);
export type TurnEvent = Shape<typeof turnEvent>;

export const eventQuery = object({ after: count, ...paging });
export type EventQuery = Shape<typeof eventQuery>;

export const streamQuery = object({
  after: count,
  until: oneOf("terminal", "blocked_or_terminal"),
});
export type StreamQuery = Shape<typeof streamQuery>;

export const interaction = object(
  {
    id: text,
    turnId: text,
    type: oneOf("approval", "clarification", "input"),
    state: oneOf("pending", "resolved", "canceled"),
    title: text,
    prompt: text,
    request: jsonObject,
    resolution: jsonObject,
    createdAt: time,
    resolvedAt: time,
  },
  "id",
  "turnId",
  "type",
  "state",
  "createdAt",
);
export type Interaction = Shape<typeof interaction>;

export const resolution = object(
  {
    resolution: {
      ...jsonObject,
      description:
        'An approval takes {approved, reason?, scope?: "call" | "session"}; a question takes {response}.',
    },
  },
  "resolution",
);

export const transcriptQuery = object({ format: oneOf("json", "markdown") });

export const transcript = object(
  {
    session,
    turns: listOf(
      object(
        {
          id: text,
          status: turnStatus,
          statusMessage: text,
          createdAt: time,
          messages: listOf(message),
        },
        "id",
        "status",
        "createdAt",
        "messages",
      ),
    ),
    truncated: { ...flag, description: "Earlier turns were left out to bound the reply." },
  },
  "session",
  "turns",
);
export type Transcript = Shape<typeof transcript>;
