import { path } from "./path.js";
import type {
  EventTrigger,
  NewEventTrigger,
  NewSchedule,
  NewWorkflowEvent,
  PublishedEvent,
  Schedule,
  WorkflowQuery,
  WorkflowRun,
  WorkflowRunQuery,
} from "./schemas/workflows.js";
import type { ApiRequest, CallOptions, Page, Transport } from "./transport.js";

/** Your schedules, or your event triggers. */
export interface DefinitionsApi<Request, View> {
  create(definition: Request, options?: CallOptions): Promise<View>;
  list(query?: WorkflowQuery, options?: CallOptions): Promise<Page<View>>;
  get(id: string, options?: CallOptions): Promise<View>;
  /**
   * Replaces all of it, and from then on it runs with this client's credential. What `get` gave
   * can be changed and sent back.
   */
  replace(id: string, definition: Request, options?: CallOptions): Promise<View>;
  pause(id: string, options?: CallOptions): Promise<View>;
  resume(id: string, options?: CallOptions): Promise<View>;
  delete(id: string, options?: CallOptions): Promise<void>;
}

/**
 * Operations and agent turns that run later: on a schedule, or on an event.
 *
 * @example
 * const target = { plugin: { name: "notes", operation: "add", input: { text: "Deployed" } } };
 * const { id } = await client.workflows.triggers.create({ match: { type: "deployed" }, target });
 * await client.workflows.publish({ type: "deployed" });
 * console.log((await client.workflows.runs.list({ triggerId: id })).items);
 */
export interface WorkflowsApi {
  readonly schedules: DefinitionsApi<NewSchedule, Schedule>;
  readonly triggers: DefinitionsApi<NewEventTrigger, EventTrigger>;
  readonly runs: {
    list(query?: WorkflowRunQuery, options?: CallOptions): Promise<Page<WorkflowRun>>;
    get(runId: string, options?: CallOptions): Promise<WorkflowRun>;
    cancel(runId: string, body?: { reason?: string }, options?: CallOptions): Promise<WorkflowRun>;
  };
  /** Fires every trigger that matches, whoever owns it. Give an `id` to make a retry safe. */
  publish(event: NewWorkflowEvent, options?: CallOptions): Promise<PublishedEvent>;
}

/** Calls that build a path are async, so that a bad id rejects like any other failure. */
export function workflowsApi({ json, page }: Transport): WorkflowsApi {
  function definitions<Request extends object, View>(noun: string): DefinitionsApi<Request, View> {
    const all = path`/workflow/${noun}`;
    const one = (id: string) => all + path`/${id}`;
    const send = (
      method: ApiRequest["method"],
      path: string,
      body: object,
      options?: CallOptions,
    ) => json<View>({ method, path, body }, options);
    return {
      create: (definition, options) => send("POST", all, definition, options),
      list: (query, options) => page(all, query, options),
      get: async (id, options) => json({ method: "GET", path: one(id) }, options),
      replace: async (id, definition, options) => send("PUT", one(id), definition, options),
      pause: async (id, options) => send("POST", `${one(id)}/pause`, {}, options),
      resume: async (id, options) => send("POST", `${one(id)}/resume`, {}, options),
      async delete(id, options) {
        await json({ method: "DELETE", path: one(id) }, options);
      },
    };
  }

  return {
    schedules: definitions("schedules"),
    triggers: definitions("event-triggers"),
    runs: {
      list: (query, options) => page("/workflow/runs", query, options),
      get: async (id, options) =>
        json({ method: "GET", path: path`/workflow/runs/${id}` }, options),
      cancel: async (id, body = {}, options) =>
        json({ method: "POST", path: path`/workflow/runs/${id}/cancel`, body }, options),
    },
    publish: (body, options) => json({ method: "POST", path: "/workflow/events", body }, options),
  };
}
