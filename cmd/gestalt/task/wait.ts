import type { Task, TaskEvent, TurnEvent } from "gestaltd/client";
import { attend } from "../agent/attend.js";
import { createEventRenderer } from "../agent/event-renderer.js";
import { despiteOutage, RECONNECTING } from "../agent/outage.js";
import type { Context } from "../context.js";
import { oneLine } from "../terminal/sanitize.js";

/** Streams a task to its end, and throws unless it was completed. */
export async function waitForTask(context: Context, id: string, after?: number): Promise<void> {
  const { err } = context.terminal;
  const command = (verb: string) => oneLine(context.commandLine("task", verb, id));

  function farewell() {
    err.write("\n");
    err.line("The task goes on without you. To watch it or to stop it, run:");
    err.line(`  ${command("watch")}\n  ${command("cancel")}`);
  }

  const task = await context.interruptible(follow(context, id, after), farewell);
  context.print(task, () => {
    if (task.changes?.files) err.line(`For the changes, run: ${command("diff")}`, "dim");
  });
  if (task.status === "completed") return;
  const ending = task.status === "failed" ? "failed" : "was canceled";
  throw new Error(`task ${id} ${ending}: ${task.statusMessage}`);
}

async function follow(context: Context, id: string, start: number | undefined): Promise<Task> {
  const { client, terminal, format } = context;
  let renderer = createEventRenderer(terminal.out, terminal.err);
  let turnId: string | undefined;
  const onReconnect = (_error: unknown, attempt: number) => {
    if (attempt > 1) return;
    if (terminal.out.isTerminal) renderer.settle();
    terminal.err.line(RECONNECTING, "yellow");
  };

  async function show(event: TaskEvent) {
    const inner = turnEventOf(event);
    if (!inner) {
      const note = noteOf(event);
      if (!note || format !== "table") return;
      renderer.settle();
      return terminal.err.line(oneLine(note), "dim");
    }
    if (inner.turnId !== turnId) {
      renderer.settle();
      renderer = createEventRenderer(terminal.out, terminal.err);
      turnId = inner.turnId;
    }
    if (format === "table") renderer.render(inner);
    if (inner.type === "interaction.requested") await attend(context, inner);
  }

  try {
    // Someone may take the task up again between the end of its stream and the look at its outcome.
    for (let after = start; ; ) {
      for await (const event of client.tasks.stream(id, { after, onReconnect })) {
        after = event.seq;
        await show(event);
      }
      const task = await despiteOutage(() => client.tasks.get(id));
      if (task.completedAt) return task;
    }
  } finally {
    renderer.settle();
  }
}

function turnEventOf({ turnId, turnSeq, visibility = "", ...rest }: TaskEvent) {
  if (turnId === undefined || turnSeq === undefined) return undefined;
  const own = { id: `${turnId}/${turnSeq}`, turnId, seq: turnSeq, source: "", visibility };
  return { ...rest, ...own } satisfies TurnEvent;
}

function noteOf({ type, data }: TaskEvent): string | undefined {
  switch (type) {
    case "task.message":
      return `> ${oneLine(String(data.text), 200)}`;
    case "task.log":
      return String(data.text);
    case "task.pull_request":
      return `Pull request: ${data.url}`;
    default:
      return undefined;
  }
}
