import { setTimeout as sleep } from "node:timers/promises";
import { isTransient } from "../async/retry.js";
import { Wakeup } from "../async/wakeup.js";
import { messageOf } from "../errors.js";
import type { Lease } from "./lease.js";
import { PeerWatch } from "./peer-watch.js";
import type { RunEnvironment } from "./turn-run.js";

const TICK_MS = 1000;
/** The least time between two rounds, however busy the change feed is. */
const REST_MS = 20;
/** After an outage, the sooner a lease is renewed, the fewer workers can find it expired. */
const RETRY_MS = 250;
/** With nothing amiss, the unfinished turns are still looked over this often. */
const SWEEP_MS = { alone: 30_000, amongOthers: 3000 };
/** A lease that takes this long to renew means that storage is away. */
const STALL_MS = 2000;
/** Past this many changed turns, one sweep is cheaper than reading each. */
const MAX_CHANGED_TURNS = 256;

/** What a worker does when its lookout says so. */
export interface Duties {
  /** Looks over all unfinished turns. `others` are the workers that live. */
  sweep(others: ReadonlySet<string>): Promise<void>;
  /** Looks at turns that someone has written. */
  review(turnIds: readonly string[]): Promise<void>;
  storageIsAway(isAway: boolean): void;
}

/** Keeps a worker's lease, and tells the worker when others may have changed its turns or left theirs. */
export class Lookout {
  readonly #environment: RunEnvironment;
  readonly #lease: Lease;
  readonly #duties: Duties;
  readonly #peers: PeerWatch;
  readonly #wakeup = new Wakeup();
  readonly #changedTurns = new Set<string>();
  #others: ReadonlySet<string> = new Set();
  #loop: Promise<void> | undefined;
  #maySweep = false;
  #isStopped = false;
  #surveyAt = 0;
  #sweepAt = 0;

  constructor(environment: RunEnvironment, lease: Lease, duties: Duties) {
    this.#environment = environment;
    this.#lease = lease;
    this.#duties = duties;
    this.#peers = new PeerWatch(environment.store, environment.feed, {
      turnChanged: (id) => {
        if (id && this.#changedTurns.size < MAX_CHANGED_TURNS) this.#changedTurns.add(id);
        else this.sweepSoon();
        this.#wakeup.wake();
      },
      workerChanged: (id) => {
        if (id === lease.worker) return;
        this.#surveyAt = 0;
        this.#wakeup.wake();
      },
    });
  }

  start(): void {
    this.#loop = this.#keepWatch();
  }

  beginSweeps(): void {
    this.#maySweep = true;
    this.#wakeup.wake();
  }

  sweepSoon(): void {
    this.#sweepAt = 0;
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#peers.stop();
    this.#wakeup.wake();
    await this.#loop;
  }

  async #keepWatch(): Promise<void> {
    while (!this.#isStopped) {
      try {
        if (performance.now() >= this.#surveyAt) await this.#survey();
        await this.#lookAtTurns();
        if (this.#others.size > 0) await sleep(REST_MS);
        await this.#wakeup.wait(Math.max(0, this.#surveyAt - performance.now()));
      } catch (error) {
        this.#surveyAt = 0;
        this.sweepSoon();
        if (!isTransient(error)) console.error(`cannot look after turns: ${messageOf(error)}`);
        await sleep(isTransient(error) ? RETRY_MS : TICK_MS);
      }
    }
  }

  async #survey(): Promise<void> {
    this.#surveyAt = performance.now() + TICK_MS;
    const before = this.#others;
    const stall = setTimeout(() => this.#duties.storageIsAway(true), STALL_MS);
    try {
      await this.#lease.renew();
      this.#others = await this.#lease.survey();
      this.#duties.storageIsAway(false);
    } catch (error) {
      if (isTransient(error)) this.#duties.storageIsAway(true);
      throw error;
    } finally {
      clearTimeout(stall);
    }
    const others = this.#others;
    if (others.size !== before.size || [...before].some((id) => !others.has(id))) this.sweepSoon();
    if (others.size > 0 && !this.#isStopped) this.#peers.start();
    else this.#peers.stop();
    // The last of the others may have written what the feed has yet to report.
    if (others.size === 0 && before.size > 0) this.#environment.feed.nudgeRemote();
  }

  async #lookAtTurns(): Promise<void> {
    const changed = [...this.#changedTurns];
    this.#changedTurns.clear();
    if (!this.#maySweep || performance.now() < this.#sweepAt) return this.#duties.review(changed);
    this.#sweepAt = performance.now() + SWEEP_MS[this.#others.size > 0 ? "amongOthers" : "alone"];
    await this.#duties.sweep(this.#others);
  }
}
