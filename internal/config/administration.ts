import { parseDuration } from "../../sdk/duration.js";
import type { Field } from "./field.js";
import { SERVER_FIELDS } from "./schema/server.js";

const MAX_AGE_MS = 3650 * 86_400_000;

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

export function readAuditLog(field: Field, maxRecords: number | undefined): AuditLogConfig {
  const schemas = SERVER_FIELDS.auditLog.properties;
  const maxAge = field.get("maxAge");
  const maxAgeMs = parseDuration(maxAge.text ?? schemas.maxAge.default) ?? 0;
  if (maxAgeMs < 1000 || maxAgeMs > MAX_AGE_MS) maxAge.problem("must be between 1s and 3650d");
  return { maxAgeMs, maxRecords: maxRecords ?? schemas.maxRecords.default };
}
