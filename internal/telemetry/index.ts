import { isatty } from "node:tty";
import { createMask, type Mask } from "../config/redact.js";
import type { Config } from "../config/types.js";
import { type Audit, createAudit } from "./audit.js";
import { createLog, formatted, isoNow, type Log } from "./log.js";
import { LogOutput } from "./log-output.js";
import { Metrics } from "./metrics.js";
import { prometheusText } from "./prometheus.js";

export type { Audit, Provenance } from "./audit.js";
export { type Log, printable } from "./log.js";
export type { Family, FamilySpec, Metrics } from "./metrics.js";

export interface Telemetry {
  readonly log: Log;
  readonly audit: Audit;
  readonly metrics: Metrics;
  readonly mask: Mask;
  /** Undefined when the config turns Prometheus off. */
  readonly scrape: (() => Promise<string>) | undefined;
  flush(): Promise<void>;
}

const STDOUT = 1;

/** The config with its logs and audit records turned off, for a command whose output is a report. */
export function silenced(config: Config): Config {
  return {
    ...config,
    telemetry: { ...config.telemetry, source: "noop" },
    audit: { ...config.audit, source: "noop" },
  };
}

export function createTelemetry({ telemetry, audit, secrets }: Config): Telemetry {
  const usualFormat = isatty(STDOUT) ? "text" : "json";
  const output = new LogOutput(STDOUT, (lines) => {
    const msg = `${lines} log lines were dropped, because standard output was not read`;
    return `${JSON.stringify({ level: "error", time: isoNow(), msg })}\n`;
  });
  const on = telemetry.source !== "noop";
  const logSink = formatted(output, telemetry.format ?? usualFormat);
  const auditSinks = {
    inherit: on ? logSink : undefined,
    stdout: formatted(output, audit.format ?? usualFormat),
    noop: undefined,
  };
  const metrics = new Metrics();
  return {
    log: createLog(logSink, on ? telemetry.level : "silent"),
    audit: createAudit(auditSinks[audit.source]),
    metrics,
    mask: createMask(secrets),
    scrape: on && telemetry.prometheus ? () => prometheusText(metrics, telemetry) : undefined,
    flush: () => output.flush(),
  };
}
