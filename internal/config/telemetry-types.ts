export type LogFormat = "text" | "json";
export type LogLevel = "debug" | "info" | "warn" | "error";

/** Where OTLP is sent. */
export interface CollectorConfig {
  readonly protocol: "grpc" | "http";
  /** `https` for TLS and otherwise `http`, for either protocol. It has no trailing slash. */
  readonly url: string;
  /** With names in lower case. The values are secrets. */
  readonly headers: Readonly<Record<string, string>>;
}

/** What the telemetry and the audit pipeline have in common. */
export interface PipelineConfig {
  /** Undefined means text on a terminal, and JSON elsewhere. */
  readonly format: LogFormat | undefined;
  readonly level: LogLevel;
  readonly serviceName: string;
  readonly resourceAttributes: Readonly<Record<string, string>>;
  /** Set for the source `otlp`. */
  readonly collector: CollectorConfig | undefined;
  /** Where lines go when there is a collector. */
  readonly logExporter: "otlp" | "stdout";
}

export interface TelemetryConfig extends PipelineConfig {
  readonly source: "stdout" | "otlp" | "noop";
  readonly prometheus: boolean;
  readonly samplingRatio: number;
  readonly metricsIntervalMs: number;
}

export interface AuditConfig extends PipelineConfig {
  readonly source: "inherit" | "stdout" | "otlp" | "noop";
}
