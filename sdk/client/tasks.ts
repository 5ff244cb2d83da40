import { path } from "./path.js";
import { resumeEvents, type StreamOptions } from "./resumable-stream.js";
import type {
  NewTask,
  NewTaskMessage,
  Task,
  TaskDiff,
  TaskEvent,
  TaskQuery,
} from "./schemas/tasks.js";
import { type CallOptions, type Page, patient, type Transport } from "./transport.js";

/**
 * An agent's work on a git repository.
 *
 * @example
 * const { id } = await client.tasks.create({ prompt: "Fix the typos", repository: "acme/docs" });
 * for await (const event of client.tasks.stream(id)) console.log(event.type);
 * console.log((await client.tasks.diff(id)).diff);
 */
export interface TasksApi {
  /** Resolves once the task is stored and has a sandbox; `stream` follows it from there. */
  create(task: NewTask, options?: CallOptions): Promise<Task>;
  list(query?: TaskQuery, options?: CallOptions): Promise<Page<Task>>;
  get(taskId: string, options?: CallOptions): Promise<Task>;
  /** Stored events and then live ones, each once and in order, until the task has ended. */
  stream(taskId: string, options?: Omit<StreamOptions, "until">): AsyncIterable<TaskEvent>;
  diff(taskId: string, options?: CallOptions): Promise<TaskDiff>;
  cancel(taskId: string, body?: { reason?: string }, options?: CallOptions): Promise<Task>;
  /** Takes up a task that failed or was canceled, at the step where it stopped. */
  retry(taskId: string, options?: CallOptions): Promise<Task>;
  /** Gives the agent more to do, in the same session, sandbox and branch. */
  message(taskId: string, message: NewTaskMessage, options?: CallOptions): Promise<Task>;
}

/** Calls that build a path are async, so that a bad id rejects like any other failure. */
export function tasksApi(transport: Transport): TasksApi {
  const get = <Body>(path: string, options?: CallOptions) =>
    transport.json<Body>({ method: "GET", path }, options);
  const post = (path: string, body: object, options?: CallOptions) =>
    transport.json<Task>({ method: "POST", path, body }, options);
  return {
    create: (task, options) => post("/tasks", task, patient(options)),
    list: (query, options) => transport.page("/tasks", query, options),
    get: async (id, options) => get(path`/tasks/${id}`, options),
    async *stream(id, options = {}) {
      const source = { path: path`/tasks/${id}/stream`, noun: "a task event" };
      yield* resumeEvents<TaskEvent>(transport, source, options);
    },
    diff: async (id, options) => get(path`/tasks/${id}/diff`, options),
    cancel: async (id, body = {}, options) => post(path`/tasks/${id}/cancel`, body, options),
    retry: async (id, options) => post(path`/tasks/${id}/retry`, {}, options),
    message: async (id, message, options) => post(path`/tasks/${id}/messages`, message, options),
  };
}
