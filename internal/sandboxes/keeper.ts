import { setTimeout as sleep } from "node:timers/promises";
import { Wakeup } from "../../sdk/async/wakeup.js";
import { messageOf } from "../../sdk/errors.js";
import type { SandboxRecord } from "../store/index.js";
import { dueAtOf, hasEnded } from "../store/sandbox-records.js";
import type { SandboxContext } from "./context.js";
import type { Lifecycle } from "./lifecycle.js";
import { entryOf } from "./runtimes.js";

/** How soon it notices what another daemon wrote, or left. */
const POLL_MS = 5000;
const BUSY_POLL_MS = 250;
const AT_ONCE = 8;

export interface Chore {
  readonly everyMs: number;
  run(): Promise<void>;
}

/** Runs the timers. They are only in the records, so a start is the same as any other pass. */
export class Keeper {
  readonly #context: SandboxContext;
  readonly #lifecycle: Lifecycle;
  readonly #wakeup = new Wakeup();
  readonly #tending = new Map<string, { lane: string | undefined; work: Promise<unknown> }>();
  #passAt = 0;

  constructor(context: SandboxContext, lifecycle: Lifecycle) {
    this.#context = context;
    this.#lifecycle = lifecycle;
    context.ledger.onWrite = (record) => this.#expect(nextLookAt(record));
  }

  /** Resolves after the daemon has begun to stop. */
  async run(chores: readonly Chore[]): Promise<void> {
    this.#context.stopping.addEventListener("abort", () => this.#wakeup.wake());
    await Promise.all([this.#passes(), ...chores.map((chore) => this.#repeat(chore))]);
    await Promise.all([...this.#tending.values()].map(({ work }) => work));
  }

  async #passes(): Promise<void> {
    while (!this.#context.stopping.aborted) {
      if (Date.now() < this.#passAt) {
        // The clock may be set back.
        await this.#wakeup.wait(Math.min(this.#passAt - Date.now(), POLL_MS));
        if (this.#passAt - Date.now() <= POLL_MS) continue;
      }
      this.#passAt = Date.now() + POLL_MS;
      await this.#pass().catch((error) => this.#warn(error));
    }
  }

  async #pass(): Promise<void> {
    const { records, ledger, gates, stopping } = this.#context;
    const now = Date.now();
    for await (const record of records.dueBy(now)) {
      const { id, worker, users } = record;
      if (stopping.aborted) return;
      const lookAt = nextLookAt(record);
      if (lookAt > now) this.#expect(lookAt);
      const isInHand = worker
        ? worker === ledger.me && gates.isChanging(id)
        : users.every((user) => user === ledger.me) && gates.isInUse(id) && record.expiresAt > now;
      if (isInHand) continue;
      if (this.#tending.has(id)) this.#expect(Date.now() + BUSY_POLL_MS);
      else await this.#tend(record);
    }
    this.#expect(await records.nextDueAfter(now));
  }

  /** A user's machine may answer as slowly as it likes, so it waits only behind that user's others. */
  async #tend({ id, provider, owner }: SandboxRecord): Promise<void> {
    const lane = provider === entryOf(provider) ? undefined : owner;
    const ahead = () => [...this.#tending.values()].filter((one) => one.lane === lane);
    while (ahead().length >= AT_ONCE) {
      if (lane !== undefined) return;
      await Promise.race(ahead().map(({ work }) => work));
    }
    const work = this.#lifecycle.tend(id).catch((error) => this.#warn(error, id));
    this.#tending.set(id, { lane, work: work.finally(() => this.#tending.delete(id)) });
  }

  async #repeat({ everyMs, run }: Chore): Promise<void> {
    const { stopping: signal } = this.#context;
    while (!signal.aborted) {
      await run().catch((error) => this.#warn(error));
      await sleep(everyMs, undefined, { signal }).catch(() => {});
    }
  }

  #expect(time: number): void {
    if (time >= this.#passAt) return;
    this.#passAt = time;
    this.#wakeup.wake();
  }

  #warn(error: unknown, sandbox?: string): void {
    const { log, stopping } = this.#context;
    if (!stopping.aborted)
      log.warn({ sandbox }, `upkeep of sandboxes will be tried again: ${messageOf(error)}`);
  }
}

/** One that a daemon has in hand is looked at in every pass, and needs one only for its TTL. */
function nextLookAt(record: SandboxRecord): number {
  if (record.worker) return Infinity;
  if (record.users.length > 0) return hasEnded(record) ? Infinity : record.expiresAt;
  return dueAtOf(record);
}
