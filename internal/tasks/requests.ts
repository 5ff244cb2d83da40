import type { NewTaskMessage, TaskDiff, TaskQuery } from "../../sdk/client/schemas/tasks.js";
import { GestaltError } from "../../sdk/errors.js";
import { type Caller, narrowedTokenOf } from "../identity/caller.js";
import { fingerprintOf, keyReused, keyScopeOf } from "../identity/idempotency.js";
import type { TaskRecord } from "../store/index.js";
import { badCursor, DEFAULT_PAGE_SIZE, type Page } from "../store/paging.js";
import {
  checkMayWork,
  checkPrompt,
  liveSandbox,
  owns,
  sandboxGone,
  storedCaller,
  type TaskContext,
} from "./context.js";
import { absent } from "./ledger.js";
import { MAX_MESSAGE_KEYS, MAX_QUEUED_MESSAGES, MAX_RESUMABLE_SIZE } from "./limits.js";
import { continuing, retrying, said } from "./progress.js";

const ID = /^[\da-f-]{36}$/;

export type Patch = Omit<TaskDiff, "diff" | "encoding"> & { readonly bytes: Buffer };

const conflict = (message: string) => new GestaltError("failed_precondition", message);

/** Another's task reads as absent. */
export async function open(context: TaskContext, caller: Caller, id: string): Promise<TaskRecord> {
  const task = ID.test(id) ? await context.records.get(id) : undefined;
  if (task && owns(caller, task)) return task;
  if (task) context.audit(caller, "access", id, "permission_denied");
  throw absent(id);
}

export async function list(
  { records }: TaskContext,
  caller: Caller,
  { status, cursor, limit = DEFAULT_PAGE_SIZE }: TaskQuery,
): Promise<Page<TaskRecord>> {
  if (cursor !== undefined && !ID.test(cursor)) throw badCursor();
  const holder = { owner: caller.subject.id, narrowedToken: narrowedTokenOf(caller) };
  const items: TaskRecord[] = [];
  for await (const task of records.list(holder, status, cursor)) {
    if (items.length === limit) return { items, next: items.at(-1)?.id };
    items.push(task);
  }
  return { items };
}

export async function patchOf(context: TaskContext, task: TaskRecord): Promise<Patch> {
  const { id, changes } = task;
  const baseCommit = task.start?.baseCommit;
  if (!changes) {
    const nothing = { files: 0, insertions: 0, deletions: 0, truncated: false };
    return { ...nothing, baseCommit, bytes: Buffer.alloc(0) };
  }
  const bytes = await context.records.diff(id, changes.headCommit);
  if (bytes.length === changes.bytes) return { ...changes, baseCommit, bytes };
  const later = await context.ledger.get(id);
  if (later.changes?.headCommit !== changes.headCommit) return patchOf(context, later);
  throw new GestaltError("data_loss", `the stored diff of task ${id} is incomplete`);
}

export async function cancel(
  context: TaskContext,
  caller: Caller,
  { id }: TaskRecord,
  reason: string | undefined,
): Promise<TaskRecord> {
  const ending = { status: "canceled", why: reason || "canceled by the caller" } as const;
  const task = await context.ledger.update(id, (now) =>
    now.phase === "active" && !now.ending ? { set: { ending } } : undefined,
  );
  context.audit(caller, "cancel", id);
  return task;
}

export async function retry(context: TaskContext, caller: Caller, found: TaskRecord) {
  const check = (task: TaskRecord) => {
    if (task.status !== "failed" && task.status !== "canceled")
      throw conflict(`task ${task.id} is ${task.status}; only a failed or canceled one is retried`);
    checkResumable(task);
  };
  check(found);
  checkMayWork(caller, found.order.toolRefs);
  if (found.turn !== "succeeded" || found.work !== "collected")
    await liveSandbox(context, caller, found);
  const task = await context.ledger.update(found.id, (now) => {
    check(now);
    return { set: retrying(now, storedCaller(caller)) };
  });
  context.audit(caller, "retry", task.id);
  return task;
}

export async function followUp(
  context: TaskContext,
  caller: Caller,
  found: TaskRecord,
  { prompt, idempotencyKey }: NewTaskMessage,
): Promise<TaskRecord> {
  const key = idempotencyKey && fingerprintOf([...keyScopeOf(caller), idempotencyKey]);
  const request = fingerprintOf(prompt);
  const isRepeat = ({ messageKeys }: TaskRecord) => {
    const earlier = messageKeys.find((one) => one.key === key);
    if (earlier && earlier.request !== request) throw keyReused();
    return earlier !== undefined;
  };
  if (isRepeat(found)) return found;
  checkPrompt(prompt);
  checkMayWork(caller, found.order.toolRefs);
  await liveSandbox(context, caller, found);
  const task = await context.ledger.update(found.id, (now) => {
    if (isRepeat(now)) return undefined;
    checkResumable(now);
    const isActive = now.phase === "active";
    if (isActive && now.ending)
      throw conflict(`task ${now.id} is being stopped; send this again once it has ended`);
    if (now.queue.length >= MAX_QUEUED_MESSAGES) {
      const full = `${MAX_QUEUED_MESSAGES} messages to this task are waiting, which is the limit`;
      throw new GestaltError("resource_exhausted", full);
    }
    const message = { seq: now.seq + 1, caller: storedCaller(caller) };
    const keys = [...now.messageKeys, ...(key ? [{ key, request }] : [])];
    const set = isActive ? { queue: [...now.queue, message] } : continuing(now, message);
    return { set: { ...set, messageKeys: keys.slice(-MAX_MESSAGE_KEYS) }, events: [said(prompt)] };
  });
  context.audit(caller, "message", task.id);
  return task;
}

function checkResumable(task: TaskRecord): void {
  if (task.phase === "released") throw sandboxGone(task);
  if (task.eventSize > MAX_RESUMABLE_SIZE)
    throw conflict(`the stream of task ${task.id} is full; more work needs a new task`);
}
