import { GestaltError, unlessNotFound } from "../../sdk/errors.js";
import type { Agents } from "../agents/index.js";
import type { Authenticator } from "../identity/authenticator.js";
import { type Caller, checkPermitted, narrowedTokenOf } from "../identity/caller.js";
import type { Sandboxes } from "../sandboxes/index.js";
import type { TaskCaller, TaskRecord, TaskRecords } from "../store/index.js";
import type { Log } from "../telemetry/index.js";
import type { Workspaces } from "../workspaces/index.js";
import type { Checkouts } from "./git/index.js";
import type { Ledger } from "./ledger.js";

/** What every part of the task service works with. */
export interface TaskContext {
  readonly records: TaskRecords;
  readonly ledger: Ledger;
  readonly agents: Agents;
  readonly sandboxes: Sandboxes;
  readonly workspaces: Workspaces;
  readonly checkouts: Checkouts;
  readonly authenticator: Authenticator;
  readonly log: Log;
  /** Records `task.<operation>`. */
  audit(from: Caller, operation: string, taskId: string, error?: string): void;
  measure<T>(operation: string, work: () => Promise<T>): Promise<T>;
}

export const storedCaller = ({ subject, credential, requestId, depth }: Caller): TaskCaller => ({
  subject,
  credential,
  requestId,
  depth,
});

/** Whoever sent a task's current message, as they were then. `Authenticator.resume` checks them. */
export const senderOf = ({ message }: TaskRecord): Caller => ({
  ...message.caller,
  source: "task",
});

/** A narrowed token reaches only the tasks that it made. */
export function owns(caller: Caller, { owner, narrowedToken }: TaskRecord): boolean {
  const token = narrowedTokenOf(caller);
  return owner === caller.subject.id && (!token || token === narrowedToken);
}

/** Refuses at once what a narrowed token would be refused part of the way through. */
export function checkMayWork(caller: Caller, toolRefs: TaskRecord["order"]["toolRefs"]): void {
  checkPermitted(caller, { plugin: "sandbox" });
  for (const [at, { pluginName, plugin = pluginName, operation }] of toolRefs.entries()) {
    if (plugin === undefined) throw invalid(`toolRefs[${at}].plugin`, "is required");
    checkPermitted(caller, { plugin, operation });
  }
}

export const invalid = (field: string, fault: string) =>
  new GestaltError("invalid_argument", `field "${field}" ${fault}`);

export function checkPrompt(prompt: string): void {
  if (prompt.trim() === "") throw invalid("prompt", "is blank");
}

export const sandboxGone = ({ id }: TaskRecord) =>
  new GestaltError(
    "failed_precondition",
    `the sandbox of task ${id} has ended; its diff is kept, and more work needs a new task`,
  );

/** The status of a task's sandbox, which must not have ended. */
export async function liveSandbox({ sandboxes }: TaskContext, caller: Caller, task: TaskRecord) {
  const sandbox = await unlessNotFound(sandboxes.get(caller, task.sandbox.id));
  if (sandbox && !["failed", "terminated"].includes(sandbox.status)) return sandbox.status;
  throw sandboxGone(task);
}
