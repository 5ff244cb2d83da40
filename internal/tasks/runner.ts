import { Lease } from "../../sdk/agent/lease.js";
import { Wakeup } from "../../sdk/async/wakeup.js";
import { within } from "../../sdk/async/within.js";
import { hasCode, messageOf } from "../../sdk/errors.js";
import type { TaskRecord } from "../store/index.js";
import type { TaskContext } from "./context.js";
import type { Retention } from "./retention.js";
import { Run } from "./run.js";

const SUPERVISE_MS = 1000;
const SWEEP_MS = 10 * 60_000;
const STOP_MS = 2000;
/** How long a task is left to a replica that can reach its sandbox. Then it goes on, to fail with the reason. */
const HOME_WAIT_MS = 30_000;

/** Runs this daemon's tasks, and takes over those of a daemon that is gone. */
export class Runner {
  readonly #context: TaskContext;
  readonly #retention: Retention;
  readonly #lease: Lease;
  readonly #runs = new Map<string, { readonly run: Run; readonly ended: Promise<void> }>();
  /** Since when each task has been left to another replica. */
  readonly #leftSince = new Map<string, number>();
  readonly #wakeup = new Wakeup();
  #hasWorked = false;
  #isStopped = false;

  constructor(context: TaskContext, retention: Retention) {
    this.#context = context;
    this.#retention = retention;
    this.#lease = new Lease(context.records);
  }

  /** Acts on a task as it was just written or read, without waiting for the next round. */
  attend(task: TaskRecord): void {
    const { id, phase, worker } = task;
    const current = this.#runs.get(id);
    current?.run.notice(task);
    if (phase !== "active" || worker !== undefined) return;
    // The run that ended it may not have been cleared away yet.
    if (current) void current.ended.then(() => this.#take(task));
    else this.#take(task);
  }

  start(): void {
    void this.#work();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#wakeup.wake();
    const runs = [...this.#runs.values()];
    for (const { run } of runs) run.stop();
    await within(STOP_MS, Promise.all(runs.map(({ ended }) => ended)));
    // Failing that, the lease runs out.
    if (this.#hasWorked) await within(STOP_MS, this.#lease.giveUp()).catch(() => {});
  }

  #take(task: TaskRecord): void {
    const { id, worker: holder } = task;
    if (this.#isStopped || this.#runs.has(id)) return;
    const run = new Run(this.#context, id, this.#lease.worker);
    const work = async () => {
      if ((await this.#isForAnother(task)) || this.#isStopped) return;
      this.#hasWorked = true;
      await this.#lease.renew();
      await run.work(holder);
    };
    const ended = work()
      .catch((error) => this.#warn(`cannot go on with task ${id}, and will try again`, error))
      .finally(() => this.#runs.delete(id));
    this.#runs.set(id, { run, ended });
  }

  async #isForAnother({ id, sandbox }: TaskRecord): Promise<boolean> {
    const since = this.#leftSince.get(id) ?? performance.now();
    // A runtime that cannot say may be down on this machine alone.
    const isLeft =
      performance.now() - since < HOME_WAIT_MS &&
      (await this.#context.sandboxes.isElsewhere(sandbox.id).catch(() => true));
    if (isLeft) this.#leftSince.set(id, since);
    else this.#leftSince.delete(id);
    return isLeft;
  }

  async #work(): Promise<void> {
    let sweptAt = -Infinity;
    let isFailing = false;
    while (!this.#isStopped) {
      try {
        await this.#supervise();
        if (performance.now() - sweptAt >= SWEEP_MS) {
          sweptAt = performance.now();
          // Not waited for, since a long one would hold up the heartbeat.
          this.#retention.sweep().catch((error) => this.#warn("cannot delete old tasks", error));
          await this.#lease.survey();
        }
        isFailing = false;
      } catch (error) {
        if (!isFailing) this.#warn("cannot read the unfinished tasks", error);
        isFailing = true;
      }
      if (!this.#isStopped) await this.#wakeup.wait(SUPERVISE_MS);
    }
  }

  async #supervise(): Promise<void> {
    if (this.#runs.size > 0) await this.#lease.renew();
    const others: TaskRecord[] = [];
    for await (const task of this.#context.records.due("active", 0))
      if (!this.#runs.has(task.id)) others.push(task);
    // Read second, since a worker has a heartbeat before it has a task.
    const living = others.length > 0 ? await this.#lease.survey() : undefined;
    const orphans = others.filter(({ worker = "" }) => !living?.has(worker));
    const waiting = new Set([...orphans.map(({ id }) => id), ...this.#runs.keys()]);
    for (const id of this.#leftSince.keys()) if (!waiting.has(id)) this.#leftSince.delete(id);
    for (const task of orphans) this.#take(task);
    await Promise.all(
      [...this.#runs.values()].map(({ run }) =>
        run.review().catch((error) => {
          if (!hasCode(error, "not_found")) throw error;
          run.stop();
        }),
      ),
    );
  }

  #warn(what: string, error: unknown): void {
    if (!this.#isStopped) this.#context.log.warn(`${what}: ${messageOf(error)}`);
  }
}
