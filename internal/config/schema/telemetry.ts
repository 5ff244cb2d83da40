import { duration, fields, filledText, isDefault } from "./fields.js";

const format = {
  description: "The default is text on a terminal, and JSON elsewhere.",
  enum: ["text", "json"],
} as const;

const level = {
  description: "The least severe level that is logged.",
  enum: ["debug", "info", "warn", "error"],
} as const;

export const PIPELINE_FIELDS = {
  format,
  level: { ...level, default: "info" },
  serviceName: { ...filledText("The service.name resource attribute."), default: "gestaltd" },
  resourceAttributes: {
    type: "object",
    description: "Further OpenTelemetry resource attributes.",
    additionalProperties: { type: "string" },
  },
  endpoint: filledText("For otlp: the collector, as host:port or a URL."),
  protocol: { description: "For otlp: the transport.", enum: ["grpc", "http"], default: "grpc" },
  insecure: { type: "boolean", description: "For otlp: connect without TLS." },
  headers: {
    type: "object",
    description: "For otlp: sent with every request. The values are secrets.",
    additionalProperties: { type: "string", writeOnly: true },
  },
  traces: fields("For otlp: traces.", {
    samplingRatio: {
      type: "number",
      description: "The share of new traces that is recorded.",
      minimum: 0,
      maximum: 1,
      default: 1,
    },
  }),
  metrics: fields("Metrics.", {
    interval: duration("For otlp: how often metrics are sent.", "60s"),
    prometheus: fields("The /metrics endpoint.", {
      enabled: { type: "boolean", description: "Whether it is served.", default: true },
    }),
  }),
  logs: fields("For otlp: logs.", {
    exporter: { description: "Where they go.", enum: ["otlp", "stdout"], default: "otlp" },
    level,
    format,
  }),
} as const;

export const telemetry = fields("A telemetry pipeline.", {
  source: {
    description: "Log to standard output, export to a collector, or record nothing.",
    enum: ["stdout", "otlp", "noop"],
  },
  default: isDefault,
  config: fields("Logs, metrics and traces.", PIPELINE_FIELDS),
});

export const audit = fields("An audit pipeline.", {
  source: {
    description: "Go with the logs, to standard output, to a collector, or nowhere.",
    enum: ["inherit", "stdout", "otlp", "noop"],
  },
  default: isDefault,
  config: fields("As for telemetry; traces and metrics have no effect here.", PIPELINE_FIELDS),
});
