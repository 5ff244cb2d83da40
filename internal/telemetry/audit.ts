import { isoNow, type LineSink } from "./log.js";

/** Where a call came from. It stays the same from the door to the plugin. */
export interface Provenance {
  readonly requestId: string;
  /** `http`, `mcp`, `agent`, `workflow` or `binding:…` */
  readonly source: string;
  /** How many plugins the call has passed through. */
  readonly depth: number;
  readonly subject: { readonly id: string; readonly kind: string; readonly authSource: string };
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
  readonly target?: { readonly kind: string; readonly id: string; readonly name?: string };
  readonly error?: string | undefined;
}

export type Audit = (from: Provenance, event: AuditEvent) => void;

/** Audit records ignore the log level. */
export function createAudit(sink: LineSink | undefined): Audit {
  if (!sink) return () => {};
  return (from, { provider, operation, allowed, target, error }) => {
    const time = isoNow();
    const record = {
      level: allowed ? "info" : "warn",
      time,
      msg: "audit",
      "log.type": "audit",
      event_time: time,
      request_id: from.requestId,
      source: from.source,
      provider,
      operation,
      depth: from.depth,
      allowed,
      subject_id: from.subject.id,
      subject_kind: from.subject.kind,
      auth_source: from.subject.authSource,
      target_kind: target?.kind,
      target_id: target?.id,
      target_name: target?.name,
      error,
      client_ip: from.clientIp,
      remote_addr: from.remoteAddr ?? from.clientIp,
      user_agent: from.userAgent,
      trace_id: from.traceparent?.slice(3, 35),
      span_id: from.traceparent?.slice(36, 52),
    };
    sink.write(`${JSON.stringify(record)}\n`);
  };
}
