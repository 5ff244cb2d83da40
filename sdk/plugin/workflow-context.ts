import type { WorkflowRun } from "../client/schemas/workflows.js";
import type { JsonObject } from "../json.js";

export interface NewWorkflowSignal {
  readonly name: string;
  readonly payload?: JsonObject | undefined;
  readonly metadata?: JsonObject | undefined;
  /** A run takes one signal for each key. */
  readonly idempotencyKey?: string | undefined;
}

export interface WorkflowSignal extends NewWorkflowSignal {
  readonly id: string;
  /** Its place among the run's signals, from 1. */
  readonly sequence: number;
  readonly createdAt: string;
}

/** What the target of a workflow run is told about it. */
export interface WorkflowContext {
  readonly runId: string;
  /** The workflow provider that holds the run. */
  readonly provider: string;
  /** With the event, or the time that was due. */
  readonly trigger: WorkflowRun["trigger"];
  /** Those that have arrived since the target last ran, oldest first. */
  readonly signals: readonly WorkflowSignal[];
}
