import type { Task, TaskEvent } from "../../sdk/client/schemas/tasks.js";
import type { TaskMessage, TaskRecord } from "../store/index.js";
import { MAX_LINE_LENGTH, RETENTION_MS } from "./limits.js";

export type Step = NonNullable<Task["step"]>;
export type NewEvent = Omit<TaskEvent, "taskId" | "seq" | "createdAt">;

/** Fields and events that are committed together. */
export interface Change {
  readonly set?: Partial<TaskRecord>;
  readonly events?: readonly NewEvent[];
}

/** At most `length` code units, and never half of a character. */
export function cut(text: string, length: number): string {
  if (text.length <= length) return text;
  return `${text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}

/** A message's first line, as a title or a commit's subject. */
export function headlineOf(text: string): string {
  const [line = ""] = text.trim().split("\n", 1);
  return cut(line.replace(/[\p{Cc}\s]+/gu, " ").trim(), 72) || "Untitled task";
}

export const logged = (text: string): NewEvent => ({
  type: "task.log",
  data: { text: cut(text, MAX_LINE_LENGTH) },
});

export const said = (text: string): NewEvent => ({ type: "task.message", data: { text } });

/** What an active task does next, or undefined if its current message needs nothing more. */
export function stepOf(task: TaskRecord): Step | undefined {
  const { order, ending, turn, changes, pushedCommit } = task;
  if (!task.start) return ending ? undefined : "checkout";
  if (turn === "open" || (turn === "due" && !ending)) return "agent";
  if (task.work === "loose") return "collect";
  if (ending || !changes) return undefined;
  // A follow-up that undoes everything must still reach a branch that was pushed.
  const isWorthPushing = changes.files > 0 || pushedCommit !== undefined;
  if (order.push && isWorthPushing && pushedCommit !== changes.headCommit) return "push";
  if (order.pullRequest && changes.files > 0 && !task.pullRequestUrl) return "pull_request";
  return undefined;
}

/** The first reason to stop is the one that counts. A later one is only logged. */
export function failing(task: TaskRecord, step: Step | undefined, why: string): Change {
  const set: Partial<TaskRecord> = {
    ending: task.ending ?? { status: "failed", why: cut(why, MAX_LINE_LENGTH) },
    ...(step === "agent" && { turn: "stopped", interactionId: undefined }),
    ...(step === "collect" && { work: "stranded" }),
  };
  const isNews = task.ending && step === "collect";
  return { set, events: isNews ? [logged(`The work so far could not be collected: ${why}`)] : [] };
}

function turnFor(task: TaskRecord, message: TaskMessage): Partial<TaskRecord> {
  const cleared = { turnId: undefined, turnSeq: 0, outputText: undefined };
  return { ...cleared, message, turn: "due", round: task.round + 1 };
}

/** For a task with no step left: on to its next message, or else to its end. */
export function concluding(task: TaskRecord): Change {
  const { ending } = task;
  const [next, ...queue] = task.queue;
  if (next && !ending) return { set: { ...turnFor(task, next), queue } };
  const status = ending?.status ?? "completed";
  const statusMessage = ending?.why ?? (task.changes?.files ? undefined : "nothing was changed");
  const completedAt = Date.now();
  const dueAt = Math.min(task.sandbox.expiresAt, completedAt + RETENTION_MS);
  const dropped = status === "canceled" ? task.queue.length : 0;
  return {
    set: {
      ...{ status, statusMessage, completedAt, dueAt, phase: "resting", worker: undefined },
      ...(dropped > 0 && { queue: [] }),
    },
    events: [
      ...(dropped > 0 ? [logged(`Follow-ups that were waiting are dropped: ${dropped}`)] : []),
      { type: `task.${status}`, data: { status, ...(statusMessage && { statusMessage }) } },
    ],
  };
}

/** Takes up a resting task where it stopped, as `caller`. */
export function retrying(task: TaskRecord, caller: TaskMessage["caller"]): Partial<TaskRecord> {
  const message = { ...task.message, caller };
  return { ...reopened(task), ...(task.turn === "stopped" ? turnFor(task, message) : { message }) };
}

/** Takes up a resting task with one more message. Any that the agent never got go before it, unless canceled. */
export function continuing(task: TaskRecord, message: TaskMessage): Partial<TaskRecord> {
  const [next = message, ...queue] = [...task.queue, message];
  if (task.turnId !== undefined || task.status === "canceled")
    return { ...reopened(task), ...turnFor(task, next), queue };
  return { ...retrying(task, message.caller), queue: [...task.queue, message] };
}

const reopened = ({ work }: TaskRecord): Partial<TaskRecord> => ({
  ...{ status: "pending", phase: "active", dueAt: 0, work: work === "stranded" ? "loose" : work },
  ...{ ending: undefined, statusMessage: undefined, completedAt: undefined },
});

/** What `task.status` events report. */
export function standingOf(task: TaskRecord) {
  const { status, interactionId } = task;
  const step = status === "processing" ? stepOf(task) : undefined;
  return { status, ...(step && { step }), ...(interactionId && { interactionId }) };
}

export function taskView(task: TaskRecord, prompt?: string): Task {
  const { id, order, changes, start, completedAt } = task;
  const { title, agent, model, branch } = order;
  return {
    ...{ id, title, prompt, ...standingOf(task), statusMessage: task.statusMessage },
    ...{ agent, model, repository: order.repository.name, branch },
    baseBranch: start?.baseBranch ?? order.baseBranch,
    baseCommit: start?.baseCommit,
    headCommit: changes?.headCommit,
    sessionId: task.sessionId,
    sandboxId: task.sandbox.id,
    turnId: task.turnId,
    queuedMessages: task.queue.length || undefined,
    outputText: task.outputText,
    changes: changes && {
      files: changes.files,
      insertions: changes.insertions,
      deletions: changes.deletions,
    },
    pushed: changes !== undefined && task.pushedCommit === changes.headCommit,
    pullRequestUrl: task.pullRequestUrl,
    lastSeq: task.seq,
    createdAt: new Date(task.createdAt).toISOString(),
    completedAt: completedAt === undefined ? undefined : new Date(completedAt).toISOString(),
  };
}
