import type * as shapes from "../../sdk/client/schemas/workflows.js";
import type { JsonObject } from "../../sdk/json.js";
import type { Caller } from "../identity/caller.js";
import type { Page } from "../store/paging.js";

/** Schedules, or event triggers. Another subject's is `not_found`. */
export interface Definitions<Request, View> {
  create(caller: Caller, request: Request): Promise<View>;
  list(caller: Caller, query: shapes.WorkflowQuery): Promise<Page<View>>;
  get(caller: Caller, id: string): Promise<View>;
  /** From then on it runs with the credential of this caller. */
  replace(caller: Caller, id: string, request: Request): Promise<View>;
  setPaused(caller: Caller, id: string, paused: boolean): Promise<View>;
  delete(caller: Caller, id: string): Promise<void>;
}

export interface NewRun {
  readonly provider?: string | undefined;
  readonly target: shapes.WorkflowTarget;
  readonly idempotencyKey?: string | undefined;
  /** A subject has at most one unfinished run for each key. */
  readonly workflowKey?: string | undefined;
}

export interface NewSignal {
  readonly name: string;
  readonly payload?: JsonObject | undefined;
  readonly metadata?: JsonObject | undefined;
  readonly idempotencyKey?: string | undefined;
}

export interface Signal extends NewSignal {
  readonly id: string;
  readonly sequence: number;
  readonly createdAt: string;
}

export interface Signaled {
  readonly run: shapes.WorkflowRun;
  readonly signal: Signal;
  readonly startedRun: boolean;
}

export interface Runs {
  start(caller: Caller, request: NewRun): Promise<shapes.WorkflowRun>;
  list(caller: Caller, query: shapes.WorkflowRunQuery): Promise<Page<shapes.WorkflowRun>>;
  get(caller: Caller, id: string): Promise<shapes.WorkflowRun>;
  cancel(caller: Caller, id: string, reason: string | undefined): Promise<shapes.WorkflowRun>;
  signal(caller: Caller, id: string, signal: NewSignal): Promise<Signaled>;
  signalOrStart(caller: Caller, request: NewRun, signal: NewSignal): Promise<Signaled>;
}

/** Who a provider's `execution_ref` stands for. The daemon's own records say, never the provider. */
export interface Authorities {
  /** The caller as of now, and the target that they chose. Rejects if either may no longer run. */
  resume(
    provider: string,
    executionRef: string,
  ): Promise<{ caller: Caller; target: shapes.WorkflowTarget }>;
}

/** What the daemon has done for runs. */
export interface Executions {
  /** The session and latest turn of those runs that have one, by run id. */
  turnsOf(
    provider: string,
    runIds: readonly string[],
  ): Promise<Map<string, { sessionId: string; turnId: string }>>;
  /** Stops what a run is doing, on whichever replica, and lets it start nothing more. */
  cancel(provider: string, runId: string, reason: string | undefined): Promise<void>;
}

export interface Workflows {
  /** How many providers there are. With none, every call is `not_configured`. */
  readonly providerCount: number;
  readonly schedules: Definitions<shapes.NewSchedule, shapes.Schedule>;
  readonly triggers: Definitions<shapes.NewEventTrigger, shapes.EventTrigger>;
  readonly runs: Runs;
  publish(caller: Caller, event: shapes.NewWorkflowEvent): Promise<shapes.WorkflowEvent>;
  /** Deletes a subject's schedules and triggers, and cancels their runs. */
  forget(subjectId: string, by: Caller): Promise<void>;
  /** Throws a `ConfigError` for the config's targets, once the plugins have said what they offer. */
  check(): Promise<void>;
  /** Checks them, and makes the providers follow the config, once the store is prepared. */
  start(): Promise<void>;
  stop(): Promise<void>;
}
