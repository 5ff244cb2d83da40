import type { WorkflowRun } from "gestaltd/client";
import type { Context } from "../context.js";
import { type PageFlags, printPage } from "../paging.js";
import { oneLine, safeJson } from "../terminal/sanitize.js";
import { localTime, printFields } from "../terminal/table.js";
import { targetFields, targetSummary } from "./target.js";

interface ListFlags extends PageFlags {
  status?: WorkflowRun["status"];
  plugin?: string;
  schedule?: string;
  trigger?: string;
}

export async function list(context: Context, flags: ListFlags): Promise<void> {
  const { schedule: scheduleId, trigger: triggerId, ...query } = flags;
  const page = await context.client.workflows.runs.list({ ...query, scheduleId, triggerId });
  printPage(context, "runs", page, {
    ID: (run) => run.id,
    STATUS: (run) => run.status,
    CREATED: (run) => localTime(run.createdAt),
    CAUSE: ({ trigger }) => (trigger.event ? `event ${trigger.event.type}` : trigger.kind),
    TARGET: (run) => targetSummary(run.target),
  });
}

export async function get(context: Context, id: string): Promise<void> {
  printRun(context, await context.client.workflows.runs.get(id));
}

export async function cancel(context: Context, id: string, flags: { reason?: string }) {
  printRun(context, await context.client.workflows.runs.cancel(id, flags));
}

function printRun({ print, commandLine, terminal: { out, err } }: Context, run: WorkflowRun): void {
  const { event, scheduleId, scheduledFor, triggerId } = run.trigger;
  print(run, () => {
    printFields(out, {
      ID: run.id,
      Status: run.statusMessage ? `${run.status}: ${run.statusMessage}` : run.status,
      Schedule: scheduleId,
      Due: localTime(scheduledFor),
      Trigger: triggerId,
      Event: event && `${event.type} (${event.id})`,
      Source: event?.source,
      Subject: event?.subject,
      Data: event?.data && oneLine(safeJson(event.data), 400),
      Key: run.workflowKey,
      ...targetFields(run.target),
      Session: run.sessionId,
      Turn: run.turnId,
      Provider: run.provider,
      Created: localTime(run.createdAt),
      Started: localTime(run.startedAt),
      Completed: localTime(run.completedAt),
    });
    if (run.resultBody) out.line(`\n${run.resultBody.trimEnd()}`);
    if (!run.sessionId) return;
    const open = commandLine("agent", "--session", run.sessionId);
    err.line(`To open its session: ${oneLine(open)}`, "dim");
    if (run.status !== "running" || !run.turnId) return;
    const asked = commandLine("agent", "interactions", "list", run.turnId);
    err.line(`To see whether it waits for you: ${oneLine(asked)}`, "dim");
  });
}
