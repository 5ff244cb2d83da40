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

const count = { type: "integer" } as const;
const subjectKind = oneOf("user", "service_account");
const role = oneOf("admin", "user");

export const user = object(
  {
    subjectId: text,
    subjectKind,
    email: text,
    displayName: text,
    groups: { ...listOf(text), description: "As of the latest login." },
    role: { ...role, description: "Left out while the authorization provider cannot say." },
    disabled: flag,
    createdAt: time,
  },
  "subjectId",
  "subjectKind",
  "groups",
  "disabled",
  "createdAt",
);
/** A person or a service account. */
export type User = Shape<typeof user>;

export const userQuery = object({
  search: { ...identifier, description: "Part of the id, the address or the name, in any case." },
  subjectKind,
  disabled: flag,
  ...paging,
});
export type UserQuery = Shape<typeof userQuery>;

export const userPatch = object({
  role,
  disabled: { ...flag, description: "Disabling also revokes every login and API token." },
});
export type UserPatch = Shape<typeof userPatch>;

export const userDeletion = object({ status: { const: "deleted" } }, "status");
export type UserDeletion = Shape<typeof userDeletion>;

export const outputLine = object(
  { time, stream: oneOf("stdout", "stderr", "runtime"), text },
  "time",
  "stream",
  "text",
);
/** What a provider printed, or what its runtime said of it. */
export type OutputLine = Shape<typeof outputLine>;

export const providerStatus = object(
  {
    kind: text,
    name: text,
    version: text,
    state: oneOf("starting", "ready", "unhealthy", "restarting", "stopped"),
    reason: { ...text, description: "Why it is not ready." },
    pid: { ...count, description: "While it has a process." },
    restarts: { ...count, description: "Since the daemon started." },
    readyAt: { ...time, description: "When the current process began to serve." },
    lastFailure: {
      ...object({ time, reason: text }, "time", "reason"),
      description: "Why a process of it last ended, or did not start. It outlasts the recovery.",
    },
    recentLogs: { ...listOf(outputLine), description: "What it printed, oldest first." },
  },
  "kind",
  "name",
  "version",
  "state",
  "restarts",
  "recentLogs",
);
/** A provider's process, on the replica that answered. */
export type ProviderStatus = Shape<typeof providerStatus>;

const runtimeProfile = object(
  {
    canHostPlugins: flag,
    hostServiceAccess: oneOf("none", "relay", "direct"),
    egressMode: oneOf("none", "cidr", "hostname"),
  },
  "canHostPlugins",
  "hostServiceAccess",
  "egressMode",
);
export type RuntimeProfile = Shape<typeof runtimeProfile>;

export const runtimeStatus = object(
  {
    name: text,
    driver: oneOf("local", "provider"),
    default: { ...flag, description: "It hosts the providers that name no runtime." },
    loaded: { ...flag, description: "It is up, and has said what it supports." },
    sessionCount: { ...count, description: "This replica's sessions that have not ended." },
    profile: object(
      {
        advertised: runtimeProfile,
        effective: { ...runtimeProfile, description: "What this daemon can make of it." },
      },
      "advertised",
      "effective",
    ),
    error: { ...text, description: "Why it cannot host." },
  },
  "name",
  "driver",
  "default",
  "loaded",
);
/** A runtime, as a host of providers. */
export type RuntimeStatus = Shape<typeof runtimeStatus>;

export const runtimeSession = object(
  {
    id: text,
    kind: text,
    plugin: { ...text, description: "The name of the plugin or agent provider." },
    state: oneOf("starting", "running", "stopped", "failed"),
    reason: { ...text, description: "Why it failed." },
    metadata: { type: "object", additionalProperties: text },
    startedAt: time,
    recommendedDrainAt: time,
    expiresAt: time,
    endedAt: time,
  },
  "id",
  "kind",
  "plugin",
  "state",
  "metadata",
  "startedAt",
);
/** One life of a hosted provider's process. */
export type RuntimeSession = Shape<typeof runtimeSession>;

export const settings = object(
  {
    version: text,
    files: listOf(text),
    config: { ...jsonObject, description: "The merged files, with defaults and without secrets." },
  },
  "version",
  "files",
  "config",
);
export type Settings = Shape<typeof settings>;

export const auditEntry = object(
  {
    id: text,
    time,
    requestId: text,
    source: text,
    plugin: { ...text, description: "The plugin, or whatever else the operation belongs to." },
    operation: text,
    depth: count,
    allowed: flag,
    error: text,
    subjectId: text,
    subjectKind: text,
    authSource: text,
    targetKind: text,
    targetId: text,
    targetName: text,
    clientIp: text,
    remoteAddr: text,
    userAgent: text,
    traceId: text,
    spanId: text,
  },
  "id",
  "time",
  "requestId",
  "source",
  "plugin",
  "operation",
  "depth",
  "allowed",
);
export type AuditEntry = Shape<typeof auditEntry>;

export const auditQuery = object({
  subjectId: identifier,
  plugin: identifier,
  operation: identifier,
  source: identifier,
  allowed: flag,
  targetId: identifier,
  since: { ...time, description: "Records at this time or later." },
  until: { ...time, description: "Records before this time." },
  ...paging,
});
export type AuditQuery = Shape<typeof auditQuery>;

const amount = { type: "number" } as const;

const traffic = object(
  {
    count,
    errors: count,
    latencyMs: {
      ...object({ p50: amount, p95: amount, p99: amount }, "p50", "p95", "p99"),
      description: "Estimated from a histogram. Left out when the count is 0.",
    },
  },
  "count",
  "errors",
);
export type Traffic = Shape<typeof traffic>;

const period = {
  start: time,
  end: time,
  operations: { ...traffic, description: "An error is a call that was refused, or failed." },
  requests: {
    ...traffic,
    description: "HTTP, without probes and the admin API. An error is a 5xx, or no reply.",
  },
} as const;
const periodFields = ["start", "end", "operations", "requests"] as const;

const operationTotals = object(
  { plugin: text, operation: text, count, errors: count, meanMs: amount },
  "plugin",
  "operation",
  "count",
  "errors",
  "meanMs",
);
export type OperationTotals = Shape<typeof operationTotals>;

export const metricHistory = object(
  {
    ...period,
    points: {
      ...listOf(object(period, ...periodFields)),
      description: "Oldest first, 10 s each. The last one runs to the present.",
    },
    busiest: listOf(operationTotals),
    mostFailing: listOf(operationTotals),
  },
  ...periodFields,
  "points",
  "busiest",
  "mostFailing",
);
/** The recent past of the replica that answered, in total and point by point. */
export type MetricHistory = Shape<typeof metricHistory>;

export const metricHistoryQuery = object({
  minutes: { type: "integer", minimum: 1, maximum: 60, description: "15 unless given." },
});
export type MetricHistoryQuery = Shape<typeof metricHistoryQuery>;
