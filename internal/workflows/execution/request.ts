import { GestaltError } from "../../../sdk/errors.js";
import type { InvokeWorkflowOperationRequest } from "../../../sdk/gen/gestalt/provider/v1/workflow_pb.js";
import type { JsonObject } from "../../../sdk/json.js";
import type { WorkflowContext } from "../../../sdk/plugin/workflow-context.js";
import { canonicalJson, fingerprintOf } from "../../identity/idempotency.js";
import { signalFromWire, triggerFromWire } from "../wire.js";
import { DEPTH_FIELD, type Step } from "./step.js";

export const recordIdOf = (provider: string, runId: string) => fingerprintOf([provider, runId]);

/** The request's target, input and actor are not read: the daemon's own records say those. */
export function stepOf(
  provider: string,
  request: InvokeWorkflowOperationRequest,
  traceparent: string | undefined,
): Step {
  const { runId, executionRef } = request;
  if (!runId) throw new GestaltError("invalid_argument", 'field "run_id" is required');
  const trigger = triggerFromWire(request.trigger);
  const signals = request.signals.map(signalFromWire);
  const context: WorkflowContext = { runId, provider, trigger, signals };
  const carriers = [trigger.event?.extensions, ...signals.map(({ metadata }) => metadata)];
  return {
    ...{ provider, runId, executionRef, traceparent },
    id: recordIdOf(provider, runId),
    sequence: Math.max(0, ...signals.map(({ sequence }) => sequence)),
    // A repeat must give an agent the same text, in whatever order the provider sends fields.
    context: JSON.parse(canonicalJson(context)),
    hasData: trigger.kind !== "manual" || signals.length > 0,
    eventDepth: Math.max(0, ...carriers.map(depthIn)),
  };
}

const depthIn = (fields: JsonObject | undefined) => Number(fields?.[DEPTH_FIELD]) || 0;
