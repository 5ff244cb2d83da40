import type { ListRunPageRequest } from "../gen/gestalt/ext/v1/workflow_pb.js";
import type * as wire from "../gen/gestalt/provider/v1/workflow_pb.js";
import type { Lifecycle } from "../provider/provider.js";

export type WorkflowRun = wire.BoundWorkflowRun;
export type WorkflowSchedule = wire.BoundWorkflowSchedule;
export type WorkflowEventTrigger = wire.BoundWorkflowEventTrigger;
export type WorkflowRunQuery = ListRunPageRequest;
export type WorkflowReference = wire.WorkflowExecutionReference;

/** Messages of one kind, by id. */
export interface WorkflowShelf<Item> {
  get(id: string): Promise<Item | undefined>;
  list(): Promise<Item[]>;
  /**
   * Replaces what has the item's id, and gives what is now stored. A schedule or trigger comes with
   * the one that it was made from: if another replica has changed that since, throw `aborted`.
   */
  put(item: Item, replaced?: Item): Promise<Item>;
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

  /**
   * Resolves once each matching trigger's run is certain. A repeat of the same publisher, source
   * and id starts nothing for at least 24 hours.
   */
  publish(request: wire.PublishWorkflowProviderEventRequest): Promise<void>;

  /**
   * Both keys belong to the subject of `createdBy`. A repeated `idempotencyKey` gives the first run.
   * A `workflowKey` that has an unfinished run is `already_exists`.
   */
  startRun(request: wire.StartWorkflowProviderRunRequest): Promise<WorkflowRun>;
  getRun(id: string): Promise<WorkflowRun | undefined>;
  /** Newest first. */
  listRuns(query: WorkflowRunQuery): Promise<{ runs: WorkflowRun[]; next?: string | undefined }>;
  /** Safe to repeat. A run that succeeded or failed is `failed_precondition`. */
  cancelRun(id: string, reason: string): Promise<WorkflowRun>;
  /**
   * Sequences count from 1. A signal that repeats an `idempotencyKey` in its run gives the first
   * one. Any other signal to a finished run is `failed_precondition`.
   */
  signalRun(request: wire.SignalWorkflowProviderRunRequest): Promise<SignaledRun>;
  /** A repeated `idempotencyKey` gives the first run and signal, even once that run has finished. */
  signalOrStartRun(request: wire.SignalOrStartWorkflowProviderRunRequest): Promise<SignaledRun>;
}

export interface SignaledRun {
  readonly run: WorkflowRun;
  /** With its id and sequence. */
  readonly signal: wire.WorkflowSignal;
  readonly startedRun: boolean;
}
