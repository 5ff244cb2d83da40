import { setTimeout as sleep } from "node:timers/promises";
import { Lease } from "../../../sdk/agent/lease.js";
import { within } from "../../../sdk/async/within.js";
import { GestaltError, messageOf } from "../../../sdk/errors.js";
import type { StepFields, StepRecord, StepRecords, StepResult } from "../../store/step-records.js";
import type { Log } from "../../telemetry/index.js";
import { fateOf } from "./fate.js";
import { type Claim, type Ending, failure, type Step } from "./step.js";

const POLL_MS = 1000;
/** For the steps that stopping has cut off to be recorded as such. */
const LAST_WRITES_MS = 2000;
const DAY_MS = 24 * 60 * 60_000;
const KEEP_MS = 30 * DAY_MS;
const MAX_KEPT = 100_000;
/** Longer than any turn may last, so that no step in progress loses its record. */
const MIN_KEEP_MS = 8 * DAY_MS;
const CANCELED = failure("the run was canceled");
const CRASHED = { cutOff: "the daemon that made it stopped" };

/** What is to be done for a step, once its record says so. */
export interface Work {
  readonly isRepeatable: boolean;
  /** It goes on without this daemon, which need not wait for it in order to stop. */
  readonly isDetached: boolean;
  run(claim: Claim): Promise<Ending>;
}

type Plan = (record: StepRecord | undefined) => Promise<Work>;

interface Held {
  readonly abort: AbortController;
  readonly isDetached: boolean;
  readonly ended: Promise<unknown>;
}

const later = (why: unknown) => new GestaltError("unavailable", messageOf(why));

/** Records each step before it begins and once it has ended, so none is repeated unnoticed. */
export class Steps {
  readonly #records: StepRecords;
  readonly #log: Log;
  readonly #lease: Lease;
  /** By the id of a run's record: the requests that are being answered, and the work that is ours. */
  readonly #open = new Map<string, { sequence: number; result: Promise<StepResult> }>();
  readonly #held = new Map<string, Held>();
  #isStopping = false;

  constructor(records: StepRecords, log: Log) {
    this.#records = records;
    this.#log = log;
    this.#lease = new Lease(records);
  }

  /** The step's result, whoever gets it. After a rejection it is right to ask again. */
  async take(step: Step, plan: Plan): Promise<StepResult> {
    const { id, sequence } = step;
    for (let open = this.#open.get(id); open; open = this.#open.get(id)) {
      if (open.sequence === sequence) return open.result;
      await open.result.catch(() => {});
    }
    const result = this.#pursue(step, plan).finally(() => this.#open.delete(id));
    this.#open.set(id, { sequence, result });
    return result;
  }

  /** Lets the run begin nothing more. Its worker stops what it is at, within a poll. */
  async cancel(id: string): Promise<StepRecord> {
    for (;;) {
      const record = await this.#records.get(id);
      const fields = { ...(record ?? firstOf(id, 0)), state: "canceled" as const };
      const canceled = await this.#records.replace(record, fields);
      if (!canceled) continue;
      this.#held.get(id)?.abort.abort();
      return canceled;
    }
  }

  /** Shows that this daemon's steps go on, and stops those that another replica has canceled. */
  async supervise(): Promise<void> {
    if (this.#held.size === 0) return;
    await this.#lease.renew();
    for await (const record of this.#records.canceledAt(this.#lease.worker)) {
      this.#held.get(record.id)?.abort.abort();
      await this.#records.replace(record, { ...record, worker: "" });
    }
  }

  async prune(): Promise<void> {
    const records = this.#records;
    await this.#lease.survey();
    await records.prune(Date.now() - KEEP_MS);
    await records.prune(Date.now() - MIN_KEEP_MS, (await records.count()) - MAX_KEPT);
  }

  /** Gives the calls in progress `drainMs` to end, and then cuts them off. */
  async stop(drainMs: number): Promise<void> {
    this.#isStopping = true;
    const held = [...this.#held.values()];
    const ended = Promise.allSettled(held.map(({ ended }) => ended));
    for (const { abort, isDetached } of held) if (isDetached) abort.abort();
    await within(drainMs, ended);
    for (const { abort } of held) abort.abort();
    await within(LAST_WRITES_MS, ended);
  }

  async #pursue(step: Step, plan: Plan): Promise<StepResult> {
    const { id, sequence } = step;
    for (;;) {
      this.#checkServing();
      const record = await this.#records.get(id);
      if (record?.state === "canceled") return CANCELED;
      // Whoever asks may be a second worker of the provider, which must not fail the run.
      if (record && record.sequence > sequence) throw later("the run is at a later step");
      if (record?.sequence === sequence && record.result) return record.result;
      if (record?.state === "running") {
        await this.#await(step, record);
        continue;
      }
      const work = await plan(record);
      await this.#lease.renew();
      this.#checkServing();
      const abort = new AbortController();
      const ended = this.#work(step, record, work, abort.signal);
      this.#held.set(id, { abort, ended, isDetached: work.isDetached });
      const result = await ended.finally(() => this.#held.delete(id));
      if (result) return result;
    }
  }

  /** Waits a while for the daemon that is at a step, or settles the step if that one is gone. */
  async #await(step: Step, record: StepRecord): Promise<void> {
    // Read second, since a worker has a heartbeat before it has a step.
    if ((await this.#lease.survey()).has(record.worker)) return sleep(POLL_MS);
    const fate = fateOf(record, CRASHED, Date.now());
    // A later step must not hide that this one's outcome is unknown.
    const settled = fate.result ? { ...fate, sequence: step.sequence } : fate;
    if ((await this.#records.replace(record, settled)) && fate.result) this.#reportUnknown(step);
  }

  /** Undefined if the record was changed by another. */
  async #work(step: Step, before: StepRecord | undefined, work: Work, signal: AbortSignal) {
    const { id, sequence } = step;
    const claimed = await this.#records.replace(before, {
      ...(before?.sequence === sequence
        ? before
        : { ...firstOf(id, sequence), session: before?.session, turn: before?.turn }),
      state: "running",
      worker: this.#lease.worker,
      isRepeatable: work.isRepeatable,
    });
    if (!claimed) return undefined;
    const claim = {
      record: claimed,
      signal,
      isCanceled: async () => (await this.#records.get(id))?.state === "canceled",
      update: async (fields: Partial<StepFields>): Promise<void> => {
        const next = await this.#records.replace(claim.record, { ...claim.record, ...fields });
        if (!next) throw new GestaltError("aborted", "the step is no longer this daemon's");
        claim.record = next;
      },
    };
    const ending = await work.run(claim);
    const fate = fateOf(claim.record, ending, Date.now());
    if (!(await this.#records.replace(claim.record, fate))) return undefined;
    if (!fate.result)
      throw later("unreached" in ending ? ending.unreached : "the call was cut off");
    if ("cutOff" in ending) this.#reportUnknown(step);
    return fate.result;
  }

  #checkServing(): void {
    if (this.#isStopping) throw later("the daemon is stopping");
  }

  #reportUnknown({ provider, runId }: Step): void {
    this.#log.error(
      { provider, kind: "workflow", run_id: runId },
      `the target of workflow run ${runId} was cut off, and its outcome is unknown; it is not tried again`,
    );
  }
}

const firstOf = (id: string, sequence: number): StepFields => ({
  ...{ id, sequence, state: "waiting", worker: "" },
  ...{ isRepeatable: false, cutOffs: 0, begunAt: Date.now() },
});
