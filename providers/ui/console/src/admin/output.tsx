import type { ProviderStatus } from "gestaltd/client";
import { useMemo } from "react";
import { Log } from "../ui/log.js";
import type { LogPart } from "../ui/log-text.js";
import { Badge, type Tone } from "../ui/states.js";
import { capitalized } from "./format.js";

export const LIVE = { refetchInterval: 2000 };

const clock = new Intl.DateTimeFormat(undefined, {
  ...{ month: "short", day: "numeric", hourCycle: "h23" },
  ...{ hour: "2-digit", minute: "2-digit", second: "2-digit" },
});

/** What a process printed. */
export function Output({ lines }: { lines: ProviderStatus["recentLogs"] }) {
  const log = useMemo(() => {
    const parts = lines.flatMap(({ time, stream, text }): LogPart[] => [
      { text: `${clock.format(Date.parse(time))} ${stream.padEnd(7)} `, tone: "muted" },
      { text: `${text}\n` },
    ]);
    return { parts };
  }, [lines]);
  return (
    <Log label="Output" empty="It has printed nothing.">
      {log}
    </Log>
  );
}

const TONES: Readonly<Record<string, Tone>> = {
  ready: "good",
  running: "good",
  starting: "info",
  restarting: "warn",
  unhealthy: "bad",
  failed: "bad",
};

export const State = ({ state }: { state: string }) => (
  <Badge tone={TONES[state]}>{capitalized(state)}</Badge>
);
