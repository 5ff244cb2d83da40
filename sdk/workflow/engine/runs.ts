import { randomUUID } from "node:crypto";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { KeyedQueue } from "../../async/keyed-queue.js";
import { GestaltError } from "../../errors.js";
import * as wire from "../../gen/gestalt/provider/v1/workflow_pb.js";
import type { SignaledRun, WorkflowRun } from "../backend.js";
import { found, required } from "../checks.js";
import { checkSize, digest, type RunRecord, type SignalRecord } from "./records.js";
import {
  addingRun,
  countUnfinished,
  finished,
  isFinished,
  newRun,
  runOf,
  tooManyRuns,
  updatingRun,
} from "./run-changes.js";
import { adding, type Change, contended, marking, type WorkflowStore } from "./store.js";

const MAX_SIGNALS = 1000;
/** They fit one call of the daemon, with the run's target and event. */
const MAX_SIGNAL_BYTES = 8 * 1024 * 1024;

type Start = wire.StartWorkflowProviderRunRequest | wire.SignalOrStartWorkflowProviderRunRequest;

const keyOf = (kind: string, { createdBy }: Start, key: string) =>
  key ? digest(kind, createdBy?.subjectId ?? "", key) : undefined;

export const signalOf = ({ message }: SignalRecord) =>
  fromBinary(wire.WorkflowSignalSchema, message);

/** What callers ask of runs. */
export class Runs {
  readonly #store: WorkflowStore;
  readonly #maxUnfinished: number;
  /** Spares the requests of this process from conflicts with each other. */
  readonly #queue = new KeyedQueue();

  constructor(store: WorkflowStore, maxUnfinished: number) {
    this.#store = store;
    this.#maxUnfinished = maxUnfinished;
  }

  start(request: wire.StartWorkflowProviderRunRequest): Promise<WorkflowRun> {
    const id = keyOf("run", request, request.idempotencyKey) ?? randomUUID();
    const lock = keyOf("key", request, request.workflowKey);
    return this.#alone(lock ?? id, async () => {
      const holder = lock && (await this.#store.marks.get(lock));
      const first = await this.#store.runs.get(id);
      if (first) return runOf(first);
      if (holder) {
        const problem = `the workflow key "${request.workflowKey}" has the unfinished run "${holder.runId}"`;
        throw new GestaltError("already_exists", problem);
      }
      const record = await this.#manualRun(id, request, lock);
      await this.#store.commit(...addingRun(record));
      return runOf(record);
    });
  }

  cancel(id: string, reason: string): Promise<WorkflowRun> {
    const status = wire.WorkflowRunStatus.CANCELED;
    return this.#alone(id, async () => {
      const record = found("run", id, await this.#store.runs.get(id));
      if (record.status === status) return runOf(record);
      checkUnfinished(record);
      const canceled = finished(record, this.#store.now(), {
        status,
        statusMessage: reason.slice(0, 4096),
      });
      await this.#store.commit(updatingRun(canceled));
      return runOf(canceled);
    });
  }

  signal({ runId, signal }: wire.SignalWorkflowProviderRunRequest): Promise<SignaledRun> {
    return this.#alone(runId, async () => {
      const record = found("run", runId, await this.#store.runs.get(runId));
      return this.#deliver(record, required("signal", signal), { isNew: false });
    });
  }

  signalOrStart(request: wire.SignalOrStartWorkflowProviderRunRequest): Promise<SignaledRun> {
    const { marks, runs } = this.#store;
    const signal = required("signal", request.signal);
    const lock = required("workflow_key", keyOf("key", request, request.workflowKey));
    const key = request.idempotencyKey || signal.idempotencyKey;
    const requestMark = key ? digest("request", lock, key) : undefined;
    return this.#alone(lock, async () => {
      const first = await this.#repeated(requestMark);
      if (first) return first;
      const holder = await marks.get(lock);
      const open = holder?.runId ? await runs.get(holder.runId) : undefined;
      const isNew = !open || isFinished(open);
      const record = isNew ? await this.#manualRun(randomUUID(), request, lock) : open;
      return this.#deliver(record, signal, { isNew, requestMark });
    });
  }

  async #deliver(
    record: RunRecord,
    given: wire.WorkflowSignal,
    { isNew, requestMark }: { isNew: boolean; requestMark?: string | undefined },
  ): Promise<SignaledRun> {
    const runId = record.id;
    const signalMark = given.idempotencyKey
      ? digest("signal", runId, given.idempotencyKey)
      : undefined;
    const first = await this.#repeated(signalMark);
    if (first) return first;
    checkUnfinished(record);
    const sequence = record.signals + 1;
    const signal = { ...given, sequence: BigInt(sequence) };
    const message = checkSize("signal", toBinary(wire.WorkflowSignalSchema, signal));
    const signalBytes = record.signalBytes + message.length;
    if (sequence > MAX_SIGNALS || signalBytes > MAX_SIGNAL_BYTES) {
      const problem = `a run takes at most ${MAX_SIGNALS} signals, of 8 MiB in all`;
      throw new GestaltError("resource_exhausted", problem);
    }
    const signaled = { ...record, signals: sequence, signalBytes };
    const stored: SignalRecord = { id: `${runId}/${sequence}`, runId, sequence, message };
    const changes: Change[] = isNew ? addingRun(signaled) : [updatingRun(signaled)];
    for (const id of [signalMark, requestMark])
      if (id) changes.push(marking({ id, runId, sequence }));
    await this.#store.commit(...changes, adding("signals", stored));
    return { run: runOf(signaled), signal, startedRun: isNew };
  }

  async #repeated(markId: string | undefined): Promise<SignaledRun | undefined> {
    const mark = markId ? await this.#store.marks.get(markId) : undefined;
    if (!mark?.runId) return undefined;
    const [record, signal] = await Promise.all([
      this.#store.runs.get(mark.runId),
      this.#store.signals.get(`${mark.runId}/${mark.sequence}`),
    ]);
    return record && signal && { run: runOf(record), signal: signalOf(signal), startedRun: false };
  }

  async #manualRun(id: string, request: Start, lock: string | undefined): Promise<RunRecord> {
    const trigger = create(wire.WorkflowRunTriggerSchema, { kind: { case: "manual", value: {} } });
    const record = newRun(this.#store, { ...request, id, trigger }, lock);
    checkSize("run", record.message);
    if ((await countUnfinished(this.#store, record.owner)) < this.#maxUnfinished) return record;
    throw new GestaltError("resource_exhausted", tooManyRuns(this.#maxUnfinished));
  }

  #alone<T>(key: string, work: () => Promise<T>): Promise<T> {
    return this.#queue.run(key, () => contended(work));
  }
}

function checkUnfinished(record: RunRecord): void {
  if (!isFinished(record)) return;
  throw new GestaltError("failed_precondition", `the run "${record.id}" has already finished`);
}
