import { randomUUID } from "node:crypto";
import { KeyedQueue } from "../async/keyed-queue.js";
import { isTransient } from "../async/retry.js";
import { within } from "../async/within.js";
import { GestaltError, hasCode } from "../errors.js";
import { AgentHost } from "./agent-host.js";
import { Lease } from "./lease.js";
import { Lookout } from "./lookout.js";
import type { TurnRecord } from "./records.js";
import { isTerminal, Status } from "./status.js";
import { unchanged } from "./store.js";
import { TurnDriver } from "./turn-driver.js";
import { type RunEnvironment, TurnRun } from "./turn-run.js";
import type { Agent } from "./types.js";
import { UsageReports } from "./usage-reports.js";

const DRAIN_MS = 5000;
const GIVE_UP_MS = 1000;
const MAX_TURNS = 10_000;
const CLAIMS_AT_ONCE = 32;

/** Runs this process's share of the turns, and takes over those whose worker is gone. */
export class Worker {
  readonly #environment: RunEnvironment;
  readonly #agent: Agent;
  readonly #lease: Lease;
  readonly #lookout: Lookout;
  readonly #host = new AgentHost();
  readonly #reports = new UsageReports();
  readonly #drivers = new Map<string, TurnDriver>();
  /** Turns that wait for an earlier one of their session. */
  readonly #queued = new Map<string, Set<TurnRun>>();
  readonly #claims = new KeyedQueue();
  #stopped = false;
  #isStorageAway = false;

