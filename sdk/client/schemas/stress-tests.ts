import { flag, identifier, listOf, object, oneOf, type Shape, text } from "./fields.js";
import { measurementKind as kind } from "./routing.js";
import { newSandbox } from "./sandboxes.js";

const count = { type: "integer" } as const;
const milliseconds = { type: "number" } as const;
const duration = (description: string) =>
  ({
    type: ["string", "number"],
    description: `${description} A duration such as 30s or 5m, or a number of seconds.`,
  }) as const;

export const newStressTest = object({
  kind: { ...kind, description: "cold_start unless given." },
  providers: {
    ...listOf(identifier),
    minItems: 1,
    maxItems: 16,
    description: "All that the caller may use, unless given.",
  },
  sampleSize: {
    type: "integer",
    minimum: 1,
    maximum: 50,
    description: "For each backend. 5 unless given.",
  },
  timeout: duration("For the whole test, which then reports what it has. 4m unless given."),
  runtime: {
    ...oneOf("node", "python"),
    description:
      "For package_install and preview_launch. The first that a sandbox has, unless given.",
  },
  package: {
    ...identifier,
    description: "For package_install: one from a registry, in place of the test's own.",
  },
  egress: newSandbox.properties.egress,
  sessionLength: duration("For long_session. 5s unless given."),
});
export type NewStressTest = Shape<typeof newStressTest>;

/** Of the samples that succeeded. A percentile is by nearest rank, so each is a time that was seen. */
const latency = object(
  {
    minMs: milliseconds,
    p50Ms: milliseconds,
    p90Ms: milliseconds,
    p95Ms: milliseconds,
    maxMs: milliseconds,
  },
  ...(["minMs", "p50Ms", "p90Ms", "p95Ms", "maxMs"] as const),
);

const stressResult = object(
  {
    name: text,
    status: oneOf("passed", "degraded", "failed", "skipped"),
    reason: {
      ...text,
      description: "Why it was skipped, or has fewer samples than were asked for.",
    },
    tool: text,
    latency,
    samplesMs: listOf(milliseconds),
    failed: count,
    failures: listOf(object({ reason: text, count }, "reason", "count")),
  },
  ...(["name", "status", "samplesMs", "failed", "failures"] as const),
);
export type StressResult = Shape<typeof stressResult>;

export const stressReport = object(
  {
    testId: text,
    kind,
    sampleSize: count,
    method: { ...text, description: "What was timed." },
    providers: { ...listOf(stressResult), description: "The best comes first." },
    winner: text,
    summary: text,
    recorded: { ...flag, description: "Whether the samples were added to the measurements." },
    timedOut: flag,
    durationMs: milliseconds,
  },
  ...(["testId", "kind", "sampleSize", "method", "providers", "summary"] as const),
  ...(["recorded", "durationMs"] as const),
);
export type StressReport = Shape<typeof stressReport>;

/** A `sample` has `ms` or `failure`. A backend that is `dropped` takes no more turns. */
export const stressEvent = {
  oneOf: [
    object(
      { type: oneOf("started"), testId: text, kind, sampleSize: count, providers: listOf(text) },
      ...(["type", "testId", "kind", "sampleSize", "providers"] as const),
    ),
    object(
      { type: oneOf("sample"), provider: text, round: count, ms: milliseconds, failure: text },
      ...(["type", "provider", "round"] as const),
    ),
    object({ type: oneOf("dropped"), provider: text, reason: text }, "type", "provider", "reason"),
    object({ type: oneOf("report"), report: stressReport }, "type", "report"),
    object({ type: oneOf("error"), code: text, detail: text }, "type", "code", "detail"),
  ],
} as const;
export type StressEvent = Shape<typeof stressEvent>;
export type StressProgress = Exclude<StressEvent, { type: "report" | "error" }>;
