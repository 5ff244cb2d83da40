import type { Runtime, SandboxTranscriptEntry } from "gestaltd/client";
import type { Context } from "../context.js";
import { type PageFlags, printPage } from "../paging.js";
import { oneLine } from "../terminal/sanitize.js";
import { localTime, printFields } from "../terminal/table.js";

const milliseconds = (ms: number | undefined) =>
  ms === undefined ? undefined : `${Number(ms.toFixed(1))} ms`;

export async function metrics({ client, print, terminal }: Context, id: string): Promise<void> {
  const measured = await client.sandboxes.metrics(id);
  print(measured, () =>
    printFields(terminal.out, {
      "Provision time": milliseconds(measured.provisionTimeMs),
      "Time to first command": milliseconds(measured.timeToFirstExecMs),
      "Average command": milliseconds(measured.averageExecLatencyMs),
      "Average stream opening": milliseconds(measured.averageStreamOpenLatencyMs),
      "Session length": `${Math.round(measured.sessionLengthMs / 1000)} s`,
      Commands: measured.execCount,
      Interactions: measured.interactionCount,
      "Engagement score": measured.engagementScore,
    }),
  );
}

export async function transcript(context: Context, id: string, flags: PageFlags): Promise<void> {
  const { out, err } = context.terminal;
  const { items, cursor } = await context.client.sandboxes.transcript(id, flags);
  context.print(items, () => {
    for (const entry of items) {
      out.line(`${localTime(entry.createdAt)}  ${oneLine(headingOf(entry))}`, "bold");
      const text = [entry.kind === "message" && entry.content, entry.stdout, entry.stderr];
      for (const part of text) if (part) out.line(part.trimEnd().replace(/^/gm, "  "));
    }
  });
  if (cursor) err.line(`For more entries, add --cursor ${cursor}`, "dim");
}

function headingOf({ kind, content, role, exitCode, timedOut, pid }: SandboxTranscriptEntry) {
  if (kind === "message") return `${role ?? "message"}:`;
  if (kind === "lifecycle") return content;
  if (timedOut) return `$ ${content}  (timed out)`;
  if (pid !== undefined) return `$ ${content}  (pid ${pid})`;
  return exitCode ? `$ ${content}  (exit ${exitCode})` : `$ ${content}`;
}

export async function runtimes(context: Context): Promise<void> {
  const features = ({ capabilities }: Runtime) =>
    Object.entries(capabilities ?? {}).flatMap(([name, has]) => (has ? name : []));
  const limits = ({ limits = [] }: Runtime) =>
    limits.flatMap(({ name, enforced }) => (enforced ? name : []));
  printPage(context, "runtimes", await context.client.sandboxes.runtimes(), {
    NAME: (runtime) => (runtime.default ? `${runtime.name} (default)` : runtime.name),
    CAPABILITIES: (runtime) => features(runtime).join(", "),
    LIMITS: (runtime) => limits(runtime).join(", "),
    "START-UP": ({ measurements = [] }) => {
      const ms = measurements.find(({ kind }) => kind === "cold_start")?.p50Ms;
      return ms === undefined ? "unknown" : `${Math.round(ms)} ms`;
    },
    PRICE: ({ pricePerHourUsd: price }) => (price === undefined ? "unknown" : `$${price}/h`),
    STATUS: ({ status, reason, health }) => {
      if (reason) return `${status}: ${reason}`;
      return health?.status === "failing" ? `failing: ${health.error}` : status;
    },
  });
}

export async function listFolder(
  context: Context,
  id: string,
  folder: string | undefined,
  flags: PageFlags,
): Promise<void> {
  const page = await context.client.sandboxes.files.list(id, folder, flags);
  if (page.truncated)
    context.terminal.err.line("The folder has more than can be listed.", "yellow");
  printPage(context, "files", page, {
    SIZE: (entry) => (entry.isDirectory ? undefined : entry.size),
    MODIFIED: (entry) => localTime(entry.modifiedAt),
    NAME: (entry) => (entry.isDirectory ? `${entry.name}/` : entry.name),
  });
}