  constructor(environment: RunEnvironment, agent: Agent) {
    this.#environment = environment;
    this.#agent = agent;
    this.#lease = new Lease(environment.store);
    this.#lookout = new Lookout(environment, this.#lease, {
      sweep: (others) => this.#sweep(others),
      review: (turnIds) => this.#review(turnIds),
      storageIsAway: (isAway) => this.#holdClocks(isAway),
    });
  }

  get id(): string {
    return this.#lease.worker;
  }

  async register(): Promise<void> {
    await this.#lease.renew();
    this.#lookout.start();
  }

  /** Begins to take over turns, which needs the daemon's tools to be up. */
  start(): void {
    this.#lookout.beginSweeps();
  }

  /** Runs a new turn, once `store` has committed it. */
  create(turn: TurnRecord, store: (run: TurnRun) => Promise<void>): Promise<void> {
    if (this.#stopped) throw new GestaltError("unavailable", "the agent provider is shutting down");
    if (this.#drivers.size >= MAX_TURNS) {
      throw new GestaltError(
        "resource_exhausted",
        `${MAX_TURNS} turns are unfinished; try again later`,
      );
    }
    return this.#claims.run(turn.id, async () => {
      const run = new TurnRun(this.#environment, turn, 0);
      await this.#sweepAfterFailure(store(run));
      this.#drive(run);
    });
  }

  /** Ends a turn, wherever it runs. One that has already ended stays as it is. */
  async cancel(turnId: string, message: string): Promise<TurnRecord> {
    for (let attempt = 0; attempt < 5; attempt++) {
      const turn = await this.#environment.store.turn(turnId);
      if (isTerminal(turn.status)) return turn;
      await this.#claims.run(turnId, async () => {
        const run = this.#drivers.get(turnId)?.run ?? (await this.#claim(turn));
        if (!run) return;
        await run.end({ status: Status.CANCELED, message });
        this.#forget(run);
      });
    }
    throw new GestaltError("aborted", "the turn kept changing hands; try again");
  }

  /** Commits an answer with `write`, and lets the turn go on. */
  async answer(turnId: string, write: Promise<void>): Promise<void> {
    await this.#sweepAfterFailure(write);
    this.#environment.feed.nudge(turnId);
    this.#drivers.get(turnId)?.run.wakeup.wake();
  }

  /** Hands every turn over to whichever worker comes next. */
  async drain(): Promise<void> {
    this.#stopped = true;
    await within(
      DRAIN_MS,
      Promise.all([...this.#drivers.values()].map((driver) => driver.drain())),
    );
    for (const { run } of this.#drivers.values()) run.release();
    const leaving = this.#lookout.stop().then(() => this.#lease.giveUp());
    // If storage is away, the lease runs out instead.
    await within(GIVE_UP_MS, leaving).catch(() => {});
  }

  /** A write that fails may have been applied all the same. */
  async #sweepAfterFailure(write: Promise<void>): Promise<void> {
    try {
      await write;
    } catch (error) {
      if (isTransient(error)) this.#lookout.sweepSoon();
      throw error;
    }
  }

  #drive(run: TurnRun): void {
    const { store, feed } = this.#environment;
    const { sessionId, status } = run.turn;
    const driver = new TurnDriver(run, this.#agent, store, this.#host, this.#reports);
    this.#drivers.set(run.id, driver);
    if (status === Status.PENDING) {
      this.#queued.set(sessionId, (this.#queued.get(sessionId) ?? new Set()).add(run));
    }
    feed.setLocal(run.id, true);
    run.clock.hold(this.#isStorageAway);
    void run.released.then(() => this.#forget(run));
    if (this.#stopped) run.release();
    else void driver.drive();
  }

  #forget(run: TurnRun): void {
    if (this.#drivers.get(run.id)?.run === run) {
      this.#drivers.delete(run.id);
      this.#environment.feed.setLocal(run.id, false);
    }
    const { sessionId, status } = run.turn;
    if (!isTerminal(status)) this.#lookout.sweepSoon();
    const queued = this.#queued.get(sessionId);
    queued?.delete(run);
    if (queued?.size === 0) this.#queued.delete(sessionId);
    for (const next of queued ?? []) next.wakeup.wake();
  }

  /** Moves the turn's fence, unless someone has written the turn since it was read. */
  async #claim(turn: TurnRecord): Promise<TurnRun | undefined> {
    const { db, turns } = this.#environment.store;
    const claimed = { ...turn, worker: this.id, fence: turn.fence + 1, revision: randomUUID() };
    try {
      await db.batch({
        preconditions: [unchanged(turns, turn)],
        writes: [{ store: turns.name, put: claimed }],
      });
      return await TurnRun.restore(this.#environment, claimed);
    } catch (error) {
      this.#lookout.sweepSoon();
      if (hasCode(error, "failed_precondition")) return undefined;
      throw error;
    }
  }

  /** A turn cannot work while storage is away, so that time is not counted against its limit. */
  #holdClocks(isStorageAway: boolean): void {
    if (isStorageAway === this.#isStorageAway) return;
    this.#isStorageAway = isStorageAway;
    for (const { run } of this.#drivers.values()) run.clock.hold(isStorageAway);
  }

  /** Acts on what another worker may have done to a turn of ours: an answer, a cancel, a takeover. */
  #reconcile(run: TurnRun, stored: TurnRecord): void {
    if (stored.fence > run.turn.fence) {
      run.release();
      return;
    }
    if (stored.revision !== run.turn.revision) this.#environment.feed.nudge(run.id);
    // The run may know the status from a commit, and still sleep on the answer behind it.
    if (stored.status !== Status.WAITING_FOR_INPUT) run.wakeup.wake();
  }

  async #review(turnIds: readonly string[]): Promise<void> {
    if (turnIds.length === 0) return;
    const isAnyInLine = [...this.#queued.values()].some((runs) =>
      [...runs].some(({ turn }) => turn.status === Status.PENDING),
    );
    const review = async (id: string) => {
      const run = this.#drivers.get(id)?.run;
      const turn = run || isAnyInLine ? await this.#environment.store.turns.get(id) : undefined;
      if (!turn) return;
      if (run) this.#reconcile(run, turn);
      if (!isTerminal(turn.status)) return;
      for (const next of this.#queued.get(turn.sessionId) ?? []) next.wakeup.wake();
    };
    await Promise.all(turnIds.map(review));
  }

  /** Compares the unfinished turns in storage with what this worker runs. */
  async #sweep(others: ReadonlySet<string>): Promise<void> {
    const { store } = this.#environment;
    const unseen = new Map([...this.#drivers].map(([id, { run }]) => [id, run]));
    const orphans: TurnRecord[] = [];
    for await (const turn of store.turns.scan({ index: "active" })) {
      const run = unseen.get(turn.id);
      unseen.delete(turn.id);
      if (run) this.#reconcile(run, turn);
      else if (!others.has(turn.worker)) orphans.push(turn);
    }
    // These have ended, perhaps by a cancel on another worker.
    for (const run of unseen.values()) this.#reconcile(run, await store.turn(run.id));
    while (orphans.length > 0 && !this.#stopped) {
      await Promise.all(orphans.splice(0, CLAIMS_AT_ONCE).map((turn) => this.#adopt(turn)));
      await this.#lease.renew();
    }
  }

  #adopt(turn: TurnRecord): Promise<void> {
    return this.#claims.run(turn.id, async () => {
      if (this.#drivers.has(turn.id)) return;
      // Its worker may have registered after our survey.
      if (turn.worker !== this.id && (await this.#environment.store.workers.get(turn.worker)))
        return;
      const run = await this.#claim(turn);
      if (run) this.#drive(run);
    });
  }
}
