import type { LogLevel } from "../config/types.js";
import { isoNow, type LineSink, type Log } from "./log.js";
import { maskCredentials } from "./mask-credentials.js";
import { parseTraceparent } from "./trace-context.js";
import type { Tracer } from "./tracer.js";

/** Where a call came from. It stays the same from the door to the plugin. */
export interface Provenance {
  readonly requestId: string;
  /** `http`, `mcp`, `agent`, `workflow` or `binding:…` */
  readonly source: string;
  /** How many plugins the call has passed through. */
  readonly depth: number;
  /** Absent when nobody is known to be calling, as in a failed login. */
  readonly subject?:
    | { readonly id: string; readonly kind: string; readonly authSource: string }
    | undefined;
  readonly traceparent?: string | undefined;
  readonly clientIp?: string | undefined;
  /** The peer of the connection. It is the client, unless the door says that a proxy stood between. */
  readonly remoteAddr?: string | undefined;
  readonly userAgent?: string | undefined;
}

/** It has no place for an operation's input or output. */
export interface AuditEvent {
  readonly provider: string;
  readonly operation: string;
  readonly allowed: boolean;
  readonly target?: {
    readonly kind: string;
    readonly id: string;
    readonly name?: string | undefined;
  };
  readonly error?: string | undefined;
}

export type Audit = (from: Provenance, event: AuditEvent) => void;

/** The fields that docs/observability.md describes. */
export type AuditRecord = Readonly<ReturnType<typeof recordOf>>;
export type AuditListener = (record: AuditRecord) => void;

/** `listeners` may grow. One that throws stops neither the others nor the audited call. */
export function createAudit(
  listeners: readonly AuditListener[],
  log: Log,
  tracer: Tracer | undefined,
): Audit {
  return (from, event) => {
    if (listeners.length === 0) return;
    const record = recordOf(from, event, from.traceparent ?? tracer?.traceparent);
    for (const listener of listeners) {
      try {
        listener(record);
      } catch (err) {
        log.error({ request_id: from.requestId, err }, "an audit listener failed");
      }
    }
  };
}

/** Writes records as log lines: a denial at `warn`, and any other at `info`. */
export function writingTo(sink: LineSink, least: LogLevel): AuditListener {
  return (record) => {
    if (least === "error" || (least === "warn" && record.allowed)) return;
    const level = record.allowed ? "info" : "warn";
    const head = `{"level":"${level}","time":"${record.event_time}","msg":"audit","log.type":"audit"`;
    sink.write(`${head},${JSON.stringify(record).slice(1)}\n`);
  };
}

function recordOf(from: Provenance, event: AuditEvent, traceparent: string | undefined) {
  const { subject } = from;
  const { provider, operation, allowed, target, error } = event;
  const trace = parseTraceparent(traceparent);
  return {
    event_time: isoNow(),
    request_id: from.requestId,
    source: from.source,
    // The names in a call that was refused are whatever the caller typed.
    provider: allowed ? provider : maskCredentials(provider),
    operation: allowed ? operation : maskCredentials(operation),
    depth: from.depth,
    allowed,
    subject_id: subject?.id,
    subject_kind: subject?.kind,
    auth_source: subject?.authSource,
    target_kind: target?.kind,
    target_id: target && maskCredentials(target.id),
    target_name: target?.name && maskCredentials(target.name),
    error,
    client_ip: from.clientIp,
    remote_addr: from.remoteAddr ?? from.clientIp,
    user_agent: from.userAgent,
    trace_id: trace?.traceId,
    span_id: trace?.spanId,
  };
}
