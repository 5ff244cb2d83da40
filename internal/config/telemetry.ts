import { select } from "./built-in.js";
import type { Field } from "./field.js";
import type { RawConfig } from "./schema/index.js";
import { TELEMETRY_FIELDS } from "./schema/telemetry.js";
import type { AuditConfig, TelemetryConfig } from "./telemetry-types.js";

export function readTelemetry(root: Field, raw: RawConfig): TelemetryConfig {
  const { source = "stdout", config = {} } =
    raw.providers?.telemetry?.[select(root, "telemetry")] ?? {};
  const { level, serviceName, metrics } = TELEMETRY_FIELDS;
  return {
    source,
    format: config.format,
    level: config.level ?? level.default,
    serviceName: config.serviceName ?? serviceName.default,
    resourceAttributes: config.resourceAttributes ?? {},
    prometheus:
      config.metrics?.prometheus?.enabled ??
      (source !== "noop" && metrics.properties.prometheus.properties.enabled.default),
  };
}

export function readAudit(root: Field, raw: RawConfig): AuditConfig {
  const entry = raw.providers?.audit?.[select(root, "audit")];
  return { source: entry?.source ?? "inherit", format: entry?.config?.format };
}
