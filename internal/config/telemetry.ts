import { parseDuration } from "../../sdk/duration.js";
import { select } from "./built-in.js";
import { readCollector } from "./collector.js";
import type { Field } from "./field.js";
import type { RawConfig } from "./schema/index.js";
import { PIPELINE_FIELDS } from "./schema/telemetry.js";
import type { AuditConfig, PipelineConfig, TelemetryConfig } from "./telemetry-types.js";

type RawPipeline = NonNullable<
  NonNullable<NonNullable<RawConfig["providers"]>["telemetry"]>[string]["config"]
>;

const ONLY_FOR_OTLP = "endpoint protocol insecure headers traces logs metrics.interval".split(" ");
const MIN_INTERVAL_MS = 100;
const MAX_INTERVAL_MS = 86_400_000;

export function readTelemetry(root: Field, raw: RawConfig): TelemetryConfig {
  const name = select(root, "telemetry");
  const { source = "stdout", config = {} } = raw.providers?.telemetry?.[name] ?? {};
  const field = root.get("providers", "telemetry", name, "config");
  const { metrics, traces } = PIPELINE_FIELDS;
  return {
    ...readPipeline(field, source, config),
    source,
    prometheus:
      config.metrics?.prometheus?.enabled ??
      (source !== "noop" && metrics.properties.prometheus.properties.enabled.default),
    samplingRatio: config.traces?.samplingRatio ?? traces.properties.samplingRatio.default,
    metricsIntervalMs: readInterval(field.get("metrics", "interval")),
  };
}

export function readAudit(root: Field, raw: RawConfig): AuditConfig {
  const name = select(root, "audit");
  const { source = "inherit", config = {} } = raw.providers?.audit?.[name] ?? {};
  return {
    ...readPipeline(root.get("providers", "audit", name, "config"), source, config),
    source,
  };
}

function readPipeline(field: Field, source: string, config: RawPipeline): PipelineConfig {
  const { level, serviceName, protocol, logs } = PIPELINE_FIELDS;
  // With noop they may stay, so that an overlay can turn a pipeline off by its source alone.
  if (source !== "otlp" && source !== "noop") {
    for (const path of ONLY_FOR_OTLP) {
      const setting = field.get(...path.split("."));
      if (setting.node) setting.problem('is only for "source: otlp"');
    }
  }
  return {
    format: config.logs?.format ?? config.format,
    level: config.logs?.level ?? config.level ?? level.default,
    serviceName: config.serviceName ?? serviceName.default,
    resourceAttributes: config.resourceAttributes ?? {},
    collector:
      source === "otlp"
        ? readCollector(field, config.protocol ?? protocol.default, config.insecure)
        : undefined,
    logExporter: config.logs?.exporter ?? logs.properties.exporter.default,
  };
}

function readInterval(field: Field): number {
  const ms = parseDuration(field.text ?? PIPELINE_FIELDS.metrics.properties.interval.default) ?? 0;
  if (ms < MIN_INTERVAL_MS || ms > MAX_INTERVAL_MS) field.problem("must be between 100ms and 1d");
  return ms;
}
