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
import { measurement, routingFields, runtimeHealth, sandboxRouting } from "./routing.js";

const count = { type: "integer" } as const;
const milliseconds = { type: "number" } as const;
const variables = { type: "object", additionalProperties: text, maxProperties: 256 } as const;
const duration = (description: string) =>
  ({
    type: ["string", "number"],
    description: `${description} A duration such as 30s or 5m, or a number of seconds.`,
  }) as const;
const egress = object({ allowedHosts: { ...listOf(text), maxItems: 256 } });

export const sandboxStatus = oneOf(
  ...(["provisioning", "ready", "running", "idle"] as const),
  ...(["suspended", "failed", "terminated"] as const),
);

export const newSandbox = object({
  provider: identifier,
  image: identifier,
  template: identifier,
  snapshot: { ...identifier, description: "Starts as a fork of this snapshot." },
  env: variables,
  egress,
  idleTimeout: duration("How long it may be unused before it is suspended."),
  ttl: duration("How long it lives."),
  sessionId: { ...identifier, description: "It ends when this agent session is archived." },
  cleanup: oneOf("enabled", "disabled"),
  metadata: jsonObject,
  idempotencyKey: identifier,
  ...routingFields,
});
export type NewSandboxRequest = Shape<typeof newSandbox>;

const { provider, image, template, idleTimeout, ttl } = newSandbox.properties;

/** The fields of a new sandbox that bear on where it goes. */
export const recommendRequest = object({
  ...{ provider, image, template, egress, idleTimeout, ttl },
  ...routingFields,
});
export type RecommendRequest = Shape<typeof recommendRequest>;

/** What has not been measured is left out. */
export const sandboxMetrics = object(
  {
    provisionTimeMs: milliseconds,
    timeToFirstExecMs: milliseconds,
    lastExecLatencyMs: milliseconds,
    averageExecLatencyMs: milliseconds,
    averageStreamOpenLatencyMs: milliseconds,
    sessionLengthMs: milliseconds,
    execCount: count,
    streamCount: count,
    interactionCount: count,
    engagementScore: { type: "number" },
  },
  "sessionLengthMs",
  "execCount",
  "interactionCount",
);
export type SandboxMetrics = Shape<typeof sandboxMetrics>;

export const sandbox = object(
  {
    id: text,
    provider: text,
    status: sandboxStatus,
    statusMessage: text,
    image: text,
    template: text,
    snapshot: text,
    workdir: text,
    egress,
    sessionId: text,
    cleanup: oneOf("enabled", "disabled"),
    metadata: jsonObject,
    routing: sandboxRouting,
    metrics: sandboxMetrics,
    idleTimeoutMs: milliseconds,
    createdAt: time,
    lastUsedAt: time,
    expiresAt: time,
  },
  "id",
  "provider",
  "status",
  "metrics",
  "createdAt",
);
export type Sandbox = Shape<typeof sandbox>;

export const sandboxQuery = object({ ...paging, status: sandboxStatus, sessionId: identifier });
export type SandboxQuery = Shape<typeof sandboxQuery>;

const commandOptions = {
  cwd: text,
  env: variables,
  stdin: text,
  timeout: duration("After this, it and all that it started are killed."),
  autoResume: { ...flag, description: "With false, a suspended sandbox is an error." },
} as const;

export const newCommand = object({
  command: { ...text, description: "A line for sh. Give this or argv." },
  argv: {
    ...listOf(text),
    minItems: 1,
    description: "A program and its arguments, with no shell.",
  },
  background: { ...flag, description: "Answers once it has started, with its pid." },
  ...commandOptions,
});
export type NewCommand = Shape<typeof newCommand>;

export const newRun = object(
  { code: text, runtime: oneOf("node", "python", "shell"), ...commandOptions },
  "code",
  "runtime",
);
export type NewRun = Shape<typeof newRun>;

const exit = {
  exitCode: count,
  durationMs: milliseconds,
  truncated: flag,
  timedOut: flag,
  pid: count,
  logPath: text,
} as const;

export const commandResult = object(
  { stdout: text, stderr: text, ...exit },
  "stdout",
  "stderr",
  "exitCode",
  "durationMs",
);
export type CommandResult = Shape<typeof commandResult>;

/** `data` is UTF-8 text. A chunk that is not also has its exact bytes in `base64`. */
export const commandEvent = {
  oneOf: [
    object({ type: oneOf("stdout", "stderr"), data: text, base64: text }, "type", "data"),
    object({ type: oneOf("exit"), ...exit }, "type", "exitCode", "durationMs"),
    object({ type: oneOf("error"), code: text, detail: text }, "type", "code", "detail"),
  ],
} as const;
export type CommandEvent = Shape<typeof commandEvent>;

export const fileEntry = object(
  { name: text, path: text, isDirectory: flag, size: count, modifiedAt: time },
  ...(["name", "path", "isDirectory", "size", "modifiedAt"] as const),
);
export type FileEntry = Shape<typeof fileEntry>;

export const snapshot = object(
  { id: text, sandboxId: text, provider: text, originStatus: sandboxStatus, createdAt: time },
  ...(["id", "sandboxId", "provider", "originStatus", "createdAt"] as const),
);
export type Snapshot = Shape<typeof snapshot>;

/** `ref` takes the place of the sandbox's id, for any caller who is given it. */
export const sandboxRef = object({ id: text, ref: text }, "id", "ref");
export type SandboxRef = Shape<typeof sandboxRef>;

export const portUrl = object({ url: text, expiresAt: time }, "url");
export type PortUrl = Shape<typeof portUrl>;

export const newSandboxInput = object({ content: text, role: identifier }, "content");
export type NewSandboxInput = Shape<typeof newSandboxInput>;

export const transcriptEntry = object(
  {
    seq: count,
    kind: oneOf("command", "message", "lifecycle"),
    subjectId: text,
    role: text,
    content: text,
    stdout: text,
    stderr: text,
    ...exit,
    createdAt: time,
  },
  ...(["seq", "kind", "content", "createdAt"] as const),
);
export type SandboxTranscriptEntry = Shape<typeof transcriptEntry>;

export const runtime = object(
  {
    name: text,
    default: flag,
    status: oneOf("ready", "unavailable"),
    reason: text,
    capabilities: object(
      { suspend: flag, snapshot: flag, ports: flag, images: flag, templates: flag, egress: flag },
      ...(["suspend", "snapshot", "ports", "images", "templates", "egress"] as const),
    ),
    limits: listOf(object({ name: text, enforced: flag, detail: text }, "name", "enforced")),
    health: runtimeHealth,
    measurements: listOf(measurement),
    pricePerHourUsd: { type: "number", description: "From the config. Left out if unknown." },
  },
  "name",
  "status",
);
export type Runtime = Shape<typeof runtime>;
