import { fromBinary, toBinary } from "@bufbuild/protobuf";
import {
  GestaltError,
  type SignaledRun,
  type WorkflowBackend,
  workflowProtocol as wire,
} from "gestaltd/sdk";
import { digest, type Records, type RunRecord, untilCommitted } from "./records.js";
import { alreadyFinished, isFinished, keyOf, newRun, type Runs, runOf } from "./runs.js";
import type { Temporal } from "./temporal.js";

/** Keeps a workflow far below Temporal's limits of 10,000 signals and 51,200 events. */
const MAX_SIGNALS = 1000;
/** One step's signals must fit a message to the daemon. */
const MAX_WAITING_BYTES = 4 * 1024 * 1024;

type Start = wire.StartWorkflowProviderRunRequest | wire.SignalOrStartWorkflowProviderRunRequest;

const signalId = (runId: string, sequence: number) =>
  `${runId}/${String(sequence).padStart(9, "0")}`;

/** Those after `after`, up to and including `last`. */
export async function signalsOf(records: Records, runId: string, after: number, last: number) {
  if (last <= after) return [];
  const range = { lower: signalId(runId, after + 1), upper: signalId(runId, last) };
  const stored = await records.signals.getAll(range);
  return stored.map(({ message }) => fromBinary(wire.WorkflowSignalSchema, message));
}

/** Starts and signals runs, once for each idempotency key. */
export function runRequests(
  records: Records,
  runs: Runs,
  temporal: Temporal,
): Pick<WorkflowBackend, "startRun" | "signalRun" | "signalOrStartRun"> {
  const { receipts, signals } = records;
  const subjectOf = ({ createdBy }: Start) => createdBy?.subjectId ?? "";
  const receiptId = (kind: string, scope: string, key: string) => key && digest(kind, scope, key);
  const receiptsOf = (ids: string[], fields: object) =>
    ids.filter(Boolean).map((id) => ({ store: receipts.name, add: { id, ...fields } }));

  async function served(id: string) {
    const receipt = id ? await receipts.get(id) : undefined;
    if (!receipt?.runId) return undefined;
    return { ...receipt, run: runOf(await runs.find(receipt.runId)) };
  }

  async function repeated(id: string): Promise<SignaledRun | undefined> {
    const first = await served(id);
    if (!first?.sequence) return undefined;
    const { run, sequence, startedRun = false } = first;
    const [signal] = await signalsOf(records, run.id, sequence - 1, sequence);
    return signal && { run, signal, startedRun };
  }

  const holderOf = (request: Start) =>
    records.runs.index("workflowKey").get([keyOf(subjectOf(request), request.workflowKey)]);

  async function admitted(request: Start): Promise<RunRecord> {
    const refusal = await runs.refusal(subjectOf(request));
    if (refusal) throw new GestaltError("resource_exhausted", refusal);
    const { target, createdBy, executionRef, workflowKey } = request;
    const trigger = { kind: { case: "manual", value: {} } } as const;
    return newRun({ target, createdBy, executionRef, workflowKey, trigger });
  }

  async function append(record: RunRecord, given: wire.WorkflowSignal | undefined, request = "") {
    if (!given) throw new GestaltError("invalid_argument", "signal is required");
    const runId = record.id;
    const own = receiptId("signal", runId, given.idempotencyKey);
    const first = await repeated(own);
    if (first) return { ...first, startedRun: false };
    if (isFinished(record)) throw alreadyFinished(runId);
    const sequence = record.signaled + 1;
    const signal = { ...given, sequence: BigInt(sequence) };
    const message = toBinary(wire.WorkflowSignalSchema, signal);
    const waitingBytes = record.waitingBytes + message.length;
    if (sequence > MAX_SIGNALS || waitingBytes > MAX_WAITING_BYTES) {
      const limit = `${MAX_SIGNALS} signals in all, and 4 MiB of them for one step`;
      throw new GestaltError("resource_exhausted", `the run "${runId}" takes at most ${limit}`);
    }
    await temporal.reach();
    const startedRun = record.version === 0;
    const signaled = { ...record, signaled: sequence, waitingBytes };
    await runs.save(
      signaled,
      { store: signals.name, add: { id: signalId(runId, sequence), runId, sequence, message } },
      ...receiptsOf([own, request], { runId, sequence, startedRun }),
    );
    runs.drive(signaled);
    return { run: runOf(signaled), signal, startedRun };
  }

  return {
    startRun: (request) =>
      untilCommitted(async () => {
        // Read first, so that a repeat which races the original finds its receipt, and not only its key.
        const holder = request.workflowKey ? await holderOf(request) : undefined;
        const receipt = receiptId("start", subjectOf(request), request.idempotencyKey);
        const first = await served(receipt);
        if (first) return first.run;
        if (holder) {
          const message = `the workflow key "${request.workflowKey}" has the unfinished run "${holder.id}"`;
          throw new GestaltError("already_exists", message);
        }
        await temporal.reach();
        const record = await admitted(request);
        await runs.save(record, ...receiptsOf([receipt], { runId: record.id }));
        runs.drive(record);
        return runOf(record);
      }),

    signalRun: ({ runId, signal }) =>
      untilCommitted(async () => append(await runs.find(runId), signal)),

    signalOrStartRun: (request) =>
      untilCommitted(async () => {
        const scope = keyOf(subjectOf(request), request.workflowKey);
        const receipt = receiptId("signal or start", scope, request.idempotencyKey);
        const first = await repeated(receipt);
        if (first) return first;
        const record = (await holderOf(request)) ?? (await admitted(request));
        return append(record, request.signal, receipt);
      }),
  };
}
