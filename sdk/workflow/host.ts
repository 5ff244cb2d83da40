import { GestaltError, hasCode, messageOf } from "../errors.js";
import {
  WorkflowHost as WorkflowHostService,
  type WorkflowSignal,
} from "../gen/gestalt/provider/v1/workflow_pb.js";
import { hostChannel } from "../provider/host-channel.js";
import { type CallOptions, type Channel, type Client, createClient } from "../rpc/index.js";
import type { WorkflowRun } from "./backend.js";

/** A target may take longer. The next call joins it. */
const CALL_TIMEOUT_MS = 60 * 60 * 1000;
/** The daemon keeps the same deadline, and its timer may be the first to fire. */
const DEADLINE_SLACK_MS = 1000;
const MAX_RESULT_BYTES = 64 * 1024;
const MAX_REASON_BYTES = 1024;

/** How a step ended, in the fields of a run. */
export interface StepOutcome {
  readonly succeeded: boolean;
  readonly statusMessage: string;
  /** At most 64 KiB. */
  readonly resultBody: string;
}

/**
 * Has the daemon run targets, for a workflow provider.
 *
 * @example
 * const { succeeded, statusMessage, resultBody } = await new WorkflowHost().runStep(run, []);
 */
export class WorkflowHost {
  readonly #client: Client<typeof WorkflowHostService>;
  readonly #own: Channel | undefined;

  /** Connects at the first call. A channel that is passed in stays its owner's to close. */
  constructor(channel?: Channel) {
    const used = channel ?? hostChannel("WORKFLOW_HOST", "only a workflow provider runs targets");
    this.#own = channel ? undefined : used;
    this.#client = createClient(WorkflowHostService, used);
  }

  /**
   * Runs the target once for the run's id and the last of `signals`, however often it is called.
   * A target that fails is an outcome. It rejects, with `unavailable`, only when the outcome is not
   * known yet: call again with the same signals. Aborting the call does not stop the target.
   */
  async runStep(
    run: WorkflowRun,
    signals: readonly WorkflowSignal[],
    { signal, traceparent, deadline = Date.now() + CALL_TIMEOUT_MS }: CallOptions = {},
  ): Promise<StepOutcome> {
    const { id: runId, target, trigger, createdBy, executionRef, workflowKey } = run;
    const request = { runId, target, trigger, createdBy, executionRef, signals: [...signals] };
    try {
      const { status, body } = await this.#client.invokeOperation(
        { ...request, ...(workflowKey && { metadata: { workflowKey } }) },
        { signal, traceparent, deadline },
      );
      return outcomeOf(status, body);
    } catch (error) {
      const gaveUp = signal?.aborted || Date.now() > deadline - DEADLINE_SLACK_MS;
      if (gaveUp || hasCode(error, "unavailable")) {
        throw new GestaltError("unavailable", messageOf(error), { cause: error });
      }
      return {
        succeeded: false,
        statusMessage: cut(messageOf(error), MAX_REASON_BYTES),
        resultBody: "",
      };
    }
  }

  close(): void {
    this.#own?.close();
  }
}

function outcomeOf(status: number, body: string): StepOutcome {
  const resultBody = cut(body, MAX_RESULT_BYTES);
  if (status < 400) {
    const statusMessage = resultBody === body ? "" : "only the first 64 KiB of the result are kept";
    return { succeeded: true, statusMessage, resultBody };
  }
  const reason = body && `: ${cut(reasonIn(body), MAX_REASON_BYTES)}`;
  return { succeeded: false, statusMessage: `the target answered ${status}${reason}`, resultBody };
}

function reasonIn(body: string): string {
  try {
    const { error } = JSON.parse(body);
    return typeof error === "string" ? error : body;
  } catch {
    return body;
  }
}

/** Never within a character. */
function cut(text: string, bytes: number): string {
  if (Buffer.byteLength(text) <= bytes) return text;
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(bytes)).read);
}
