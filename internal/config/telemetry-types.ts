export type LogFormat = "text" | "json";

export interface TelemetryConfig {
  readonly source: "stdout" | "noop";
  /** Undefined means text on a terminal, and JSON elsewhere. */
  readonly format: LogFormat | undefined;
  readonly level: "debug" | "info" | "warn" | "error";
  readonly serviceName: string;
  readonly resourceAttributes: Readonly<Record<string, string>>;
  readonly prometheus: boolean;
}

export interface AuditConfig {
  readonly source: "inherit" | "stdout" | "noop";
  readonly format: LogFormat | undefined;
}
