import { setTimeout as sleep } from "node:timers/promises";
import { Lease } from "../../agent/lease.js";
import { isTransient, retry } from "../../async/retry.js";
import { messageOf } from "../../errors.js";
import { WorkflowRunStatus as Status } from "../../gen/gestalt/provider/v1/workflow_pb.js";
import type { WorkflowHost } from "../host.js";
import { Loop } from "./loop.js";
import type { RunRecord } from "./records.js";
import { Steps } from "./steps.js";
import type { WorkflowStore } from "./store.js";

/** A little more than the least time between two renewals of a lease. */
const LOOKOUT_MS = 2600;
const PAGE = 64;
const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 5000;

export interface Pace {
  readonly pollIntervalMs: number;
  /** How many runs may be in their first `slotMs`. After that a run is taken to be waiting. */
  readonly slots: number;
  readonly slotMs: number;
  /** How many waiting runs keep a call open. Beyond that, the oldest is left alone for `parkMs`. */
  readonly maxWaiting: number;
  readonly parkMs: number;
}

/** Carries runs from pending to finished, and takes over those of workers that are gone. */
export class Worker {
  readonly #store: WorkflowStore;
  readonly #pace: Pace;
  readonly #stopped: AbortSignal;
  readonly #lease: Lease;
  readonly #steps: Steps;
  readonly #dispatcher: Loop;
  readonly #active = new Map<string, AbortController>();
  readonly #starting = new Set<AbortController>();
  /** Oldest first, with the ids of their runs. */
  readonly #waiting = new Map<AbortController, string>();

  constructor(store: WorkflowStore, host: WorkflowHost, pace: Pace, stopped: AbortSignal) {
    this.#store = store;
    this.#pace = pace;
    this.#stopped = stopped;
    this.#lease = new Lease(store);
    this.#steps = new Steps(store, host, this.#lease.worker);
    this.#dispatcher = new Loop("start runs", pace.pollIntervalMs, () => this.#dispatch());
  }

  /** Resolves once it has stopped, and its runs are free for the next worker. Their targets go on. */
  async run(): Promise<void> {
    const lookout = new Loop("look after runs", LOOKOUT_MS, () => this.#lookOut());
    await Promise.all([this.#dispatcher.run(this.#stopped), lookout.run(this.#stopped)]);
    for (const call of this.#active.values()) call.abort();
    // A lease that cannot be given up runs out.
    await this.#lease.giveUp().catch(() => {});
  }

  wake(): void {
    this.#dispatcher.wake();
  }

  /** Stops waiting for a run's target. */
  drop(id: string): void {
    this.#active.get(id)?.abort();
  }

  /** Removes the records of workers that died with no run. */
  async forgetTheGone(): Promise<void> {
    await this.#lease.survey();
  }

  async #dispatch(): Promise<number | undefined> {
    const free = this.#pace.slots - this.#starting.size;
    if (free <= 0) return undefined;
    const now = this.#store.now();
    const range = { upper: now + this.#pace.pollIntervalMs };
    const { records } = await this.#store.runs.page({ index: "by_ready", range, limit: free });
    const ready = records.filter(({ readyAt = Infinity }) => readyAt <= now);
    if (ready.length === 0) return records[0]?.readyAt && records[0].readyAt - now;
    await this.#lease.renew();
    await Promise.all(ready.map((record) => this.#begin(record)));
    return 0;
  }

  async #begin({ id, status }: RunRecord): Promise<void> {
    // A claim that fails may have been stored, so it is repeated until that is known.
    if (!(await this.#insist(() => this.#steps.claim(id)))) return;
    this.drop(id);
    const call = new AbortController();
    this.#active.set(id, call);
    let timer: NodeJS.Timeout | undefined;
    if (status === Status.PENDING) {
      this.#starting.add(call);
      timer = setTimeout(() => this.#wait(id, call), this.#pace.slotMs);
    } else this.#wait(id, call);
    void this.#carry(id, call.signal).then(() => {
      clearTimeout(timer);
      if (this.#active.get(id) === call) this.#active.delete(id);
      this.#waiting.delete(call);
      if (this.#starting.delete(call)) this.wake();
    });
  }

  /** Never rejects. The daemon remembers each step, so after any failure the step is asked for again. */
  async #carry(id: string, signal: AbortSignal): Promise<void> {
    let pauseMs = FIRST_PAUSE_MS;
    let reported = false;
    while (!signal.aborted) {
      try {
        if (!(await this.#steps.take(id, signal))) return;
        pauseMs = FIRST_PAUSE_MS;
      } catch (error) {
        if (!reported && !isTransient(error)) {
          reported = true;
          console.error(`cannot carry on run ${id}: ${messageOf(error)}`);
        }
        await sleep(pauseMs * (0.5 + Math.random() / 2), undefined, { signal }).catch(() => {});
        pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS);
      }
    }
  }

  #wait(id: string, call: AbortController): void {
    if (this.#starting.delete(call)) this.wake();
    this.#waiting.set(call, id);
    const [oldest] = this.#waiting;
    if (!oldest || this.#waiting.size <= this.#pace.maxWaiting) return;
    const [parked, parkedId] = oldest;
    this.#waiting.delete(parked);
    parked.abort();
    const readyAt = this.#store.now() + this.#pace.parkMs;
    void this.#insist(() => this.#steps.release(parkedId, this.#lease.worker, readyAt));
  }

  /** Gives up only when the worker stops, which frees its runs anyway. */
  #insist<T>(work: () => Promise<T>): Promise<T | undefined> {
    return retry(this.#stopped, work, () => true).catch(() => undefined);
  }

  async #lookOut(): Promise<undefined> {
    if (this.#active.size > 0) await this.#lease.renew();
    const others = (await this.#workersWithRuns()).filter(
      (worker) => worker !== this.#lease.worker,
    );
    if (others.length === 0) return;
    // A worker renews before it claims, so one that was seen with a run and is missing now is gone.
    const living = await this.#lease.survey();
    for (const worker of others.filter((other) => !living.has(other))) {
      const ids = await this.#store.runs.index("by_worker").getAllKeys([worker]);
      while (ids.length > 0 && !this.#stopped.aborted) {
        const now = this.#store.now();
        await Promise.all(ids.splice(0, PAGE).map((id) => this.#steps.release(id, worker, now)));
        await this.#lease.renew();
        this.wake();
      }
    }
  }

  /** One read for each worker, however many runs it has. */
  async #workersWithRuns(): Promise<string[]> {
    const workers: string[] = [];
    for (;;) {
      const range = { lower: workers.at(-1) ?? "", lowerOpen: true };
      const { records } = await this.#store.runs.page({ index: "by_worker", range, limit: 1 });
      if (!records[0]?.worker) return workers;
      workers.push(records[0].worker);
    }
  }
}
