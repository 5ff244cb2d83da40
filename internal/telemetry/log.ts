import { createRequire } from "node:module";
import type { Logger, pino as Pino } from "pino";
import type { Mask } from "../config/redact.js";
import type { LogFormat } from "../config/types.js";
import { parseTraceparent } from "./trace-context.js";
import type { Tracer } from "./tracer.js";

const pino: typeof Pino = createRequire(import.meta.url)("pino");

export type Log = Pick<Logger, "debug" | "info" | "warn" | "error">;

export interface LineSink {
  write(line: string): void;
}

export function createLog(sink: LineSink, level: string, tracer?: Tracer): Log {
  const options = {
    level,
    base: null,
    timestamp: () => `,"time":"${isoNow()}"`,
    formatters: { level: (label: string) => ({ level: label }) },
    mixin() {
      const trace = parseTraceparent(tracer?.traceparent);
      return { trace_id: trace?.traceId, span_id: trace?.spanId };
    },
  };
  return pino(options, sink);
}

/** Takes lines of JSON, and hides the secrets in their values, at any depth. */
export function masked(sink: LineSink, mask: Mask): LineSink {
  const hide = (key: string, value: unknown) =>
    typeof value === "string" && key !== "time" ? mask(value) : value;
  return {
    write: (line) =>
      sink.write(mask(line) === line ? line : `${JSON.stringify(JSON.parse(line, hide))}\n`),
  };
}

/** Takes lines of JSON, and passes them on in the given format. */
export function formatted(sink: LineSink, format: LogFormat): LineSink {
  return format === "json" ? sink : { write: (line) => sink.write(asText(line)) };
}

function asText(line: string): string {
  const { time, level, msg, ...fields } = JSON.parse(line);
  const pairs = Object.entries(fields).map(([key, value]) => {
    const bare = typeof value === "string" && /^[\w.:/@-]+$/.test(value);
    return ` ${key}=${bare ? value : JSON.stringify(value)}`;
  });
  const text = `${time} ${String(level).toUpperCase().padEnd(5)} ${msg}${pairs.join("")}`;
  return `${printable(text)}\n`;
}

/** Text from a provider or a caller must not drive the terminal, or pass for a line of its own. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) =>
    character === "\n" ? "\n    " : character === "\t" ? " " : "\ufffd",
  );
}

export const isoNow = (): string => new Date().toISOString();
