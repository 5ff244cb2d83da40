import { useSyncExternalStore } from "react";

const TICK_MS = 30_000;
const UNITS = [
  ["day", 86_400_000],
  ["hour", 3_600_000],
  ["minute", 60_000],
] as const;
const MAX_RELATIVE_MS = 30 * 86_400_000;

const relative = new Intl.RelativeTimeFormat("en", { numeric: "auto" });
const day = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const exact = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });

function everyTick(onTick: () => void) {
  const timer = setInterval(onTick, TICK_MS);
  return () => clearInterval(timer);
}

function fromNow(at: number): string {
  const ahead = at - Date.now();
  if (Math.abs(ahead) > MAX_RELATIVE_MS) return day.format(at);
  const [unit, ms] = UNITS.find(([, size]) => Math.abs(ahead) >= size) ?? [];
  if (unit) return relative.format(Math.round(ahead / ms), unit);
  return ahead > 2000 ? "in under a minute" : "just now";
}

/** "3 minutes ago", with the exact time on hover; or with `precise`, the exact time itself. */
export function Time({ at, precise }: { at: string; precise?: boolean }) {
  const ms = Date.parse(at);
  const text = useSyncExternalStore(everyTick, () => (precise ? exact.format(ms) : fromNow(ms)));
  return (
    <time dateTime={at} title={exact.format(ms)}>
      {text}
    </time>
  );
}
