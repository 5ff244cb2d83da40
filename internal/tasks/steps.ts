import { retry } from "../../sdk/async/retry.js";
import { GestaltError, hasCode } from "../../sdk/errors.js";
import type { Caller } from "../identity/caller.js";
import type { TaskRecord } from "../store/index.js";
import { liveSandbox, type TaskContext } from "./context.js";
import type { Checkout } from "./git/index.js";
import { MAX_LOG_LINES } from "./limits.js";
import { type Change, cut, headlineOf, logged } from "./progress.js";

/** Long enough for a provider to restart, and short enough to report a remote that is away. */
const PATIENCE_MS = 3000;
/** GitHub takes 65,536 characters, and the agent's answer shares them. */
const MAX_QUOTED_PROMPT = 20_000;

/** One try at one step. Any step may be tried again after a crash. */
export interface Attempt {
  readonly task: TaskRecord;
  readonly caller: Caller;
  /** This daemon is stopping, or has lost the task. */
  readonly signal: AbortSignal;
  /** That, or the task is to end early. */
  readonly halted: AbortSignal;
  /** Only the latter. */
  readonly interrupted: AbortSignal;
  /** It fails if the task is no longer this daemon's. */
  commit(decide: (task: TaskRecord) => Change | undefined): Promise<TaskRecord>;
}

export function patiently<T>(signal: AbortSignal, ms: number, work: () => Promise<T>): Promise<T> {
  let since: number | undefined;
  return retry(signal, work, (error) => {
    since ??= performance.now();
    return hasCode(error, "unavailable", "aborted") && performance.now() - since < ms;
  });
}

export const textOf = ({ ledger }: TaskContext, { task, signal }: Attempt, seq: number) =>
  retry(signal, () => ledger.textAt(task.id, seq));

export function wakeSandbox(context: TaskContext, { task, caller, signal }: Attempt) {
  return patiently(signal, PATIENCE_MS, async () => {
    if ((await liveSandbox(context, caller, task)) === "suspended")
      await context.sandboxes.resume(caller, task.sandbox.id);
  });
}

/** The only step that a cancel cuts short. The others keep work, or have effects that must be known. */
export async function checkOut(context: TaskContext, attempt: Attempt): Promise<Change> {
  const { baseBranch, isBranchChosen } = attempt.task.order;
  const checkout = { ...checkoutOf(attempt), signal: attempt.halted };
  await wakeSandbox(context, attempt);
  const start = await patiently(checkout.signal, PATIENCE_MS, async () => {
    if (isBranchChosen) await context.checkouts.checkUnused(checkout);
    return context.checkouts.begin(checkout, baseBranch);
  });
  return { set: { start } };
}

export async function collect(context: TaskContext, attempt: Attempt): Promise<Change> {
  const { checkouts, records } = context;
  const { id, message, order, changes: earlier } = attempt.task;
  const checkout = begun(attempt);
  const subject =
    message.seq === 1 ? order.title : headlineOf(await textOf(context, attempt, message.seq));
  await wakeSandbox(context, attempt);
  const { diff, ...found } = await patiently(attempt.signal, PATIENCE_MS, () =>
    checkouts.collect(checkout, subject, earlier?.headCommit),
  );
  await retry(attempt.signal, () => records.putDiff(id, found.headCommit, diff));
  await attempt.commit(() => ({
    set: { work: "collected", changes: { ...found, bytes: diff.length } },
    events: [{ type: "task.changes", data: found }],
  }));
  if (earlier && earlier.headCommit !== found.headCommit)
    await retry(attempt.signal, () => records.deleteDiff(id, earlier.headCommit));
  return {};
}

export async function push(context: TaskContext, attempt: Attempt): Promise<Change> {
  const { id, order, changes } = attempt.task;
  const checkout = begun(attempt);
  await patiently(attempt.signal, PATIENCE_MS, () =>
    context.checkouts.push(checkout, changes?.headCommit ?? checkout.baseCommit),
  );
  context.audit(attempt.caller, "push", id);
  return {
    set: { pushedCommit: changes?.headCommit },
    events: [{ type: "task.pushed", data: { branch: order.branch } }],
  };
}

export async function openPullRequest(context: TaskContext, attempt: Attempt): Promise<Change> {
  const { id, order, outputText = "" } = attempt.task;
  const checkout = begun(attempt);
  const prompt = cut(await textOf(context, attempt, 1), MAX_QUOTED_PROMPT);
  const body = `${prompt.trim().replace(/^/gm, "> ")}\n\n${outputText}`.trim();
  const url = await patiently(attempt.signal, PATIENCE_MS, () =>
    context.checkouts.openPullRequest(checkout, { title: order.title, body }),
  );
  context.audit(attempt.caller, "pull_request", id);
  return { set: { pullRequestUrl: url }, events: [{ type: "task.pull_request", data: { url } }] };
}

function checkoutOf({ task, caller, signal, commit }: Attempt): Checkout {
  const { repository, branch } = task.order;
  let lines = 0;
  return {
    ...{ taskId: task.id, sandboxId: task.sandbox.id, caller, repository, branch, signal },
    log(line) {
      // A fault that loses the line fails the step's own commit too, which comes after it.
      if (++lines <= MAX_LOG_LINES) commit(() => ({ events: [logged(line)] })).catch(() => {});
    },
  };
}

function begun(attempt: Attempt) {
  const { start } = attempt.task;
  if (start) return { ...checkoutOf(attempt), ...start };
  throw new GestaltError("internal", "the repository has not been checked out");
}
