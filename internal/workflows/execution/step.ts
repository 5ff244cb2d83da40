import { messageOf } from "../../../sdk/errors.js";
import type { JsonObject } from "../../../sdk/json.js";
import type { StepFields, StepRecord, StepResult } from "../../store/step-records.js";

/** In the extensions of an event, and the metadata of a signal. */
export const DEPTH_FIELD = "gestaltdepth";
const MAX_BODY_LENGTH = 65_536;
const MAX_REASON_LENGTH = 2000;

/** What a provider asks for: one run's target, with the signals up to `sequence`. */
export interface Step {
  /** Of the run's record. */
  readonly id: string;
  readonly sequence: number;
  readonly provider: string;
  readonly runId: string;
  readonly executionRef: string;
  /** What the target is told: a `WorkflowContext`. */
  readonly context: JsonObject;
  /** False for a run that was started by hand and has no signals. */
  readonly hasData: boolean;
  readonly eventDepth: number;
  readonly traceparent: string | undefined;
}

/** This daemon's hold on a step. */
export interface Claim {
  readonly record: StepRecord;
  /** The run was canceled, or the daemon is stopping. */
  readonly signal: AbortSignal;
  /** It throws if the step is no longer this daemon's. */
  update(fields: Partial<StepFields>): Promise<void>;
  isCanceled(): Promise<boolean>;
}

/** How one try at a step ended. After `cutOff` the target may have done its work. */
export type Ending = StepResult | { readonly unreached: unknown } | { readonly cutOff: unknown };

/** The same at every try. */
export const idempotencyKeyOf = ({ id, sequence }: Step) => `workflow-${id}-${sequence}`;

export const reply = (status: number, body: string): StepResult => ({
  status,
  body: cut(body, MAX_BODY_LENGTH),
});

export const failure = (reason: unknown): StepResult => ({
  failure: cut(messageOf(reason), MAX_REASON_LENGTH),
});

function cut(text: string, length: number): string {
  if (text.length <= length) return text;
  return `${text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}
