import { flag, identifier, listOf, object, oneOf, type Shape, text, time } from "./fields.js";

const count = { type: "integer" } as const;
const figure = { type: "number" } as const;

export const routingMode = oneOf("balanced", "fastest", "cheapest", "resilient", "pinned");
export type RoutingMode = Shape<typeof routingMode>;

export const workload = oneOf(
  ...(["general", "coding", "preview", "browser", "validation", "long_running"] as const),
);
export type Workload = Shape<typeof workload>;

export const requirements = object({
  runtime: oneOf("node", "python", "shell"),
  packageInstall: { ...flag, description: "It has a package manager. List its hosts in egress." },
  publicPreview: { ...flag, description: "Its ports can be given URLs." },
  browser: flag,
  desktop: flag,
  persistenceLevel: {
    ...oneOf("low", "medium", "high"),
    description: "With medium it can be suspended, and with high it also has snapshots.",
  },
  timeoutMinutes: {
    type: "number",
    exclusiveMinimum: 0,
    description: "How long the work may take. It is the ttl, unless that is given.",
  },
  isolation: { ...oneOf("process", "container", "vm"), description: "The weakest that will do." },
  allowOpenNetwork: { ...flag, description: "Admits runtimes that cannot limit its hosts." },
});
export type Requirements = Shape<typeof requirements>;

export const routingPolicy = object({
  mode: routingMode,
  allowedProviders: { ...listOf(identifier), minItems: 1, maxItems: 64 },
  maxCostUsd: { type: "number", minimum: 0, description: "For the sandbox's whole life." },
  maxStartupMs: { type: "number", exclusiveMinimum: 0, description: "For the measured median." },
});
export type RoutingPolicy = Shape<typeof routingPolicy>;

/** With any of these, the daemon picks the runtime. */
export const routingFields = {
  task: { ...text, maxLength: 2000, description: "What it is for. It is kept, and not parsed." },
  workload,
  requirements,
  policy: routingPolicy,
} as const;

const canary = object(
  { provider: text, ok: flag, startupMs: figure, error: text },
  "provider",
  "ok",
);
export type Canary = Shape<typeof canary>;

const decided = {
  recommendedProvider: text,
  confidence: oneOf("high", "medium", "low"),
  primaryReason: text,
  secondaryReasons: listOf(text),
  fallbackOrder: listOf(text),
  canaryRun: flag,
  canaries: listOf(canary),
} as const;
const ALWAYS = [
  "confidence",
  "primaryReason",
  "secondaryReasons",
  "fallbackOrder",
  "canaryRun",
] as const;

const decision = object(decided, "recommendedProvider", ...ALWAYS);
export type RoutingDecision = Shape<typeof decision>;

/** A figure that is unknown is left out. */
const candidate = object(
  {
    name: text,
    status: oneOf("viable", "failing", "excluded"),
    score: figure,
    reasons: listOf(text),
    startupMs: figure,
    reliability: figure,
    estimatedCostUsd: figure,
  },
  ...(["name", "status", "score", "reasons"] as const),
);
export type RoutingCandidate = Shape<typeof candidate>;

export const recommendation = object(
  { providers: listOf(candidate), decision, summary: text },
  ...(["providers", "decision", "summary"] as const),
);
export type Recommendation = Shape<typeof recommendation>;

/** How a sandbox's runtime was picked. `failedAttempts` are the starts that came before its own. */
export const sandboxRouting = object(
  {
    ...decided,
    mode: routingMode,
    task: text,
    workload,
    failedAttempts: listOf(object({ provider: text, error: text }, "provider", "error")),
  },
  "mode",
  "recommendedProvider",
  ...ALWAYS,
);
export type SandboxRouting = Shape<typeof sandboxRouting>;

export const measurementKind = oneOf(
  ...(["cold_start", "stream_response", "package_install"] as const),
  ...(["preview_launch", "long_session"] as const),
);
export type MeasurementKind = Shape<typeof measurementKind>;

/** The recent samples of one kind. It has no times if all of them failed. */
export const measurement = object(
  {
    kind: measurementKind,
    samples: count,
    failures: count,
    p50Ms: figure,
    p95Ms: figure,
    lastAt: time,
  },
  ...(["kind", "samples", "failures", "lastAt"] as const),
);
export type Measurement = Shape<typeof measurement>;

/** By its latest start. One that is failing is tried again from `retryAt`. */
export const runtimeHealth = object(
  { status: oneOf("healthy", "failing", "unknown"), error: text, retryAt: time },
  "status",
);
export type RuntimeHealth = Shape<typeof runtimeHealth>;
