import { timestampNow } from "@bufbuild/protobuf/wkt";
import { Context } from "@temporalio/activity";
import { type StepOutcome, type WorkflowHost, workflowProtocol as wire } from "gestaltd/sdk";
import { type Records, untilCommitted } from "./records.js";
import { signalsOf } from "./requests.js";
import { changed, finished, isFinished, type Runs, runOf } from "./runs.js";
import type { Activities } from "./workflows.js";

const Status = wire.WorkflowRunStatus;
const HEARTBEAT_MS = 1000;

/** Temporal repeats a step that throws or stops beating, and the daemon makes repeats harmless. */
export function stepActivity(records: Records, runs: Runs, host: WorkflowHost): Activities["step"] {
  async function unfinished(id: string) {
    const record = await records.runs.get(id);
    return record && !isFinished(record) ? record : undefined;
  }

  async function begin(id: string) {
    const record = await unfinished(id);
    if (!record) return undefined;
    if (record.taken !== undefined) return { ...record, taken: record.taken };
    const { startedAt = timestampNow() } = runOf(record);
    const running = changed(record, { status: Status.RUNNING, startedAt });
    const begun = { ...running, taken: record.signaled, waitingBytes: 0 };
    await runs.save(begun);
    return begun;
  }

  async function end(id: string, last: number, { succeeded, ...result }: StepOutcome) {
    const current = await unfinished(id);
    if (!current) return null;
    const { taken, ...record } = current;
    // Another attempt at this step has ended it.
    if (taken !== last) return last;
    if (succeeded && record.signaled > last) {
      await runs.save(changed({ ...record, handled: last }, result));
      return last;
    }
    const status = succeeded ? Status.SUCCEEDED : Status.FAILED;
    await runs.save(finished(record, { ...result, status }));
    return null;
  }

  return async (id) => {
    const context = Context.current();
    const beating = setInterval(() => context.heartbeat(), HEARTBEAT_MS);
    try {
      const record = await untilCommitted(() => begin(id));
      if (!record) return null;
      const signals = await signalsOf(records, id, record.handled, record.taken);
      const signal = context.cancellationSignal;
      const outcome = await host.runStep(runOf(record), signals, { signal });
      return await untilCommitted(() => end(id, record.taken, outcome));
    } finally {
      clearInterval(beating);
    }
  };
}
