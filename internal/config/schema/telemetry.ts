import { fields, filledText, isDefault } from "./fields.js";

const format = {
  description: "The default is text on a terminal, and JSON elsewhere.",
  enum: ["text", "json"],
} as const;

export const telemetry = fields("A telemetry pipeline.", {
  source: { description: "Log to standard output, or record nothing.", enum: ["stdout", "noop"] },
  default: isDefault,
  config: fields("Logs and metrics.", {
    format,
    level: {
      description: "The least severe level that is logged.",
      enum: ["debug", "info", "warn", "error"],
      default: "info",
    },
    serviceName: { ...filledText("The service.name resource attribute."), default: "gestaltd" },
    resourceAttributes: {
      type: "object",
      description: "Further OpenTelemetry resource attributes.",
      additionalProperties: { type: "string" },
    },
    metrics: fields("Metrics.", {
      prometheus: fields("The /metrics endpoint.", {
        enabled: { type: "boolean", description: "Whether it is served.", default: true },
      }),
    }),
  }),
});

export const audit = fields("An audit pipeline.", {
  source: {
    description: "Go through telemetry, write to standard output, or record nothing.",
    enum: ["inherit", "stdout", "noop"],
  },
  default: isDefault,
  config: fields("For stdout.", { format }),
});

export const TELEMETRY_FIELDS = telemetry.properties.config.properties;
