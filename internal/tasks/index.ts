import type * as shapes from "../../sdk/client/schemas/tasks.js";
import type { Access } from "../access/index.js";
import type { Agents } from "../agents/index.js";
import type { ServerConfig } from "../config/types.js";
import type { Caller } from "../identity/caller.js";
import type { Identity } from "../identity/index.js";
import type { Keys } from "../identity/keys.js";
import type { Sandboxes } from "../sandboxes/index.js";
import type { Store, TaskRecord } from "../store/index.js";
import type { Page } from "../store/paging.js";
import type { Telemetry } from "../telemetry/index.js";
import type { Workspaces } from "../workspaces/index.js";
import type { TaskContext } from "./context.js";
import { Creator } from "./creation.js";
import type { Checkouts } from "./git/index.js";
import { Ledger } from "./ledger.js";
import { taskView } from "./progress.js";
import * as requests from "./requests.js";
import { Retention } from "./retention.js";
import { Runner } from "./runner.js";

/** How long the reply to a cancel waits for the task to end. */
const CANCEL_WAIT_MS = 10_000;

export interface TasksDependencies {
  readonly config: ServerConfig;
  readonly access: Access;
  readonly agents: Agents;
  readonly sandboxes: Sandboxes;
  readonly workspaces: Workspaces;
  readonly checkouts: Checkouts;
  readonly identity: Identity;
  readonly store: Store;
  readonly keys: Keys;
  readonly telemetry: Telemetry;
}

/** An agent's work on a git repository. Another's task is `not_found`. */
export interface Tasks {
  create(caller: Caller, request: shapes.NewTask): Promise<shapes.Task>;
  list(caller: Caller, query: shapes.TaskQuery): Promise<Page<shapes.Task>>;
  get(caller: Caller, id: string): Promise<shapes.Task>;
  /** The events after a `seq`, in batches, until the task has ended or `signal` aborts. */
  watch(
    caller: Caller,
    id: string,
    after: number,
    signal: AbortSignal,
  ): Promise<AsyncIterable<shapes.TaskEvent[]>>;
  diff(caller: Caller, id: string): Promise<requests.Patch>;
  cancel(caller: Caller, id: string, reason: string | undefined): Promise<shapes.Task>;
  retry(caller: Caller, id: string): Promise<shapes.Task>;
  message(caller: Caller, id: string, message: shapes.NewTaskMessage): Promise<shapes.Task>;
  /** Deletes all of a subject's. */
  forget(subjectId: string): Promise<void>;
  /** Takes up unfinished tasks, once the store is prepared. */
  start(): void;
  stop(): Promise<void>;
}

export function createTasks(dependencies: TasksDependencies): Tasks {
  const context = contextOf(dependencies);
  const { ledger, measure } = context;
  const retention = new Retention(context);
  const creator = new Creator(context, retention);
  const runner = new Runner(context, retention);

  const on = <T>(
    name: string,
    caller: Caller,
    id: string,
    work: (task: TaskRecord) => Promise<T>,
  ) => measure(name, async () => work(await requests.open(context, caller, id)));
  const shown = async (task: TaskRecord) => taskView(task, await ledger.textAt(task.id, 1));
  const attended = (task: TaskRecord) => {
    runner.attend(task);
    return shown(task);
  };

  async function onceEnded({ id, seq }: TaskRecord): Promise<TaskRecord> {
    const signal = AbortSignal.timeout(CANCEL_WAIT_MS);
    try {
      for await (const _batch of ledger.follow(id, seq, signal));
    } catch (error) {
      if (!signal.aborted) throw error;
    }
    return ledger.get(id);
  }

  return {
    create: (caller, request) =>
      measure("create", async () => attended(await creator.create(caller, request))),
    list: (caller, query) =>
      measure("list", async () => {
        const { items, next } = await requests.list(context, caller, query);
        return { items: items.map((task) => ({ ...taskView(task), outputText: undefined })), next };
      }),
    get: (caller, id) => on("get", caller, id, shown),
    watch: (caller, id, after, signal) =>
      on("stream", caller, id, async () => ledger.follow(id, after, signal)),
    diff: (caller, id) => on("diff", caller, id, (task) => requests.patchOf(context, task)),
    cancel: (caller, id, reason) =>
      on("cancel", caller, id, async (found) => {
        const task = await requests.cancel(context, caller, found, reason);
        runner.attend(task);
        return shown(await onceEnded(task));
      }),
    retry: (caller, id) =>
      on("retry", caller, id, (task) => requests.retry(context, caller, task).then(attended)),
    message: (caller, id, message) =>
      on("message", caller, id, (task) =>
        requests.followUp(context, caller, task, message).then(attended),
      ),
    forget: (subjectId) => retention.forget(subjectId),
    start: () => runner.start(),
    stop: () => runner.stop(),
  };
}

function contextOf(dependencies: TasksDependencies): TaskContext {
  const { agents, sandboxes, workspaces, checkouts, identity, store, telemetry } = dependencies;
  const calls = telemetry.metrics.family({
    name: "gestaltd.task.operation",
    description: "Calls to the task service, and the steps of tasks",
    attributes: ["gestalt.task.operation"],
  });
  return {
    ...{ agents, sandboxes, workspaces, checkouts, log: telemetry.log },
    records: store.tasks,
    ledger: new Ledger(store.tasks),
    authenticator: identity.authenticator,
    audit: (from, operation, id, error) =>
      telemetry.audit(from, {
        provider: "gestaltd",
        operation: `task.${operation}`,
        allowed: error !== "permission_denied",
        target: { kind: "task", id },
        error,
      }),
    measure: (operation, work) => calls.measure([operation], work),
  };
}
