import type { ListRunPageRequest } from "../gen/gestalt/ext/v1/workflow_pb.js";
import type * as wire from "../gen/gestalt/provider/v1/workflow_pb.js";
import type { Lifecycle } from "../provider/provider.js";

export type WorkflowRun = wire.BoundWorkflowRun;
export type WorkflowSchedule = wire.BoundWorkflowSchedule;
export type WorkflowEventTrigger = wire.BoundWorkflowEventTrigger;
export type WorkflowReference = wire.WorkflowExecutionReference;

/** Messages of one kind, by id. */
export interface WorkflowShelf<Item> {
  get(id: string): Promise<Item | undefined>;
  list(): Promise<Item[]>;
  /** Replaces what has the item's id, and gives what is now stored. */
  put(item: Item): Promise<Item>;
}

/**
 * What decides when targets run. It gets requests that have been checked, in the protocol's own
 * messages, and runs a target by calling `WorkflowHost`. That is safe to repeat.
 */
export interface WorkflowBackend extends Lifecycle {
  /** `put` and `get` set `nextRunAt`. Pausing is a `put`. */
  readonly schedules: WorkflowShelf<WorkflowSchedule> & { delete(id: string): Promise<void> };
  readonly triggers: WorkflowShelf<WorkflowEventTrigger> & { delete(id: string): Promise<void> };
  readonly references: WorkflowShelf<WorkflowReference>;

  /** Resolves once each matching trigger's run is certain. A repeated event starts nothing. */
  publish(request: wire.PublishWorkflowProviderEventRequest): Promise<void>;

  startRun(request: wire.StartWorkflowProviderRunRequest): Promise<WorkflowRun>;
  getRun(id: string): Promise<WorkflowRun | undefined>;
  /** Newest first. */
  listRuns(query: ListRunPageRequest): Promise<{ runs: WorkflowRun[]; next?: string | undefined }>;
  cancelRun(id: string, reason: string): Promise<WorkflowRun>;
  signalRun(request: wire.SignalWorkflowProviderRunRequest): Promise<SignaledRun>;
  signalOrStartRun(request: wire.SignalOrStartWorkflowProviderRunRequest): Promise<SignaledRun>;
}

export interface SignaledRun {
  readonly run: WorkflowRun;
  /** With its id and sequence. */
  readonly signal: wire.WorkflowSignal;
  readonly startedRun: boolean;
}
