import { createRequire } from "node:module";
import type { Logger, pino as Pino } from "pino";
import type { LogFormat } from "../config/types.js";

const pino: typeof Pino = createRequire(import.meta.url)("pino");

export type Log = Pick<Logger, "debug" | "info" | "warn" | "error">;

export interface LineSink {
  write(line: string): void;
}

export function createLog(sink: LineSink, level: string): Log {
  const options = {
    level,
    base: null,
    timestamp: () => `,"time":"${isoNow()}"`,
    formatters: { level: (label: string) => ({ level: label }) },
  };
  return pino(options, sink);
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
