/** What the audit log in the daemon's database keeps. */
export interface AuditLogConfig {
  readonly maxAgeMs: number;
  /** 0 keeps none. */
  readonly maxRecords: number;
}

/** The listener for probes, metrics and the admin API. */
export interface ManagementConfig {
  readonly host: string;
  /** 0 takes any free port. */
  readonly port: number;
  readonly baseUrl: string | undefined;
}

export type ListenerSection = "public" | "management";

/** What to do about a listener's port that is in use. */
export const portAdvice = (section: ListenerSection) =>
  section === "public" ? "choose another with --port" : "change server.management.port";
