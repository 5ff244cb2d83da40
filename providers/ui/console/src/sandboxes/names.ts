import type { Sandbox } from "gestaltd/client";

export const SANDBOXES_KEY = ["sandboxes"];
export const sandboxKey = (id: string) => [...SANDBOXES_KEY, "one", id];

/** The API has no names, so the console keeps one in `metadata`. */
export const nameOf = ({ id, metadata }: Sandbox): string =>
  typeof metadata?.name === "string" && metadata.name.trim()
    ? metadata.name
    : `Sandbox ${id.slice(-6)}`;

export const isOver = ({ status }: Sandbox) => status === "terminated" || status === "failed";

export function sizeOf(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 3);
  return `${Number((bytes / 1000 ** power).toFixed(1))} ${["B", "kB", "MB", "GB"][power]}`;
}

export function endingOf(exit: {
  exitCode?: number;
  durationMs?: number;
  timedOut?: boolean;
  truncated?: boolean;
  pid?: number;
  logPath?: string;
}): string {
  const { exitCode, durationMs = 0, pid, logPath } = exit;
  if (pid !== undefined)
    return `Started as process ${pid}${logPath ? `, writing to ${logPath}` : ""}`;
  if (exitCode === undefined) return "Ended without an exit code";
  const took =
    durationMs < 1000 ? `${Math.round(durationMs)} ms` : `${(durationMs / 1000).toFixed(1)} s`;
  const ending = exit.timedOut ? "Timed out" : `Exit code ${exitCode}`;
  return `${ending} after ${took}${exit.truncated ? "; the output was cut" : ""}`;
}
