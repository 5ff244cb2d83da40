import type { NewTask, Task } from "gestaltd/client";
import { parseToolRef } from "../agent/turn-request.js";
import type { Context } from "../context.js";
import { type PageFlags, printPage } from "../paging.js";
import { byteOutput } from "../sandbox/byte-output.js";
import { oneLine } from "../terminal/sanitize.js";
import { localTime, printFields } from "../terminal/table.js";
import { waitForTask } from "./wait.js";

type CreateFlags = Omit<NewTask, "prompt"> & { tool?: string[]; wait?: boolean };

export async function create(context: Context, prompt: string, flags: CreateFlags): Promise<void> {
  const { client, terminal } = context;
  const { tool, wait, ...fields } = flags;
  const task = await client.tasks.create({ ...fields, prompt, toolRefs: tool?.map(parseToolRef) });
  if (wait) {
    terminal.err.line(`Task ${oneLine(task.id)}`, "dim");
    return waitForTask(context, task.id);
  }
  context.print(task, () => {
    terminal.out.line(oneLine(task.id));
    if (!terminal.out.isTerminal) return;
    terminal.err.line(`Next: ${oneLine(context.commandLine("task", "watch", task.id))}`, "dim");
  });
}

export async function list(
  context: Context,
  flags: PageFlags & { status?: Task["status"] },
): Promise<void> {
  printPage(context, "tasks", await context.client.tasks.list(flags), {
    ID: (task) => task.id,
    STATUS: statusOf,
    AGENT: (task) => task.agent,
    REPOSITORY: (task) => task.repository,
    CREATED: (task) => localTime(task.createdAt),
    TITLE: (task) => oneLine(task.title, 40),
  });
}

export async function get(context: Context, id: string): Promise<void> {
  printTask(context, await context.client.tasks.get(id));
}

export async function watch(context: Context, id: string, { after }: { after?: number }) {
  // The stream would wait minutes for a daemon that is not running; this says so at once.
  await context.client.tasks.get(id);
  await waitForTask(context, id, after);
}

export async function diff(context: Context, id: string): Promise<void> {
  const found = await context.client.tasks.diff(id);
  if (context.format === "json") return context.print(found, () => {});
  await byteOutput(context, "stdout")(Buffer.from(found.diff, found.encoding));
  if (found.truncated)
    throw new Error("the diff is over the size limit, and this is only its start");
  if (found.files > 0) return;
  context.terminal.err.line(
    found.headCommit ? "The task changed nothing." : "None of the task's work has been collected.",
  );
}

export async function message(
  context: Context,
  id: string,
  prompt: string,
  { wait, idempotencyKey }: { wait?: boolean; idempotencyKey?: string },
): Promise<void> {
  const { tasks } = context.client;
  // From before the message, so that an approval which the task already waits for is asked too.
  const before = wait ? await tasks.get(id) : undefined;
  const task = await tasks.message(id, { prompt, idempotencyKey });
  if (before) await waitForTask(context, id, before.interactionId ? 0 : before.lastSeq);
  else printTask(context, task);
}

export async function cancel(context: Context, id: string, flags: { reason?: string }) {
  printTask(context, await context.client.tasks.cancel(id, flags));
}

export async function retry(context: Context, id: string, { wait }: { wait?: boolean }) {
  const task = await context.client.tasks.retry(id);
  if (wait) await waitForTask(context, id, task.lastSeq);
  else printTask(context, task);
}

function changesOf({ files, insertions, deletions }: NonNullable<Task["changes"]>): string {
  if (files === 0) return "nothing was changed";
  return `${files} ${files === 1 ? "file" : "files"} changed, +${insertions} -${deletions}`;
}

function statusOf({ status, step, interactionId }: Task): string {
  const detail = interactionId ? "waiting for you" : step;
  return detail ? `${status} (${detail})` : status;
}

function printTask({ print, terminal: { out } }: Context, task: Task): void {
  print(task, () => {
    printFields(out, {
      ID: task.id,
      Title: task.title,
      Status: task.statusMessage ? `${task.status}: ${task.statusMessage}` : statusOf(task),
      Agent: task.agent,
      Model: task.model,
      Repository: task.repository,
      Base: task.baseBranch,
      Branch: task.pushed ? `${task.branch} (pushed)` : task.branch,
      Changes: task.changes && changesOf(task.changes),
      "Pull request": task.pullRequestUrl,
      "Queued messages": task.queuedMessages,
      Session: task.sessionId,
      Turn: task.turnId,
      Sandbox: task.sandboxId,
      Created: localTime(task.createdAt),
      Completed: localTime(task.completedAt),
    });
    if (task.outputText) out.line(`\n${task.outputText.trimEnd()}`);
  });
}
