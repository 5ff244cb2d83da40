import { identifier, listOf, object, oneOf, type Shape, text } from "./fields.js";

const textMap = { type: "object", additionalProperties: text } as const;
const target = {
  integration: { ...identifier, description: "The plugin." },
  connection: { ...text, maxLength: 256, description: "The plugin's default unless given." },
  instance: { ...text, maxLength: 256, description: 'Names the account. "default" unless given.' },
  connectionParams: textMap,
} as const;

export const newOAuthConnection = object(
  {
    ...target,
    scopes: { ...listOf(identifier), maxItems: 200, description: "In place of the connection's." },
    callbackPort: {
      type: "integer",
      minimum: 1,
      maximum: 65535,
      description:
        "A browser that cannot log in as you ends at http://127.0.0.1:<port>/?state=&ticket=.",
    },
    next: {
      ...text,
      minLength: 1,
      maxLength: 2048,
      description:
        "A path on this daemon. Your browser ends there, with a pendingToken added to the query.",
    },
  },
  "integration",
);
export type NewOAuthConnection = Shape<typeof newOAuthConnection>;

export const startedOAuth = object({ url: text, state: text }, "url", "state");
export type StartedOAuth = Shape<typeof startedOAuth>;

export const newManualConnection = object(
  {
    ...target,
    credential: { ...text, description: "The value of the connection's one field." },
    credentials: { ...textMap, description: "A value for each of its fields." },
  },
  "integration",
);
export type NewManualConnection = Shape<typeof newManualConnection>;

export const candidateChoice = object(
  { pendingToken: identifier, candidateId: identifier },
  "pendingToken",
  "candidateId",
);
export type CandidateChoice = Shape<typeof candidateChoice>;

export const connectionResult = object(
  {
    status: oneOf("waiting", "selection_required", "connected", "failed"),
    integration: text,
    connection: text,
    instance: text,
    selectionUrl: text,
    pendingToken: text,
    candidates: listOf(object({ id: text, name: text }, "id", "name")),
    statusMessage: { ...text, description: "Why it failed." },
  },
  "status",
  "integration",
  "connection",
  "instance",
);
export type ConnectionResult = Shape<typeof connectionResult>;

export const disconnection = object(
  { status: oneOf("disconnected"), integration: text, connection: text, instance: text },
  "status",
  "integration",
  "connection",
  "instance",
);
export type Disconnection = Shape<typeof disconnection>;
