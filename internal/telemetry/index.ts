import { randomUUID } from "node:crypto";
import { isatty } from "node:tty";
import { createMask, type Mask } from "../config/redact.js";
import type { Config, PipelineConfig } from "../config/types.js";
import { type Audit, type AuditListener, createAudit, writingTo } from "./audit.js";
import { History, SAMPLE_MS } from "./history.js";
import { createLog, formatted, isoNow, type LineSink, type Log, masked } from "./log.js";
import { LogOutput } from "./log-output.js";
import { maskCredentials } from "./mask-credentials.js";
import { Metrics } from "./metrics.js";
import { Exporter } from "./otlp/exporter.js";
import { prometheusText } from "./prometheus.js";
import { resourceOf } from "./resource.js";
import { Tracer } from "./tracer.js";

export type { Audit, AuditRecord, Provenance } from "./audit.js";
export { type Log, printable } from "./log.js";
export { maskBody } from "./mask-body.js";
export { maskCredentials } from "./mask-credentials.js";
export type { Family, FamilySpec, Metrics, Series } from "./metrics.js";
export { agentUsageService } from "./model-calls.js";
export { failureOf, rpcSpan, withSpans } from "./rpc-spans.js";
export { parseTraceparent } from "./trace-context.js";
export type { Span, SpanSpec, Tracer } from "./tracer.js";

export interface Telemetry {
  readonly log: Log;
  readonly audit: Audit;
  readonly metrics: Metrics;
  /** Kept whatever the config says of telemetry. */
  readonly history: Pick<History, "last">;
  /** Undefined unless traces are exported. */
  readonly tracer: Tracer | undefined;
  readonly mask: Mask;
  /** Undefined when the config turns Prometheus off. */
  readonly scrape: (() => Promise<string>) | undefined;
  /**
   * Gives `listener` every audit record from now on, whatever the audit route. It is called within
   * the audited call, so it should only queue the record.
   */
  onAudit(listener: AuditListener): void;
  /** Resolves when standard output has every line so far. It waits for no collector. */
  flush(): Promise<void>;
  /** Sends what is queued, within a bound, and disconnects from the collectors. */
  close(): Promise<void>;
}

const STDOUT = 1;

/** The config with its logs and audit records turned off, for a command whose output is a report. */
export function silenced(config: Config): Config {
  return {
    ...config,
    telemetry: { ...config.telemetry, source: "noop", collector: undefined },
    audit: { ...config.audit, source: "noop", collector: undefined },
  };
}

export function createTelemetry({ telemetry, audit, secrets }: Config): Telemetry {
  const maskConfig = createMask(secrets);
  const mask: Mask = (text) => maskConfig(maskCredentials(text));
  const output = new LogOutput(STDOUT, (lines) => {
    const msg = `${lines} log lines were dropped, because standard output was not read`;
    return `${JSON.stringify({ level: "error", time: isoNow(), msg })}\n`;
  });
  const stdoutOf = ({ format }: PipelineConfig) =>
    formatted(output, format ?? (isatty(STDOUT) ? "text" : "json"));

  // Without an id of their own, the totals of replicas would overwrite each other.
  const instance = { "service.instance.id": randomUUID() };
  const [exporter, auditExporter] = [telemetry, audit].map((pipeline) => {
    if (!pipeline.collector) return undefined;
    const reports = createLog(masked(stdoutOf(telemetry), mask), "info");
    return new Exporter(pipeline.collector, { ...instance, ...resourceOf(pipeline) }, reports);
  });
  const linesOf = (pipeline: PipelineConfig, what: string, to: Exporter | undefined): LineSink =>
    to && pipeline.logExporter === "otlp" ? to.lines(what, stdoutOf(pipeline)) : stdoutOf(pipeline);

  const on = telemetry.source !== "noop";
  const metrics = new Metrics();
  const history = new History(metrics);
  const sampling = setInterval(() => history.sample(), SAMPLE_MS).unref();
  exporter?.pushMetrics(metrics, telemetry.metricsIntervalMs);
  const tracer = exporter && new Tracer(telemetry.samplingRatio, exporter.spans());
  const logLines = linesOf(telemetry, "logs", exporter);
  const log = createLog(masked(logLines, mask), on ? telemetry.level : "silent", tracer);

  const listeners: AuditListener[] = [];
  if (audit.source === "inherit") {
    if (on) listeners.push(writingTo(logLines, audit.level));
  } else if (audit.source !== "noop") {
    listeners.push(writingTo(linesOf(audit, "audit records", auditExporter), audit.level));
  }

  return {
    log,
    audit: createAudit(listeners, log, tracer),
    metrics,
    history,
    tracer,
    mask,
    scrape: on && telemetry.prometheus ? () => prometheusText(metrics, telemetry) : undefined,
    onAudit: (listener) => void listeners.push(listener),
    flush: () => output.flush(),
    async close() {
      clearInterval(sampling);
      await Promise.all([exporter?.close(), auditExporter?.close()]);
      await output.flush();
    },
  };
}
