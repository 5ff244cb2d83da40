import { GestaltError, unlessNotFound } from "../../sdk/errors.js";
import type { Caller } from "../identity/caller.js";
import type { TaskRecord } from "../store/index.js";
import { abandonTurn } from "./agent-step.js";
import { owns, type TaskContext } from "./context.js";
import { MAX_TASKS_PER_SUBJECT, RETENTION_MS } from "./limits.js";

const FORGET_TURN_MS = 5000;

/** Frees what ended tasks hold: first the sandbox and the host's clone, and later the history. */
export class Retention {
  readonly #context: TaskContext;

  constructor(context: TaskContext) {
    this.#context = context;
  }

  async sweep(): Promise<void> {
    const { records } = this.#context;
    for await (const task of records.due("resting", Date.now())) await this.#release(task);
    for await (const task of records.due("released", Date.now())) await this.#delete(task);
    await this.#discardLeftovers();
  }

  /** Ends the sandbox of the caller's longest-ended task whose work is safe. False if there is none. */
  async freeSandbox(caller: Caller): Promise<boolean> {
    for await (const task of this.#context.records.ended(caller.subject.id, "resting"))
      if (owns(caller, task) && isSafe(task) && (await this.#release(task))) return true;
    return false;
  }

  async makeRoom(owner: string): Promise<void> {
    const { records } = this.#context;
    if ((await records.count(owner)) < MAX_TASKS_PER_SUBJECT) return;
    for await (const task of records.ended(owner, "released")) return this.#delete(task);
    for await (const task of records.ended(owner, "resting"))
      if (await this.#release(task)) return this.#delete(task);
    const message = `you have ${MAX_TASKS_PER_SUBJECT} unfinished tasks; wait for one to end`;
    throw new GestaltError("resource_exhausted", message);
  }

  async forget(owner: string): Promise<void> {
    const { records, ledger } = this.#context;
    // Shuts its worker out, and leaves it for the sweep if this is cut short.
    const set = { phase: "released", dueAt: 0, worker: undefined } as const;
    for await (const { id } of records.list({ owner })) {
      const task = await unlessNotFound(ledger.update(id, () => ({ set })));
      if (!task) continue;
      await abandonTurn(this.#context, task, AbortSignal.timeout(FORGET_TURN_MS));
      await this.#delete(task);
    }
  }

  /** Another replica may have released a task. A clone with no record may be another database's. */
  async #discardLeftovers(): Promise<void> {
    const { records, checkouts } = this.#context;
    for (const { taskId, since } of await checkouts.kept()) {
      const task = await records.get(taskId);
      if (task ? task.phase === "released" : since + RETENTION_MS < Date.now())
        await checkouts.discard(taskId);
    }
  }

  /** False if the task has changed since it was read, as when it was taken up again. */
  async #release({ id, version, sessionId, completedAt = 0 }: TaskRecord): Promise<boolean> {
    const { ledger, sandboxes, checkouts } = this.#context;
    const set = { phase: "released", dueAt: completedAt + RETENTION_MS } as const;
    const task = await unlessNotFound(
      ledger.update(id, (now) => (now.version === version ? { set } : undefined)),
    );
    if (task?.phase !== "released") return false;
    await sandboxes.endWithSession(sessionId);
    await checkouts.discard(id);
    return true;
  }

  async #delete({ id }: TaskRecord): Promise<void> {
    await this.#context.checkouts.discard(id);
    await this.#context.records.delete(id);
  }
}

/** Whether the task's work is whole somewhere else: in its diff, or on the remote. */
export const isSafe = ({ work, changes, pushedCommit }: TaskRecord): boolean =>
  work === "collected" && (!changes?.truncated || pushedCommit === changes.headCommit);
