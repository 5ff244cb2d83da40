import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { hasCode } from "../../errors.js";
import { WorkflowRunStatus as Status } from "../../gen/gestalt/provider/v1/workflow_pb.js";
import type { StepOutcome, WorkflowHost } from "../host.js";
import type { RunRecord } from "./records.js";
import { finished, runOf, updatingRun, withFields } from "./run-changes.js";
import { signalOf } from "./runs.js";
import { contended, type WorkflowStore } from "./store.js";

const RESULT_REFUSED = "the result is not kept: with it, the run is too large for the database";

/**
 * One worker's moves on runs. Each reads the run again and is safe to repeat, so a commit whose
 * answer was lost does no harm.
 */
export class Steps {
  readonly #store: WorkflowStore;
  readonly #host: WorkflowHost;
  readonly #worker: string;

  constructor(store: WorkflowStore, host: WorkflowHost, worker: string) {
    this.#store = store;
    this.#host = host;
    this.#worker = worker;
  }

  /** Whether the run is now this worker's. Its first step has the signals that came before. */
  async claim(id: string): Promise<boolean> {
    const claimed = await this.#change(id, (record) => {
      if (record.readyAt === undefined) return undefined;
      const mine = { ...record, readyAt: undefined, worker: this.#worker };
      if (record.status !== Status.PENDING) return mine;
      const startedAt = timestampFromMs(this.#store.now());
      return withFields(
        { ...mine, stepThrough: record.signals },
        { status: Status.RUNNING, startedAt },
      );
    });
    return claimed?.worker === this.#worker;
  }

  /** Takes the current step to its end. Whether this worker has another step to take. */
  async take(id: string, signal: AbortSignal): Promise<boolean> {
    const record = await this.#store.runs.get(id);
    if (record?.worker !== this.#worker) return false;
    const { stepAfter, stepThrough } = record;
    const range = { lower: stepAfter + 1, upper: stepThrough };
    const signals =
      stepThrough > 0 ? await this.#store.signals.index("by_run").getAll([id], range) : [];
    const outcome = await this.#host.runStep(runOf(record), signals.map(signalOf), { signal });
    const keep = (kept: StepOutcome) =>
      this.#change(id, (latest) =>
        latest.worker === this.#worker && latest.stepThrough === stepThrough
          ? this.#afterStep(latest, kept)
          : undefined,
      );
    const after = await keep(outcome).catch((error) => {
      if (!hasCode(error, "invalid_argument")) throw error;
      return keep({ ...outcome, resultBody: "", statusMessage: RESULT_REFUSED });
    });
    return after?.worker === this.#worker;
  }

  /** Takes a run from `worker`, for any worker to carry on from `readyAt`. */
  async release(id: string, worker: string, readyAt: number): Promise<void> {
    await this.#change(id, (record) =>
      record.worker === worker ? { ...record, worker: undefined, readyAt } : undefined,
    );
  }

  #afterStep(record: RunRecord, { succeeded, ...result }: StepOutcome): RunRecord {
    const { signals, stepThrough } = record;
    if (succeeded && signals > stepThrough) {
      return { ...withFields(record, result), stepAfter: stepThrough, stepThrough: signals };
    }
    const status = succeeded ? Status.SUCCEEDED : Status.FAILED;
    return finished(record, this.#store.now(), { ...result, status });
  }

  #change(id: string, change: (record: RunRecord) => RunRecord | undefined) {
    return contended(async () => {
      const record = await this.#store.runs.get(id);
      const changed = record && change(record);
      if (changed) await this.#store.commit(updatingRun(changed));
      return changed ?? record;
    });
  }
}
