import { setTimeout as sleep } from "node:timers/promises";
import { GestaltError, messageOf } from "../../sdk/errors.js";
import type { SandboxRecord, SandboxStep } from "../store/index.js";
import { hasEnded, idleAt } from "../store/sandbox-records.js";
import type { Provenance } from "../telemetry/index.js";
import { bySystem, type SandboxContext } from "./context.js";
import { conflict, ended, stopping } from "./errors.js";
import type { Revision } from "./ledger.js";
import { DRAIN_MS, REMOVAL_WAIT_MS } from "./limits.js";
import { ending, NO_STEP, type StepOptions, Steps } from "./steps.js";

const RIVAL_PATIENCE_MS = 30_000;
const RIVAL_POLL_MS = 50;

/** Undefined if nothing needs doing. A revision that names a step has it taken. */
type Plan = (record: SandboxRecord) => Revision | undefined | Promise<Revision | undefined>;

export const begin = (step: SandboxStep): Revision => ({ set: { ...NO_STEP, step } });

export const isOver = (record: SandboxRecord) => hasEnded(record) || record.expiresAt <= Date.now();

/** A suspend or resume that is pending has left it in neither state for certain. */
export const isAwake = ({ state, step }: SandboxRecord) => state === "active" && !step;

/**
 * A sandbox's changes of state. Each is committed as a step before the runtime is asked, which also
 * keeps other daemons off. `end` and `tend` begin a change of its gate, and the rest need one.
 */
export class Lifecycle {
  readonly #context: SandboxContext;
  readonly #steps: Steps;

  constructor(context: SandboxContext) {
    this.#context = context;
    this.#steps = new Steps(context);
  }

  /**
   * For a record that was just added, with the step `create`. With `isHurried`, what a failure leaves
   * is removed by the next change of its gate, which nobody waits for.
   */
  async provision(
    record: SandboxRecord,
    from: Provenance,
    options: StepOptions & { readonly isHurried?: boolean | undefined } = {},
  ): Promise<SandboxRecord> {
    const { id } = record;
    try {
      return await this.#steps.take(record, from, options);
    } catch (error) {
      const remove = () => this.#quietly(id, this.#finish(id, from));
      if (options.isHurried) void this.#context.gates.change(id, remove);
      else await remove();
      throw error;
    }
  }

  /**
   * Commits what `plan` makes of the record, and takes its step. The plan sees no step that another
   * daemon is taking, nor a cut-off create or snapshot that this one can finish: it may replace any other.
   */
  async apply(
    id: string,
    from: Provenance,
    plan: Plan,
    onCommitted?: () => void,
  ): Promise<SandboxRecord> {
    const { ledger, homes } = this.#context;
    const until = Date.now() + RIVAL_PATIENCE_MS;
    for (;;) {
      let outcome: "planned" | "left" | "rival" | "unfinished" | undefined;
      const record = await this.#claim(id, async (record) => {
        const isUnfinished =
          record.step === "create" || (record.step === "snapshot" && (await homes.reaches(record)));
        if ((await ledger.othersAmong([record.worker])).length > 0) outcome = "rival";
        else if (isUnfinished) outcome = "unfinished";
        else {
          const revision = await plan(record);
          outcome = revision ? "planned" : "left";
          return revision;
        }
        return undefined;
      });
      if (outcome === "left") return record;
      if (outcome === "planned") {
        onCommitted?.();
        return record.worker === ledger.me ? this.#steps.take(record, from) : record;
      }
      if (Date.now() > until)
        throw new GestaltError("unavailable", `sandbox ${id} is still changing; try again`);
      if (outcome === "unfinished") await this.#quietly(id, this.#finish(id, bySystem()));
      await sleep(RIVAL_POLL_MS);
    }
  }

  async suspend(id: string, from: Provenance): Promise<SandboxRecord> {
    const { gates, runtimes } = this.#context;
    const plan = async (record: SandboxRecord) => {
      if (isOver(record)) throw ended(record);
      if (record.state === "suspended" && !record.step) return undefined;
      await runtimes.holding(record).require("suspend");
      return begin("suspend");
    };
    if (gates.isInUse(id)) {
      // What would be refused must not end anyone's command first.
      await plan(await this.#context.ledger.read(id));
      await gates.drain(id, DRAIN_MS);
      gates.interrupt(id, conflict(`sandbox ${id} was suspended before this was done`));
    }
    return this.apply(id, from, plan);
  }

  resume(id: string, from: Provenance, mayResume = true): Promise<SandboxRecord> {
    return this.apply(id, from, (record) => {
      if (isOver(record)) throw ended(record);
      if (isAwake(record)) return undefined;
      if (mayResume || (record.state === "active" && record.step === "resume"))
        return begin("resume");
      throw conflict(`sandbox ${id} is suspended; resume it first`);
    });
  }

  /** Resolves once its end is committed. If the runtime fails to remove it, that is tried again. */
  end(id: string, from: Provenance, why: string): Promise<SandboxRecord> {
    return this.#context.gates.change(id, () => this.terminate(id, from, why));
  }

  async terminate(id: string, from: Provenance, why: string): Promise<SandboxRecord> {
    const { ledger, gates, audit } = this.#context;
    let isNew = false;
    let isCommitted = false;
    const plan = async (record: SandboxRecord) => {
      isNew = !hasEnded(record);
      if (!isNew) return record.step && { set: { step: record.step } };
      gates.interrupt(id, ended({ ...record, message: why }));
      const { writes = [], ...revision } = ending(this.#context, record, "terminated", why, from);
      const dropped = record.step === "snapshot" ? await this.#steps.abandonSnapshot(record) : [];
      return { ...revision, writes: [...writes, ...dropped] };
    };
    try {
      return await this.apply(id, from, plan, () => {
        isCommitted = true;
        if (isNew) audit(from, "delete", id);
      });
    } catch (error) {
      if (!isCommitted) throw error;
      this.#warn(id, error);
      return ledger.read(id);
    }
  }

  /** Does what is due: a step that was cut off or failed, the TTL, the idle timer, or pruning. */
  tend(id: string): Promise<void> {
    const { records, ledger, gates, homes } = this.#context;
    return gates.change(id, async () => {
      const record = await records.get(id);
      if (!record || (await ledger.othersAmong([record.worker])).length > 0) return;
      const { step, retryAt = 0, keepUntil = Infinity } = record;
      const from = bySystem();
      if (!hasEnded(record) && isOver(record)) await this.terminate(id, from, "its ttl passed");
      else if (step && (record.worker || retryAt <= Date.now())) {
        if (step === "create" || step === "destroy" || (await homes.reaches(record)))
          await this.#finish(id, from);
      } else if (!step && keepUntil <= Date.now()) await records.erase(id);
      else if (record.users.length > 0) await this.#dropAbsentUsers(id);
      else if (!step && (await homes.reaches(record))) await this.#suspendIfIdle(id, from);
    });
  }

  async #suspendIfIdle(id: string, from: Provenance): Promise<void> {
    await this.apply(id, from, (record) => {
      const isUsed = record.users.length > 0 || this.#context.gates.isInUse(id);
      const isIdle = isAwake(record) && !isUsed && idleAt(record) <= Date.now();
      return isIdle ? begin("suspend") : undefined;
    });
  }

  /** When they stopped using it is not known, so the idle time starts now. */
  async #dropAbsentUsers(id: string): Promise<void> {
    const { ledger, gates } = this.#context;
    await ledger.update(id, async (record) => {
      const others = await ledger.othersAmong(record.users);
      const users = record.users.filter((user) =>
        user === ledger.me ? gates.isInUse(id) : others.includes(user),
      );
      if (users.length === record.users.length) return undefined;
      return { set: { users, lastUsedAt: Date.now() } };
    });
  }

  /** Takes the pending step, unless another daemon is at it. */
  async #finish(id: string, from: Provenance): Promise<void> {
    const { ledger } = this.#context;
    const record = await this.#claim(id, async ({ step, worker }) =>
      step && (await ledger.othersAmong([worker])).length === 0 ? { set: { step } } : undefined,
    );
    if (record.worker === ledger.me) await this.#steps.take(record, from);
  }

  /** Any daemon may end a sandbox, but a step is taken only by one that can reach it. */
  #claim(id: string, plan: Plan): Promise<SandboxRecord> {
    const { ledger, homes } = this.#context;
    return ledger.update(id, async (record) => {
      if (this.#context.stopping.aborted) throw stopping();
      const revision = await plan(record);
      if (!revision) return undefined;
      const { set } = revision;
      if (set?.step === "destroy" && !(await this.#mayRemove(record))) {
        const isLeftAlready = record.step === "destroy" && !record.worker;
        return isLeftAlready ? undefined : { ...revision, set: { ...set, worker: undefined } };
      }
      if (set?.step !== "create" && set?.step !== "destroy") await homes.require(record);
      // One that was never made has no files to lose, so it moves to whoever finishes it.
      const home = set?.step === "create" ? homes.own : record.home;
      await ledger.renew();
      return { ...revision, set: { ...set, home, worker: ledger.me } };
    });
  }

  async #mayRemove(record: SandboxRecord): Promise<boolean> {
    if ((record.endedAt ?? Infinity) + REMOVAL_WAIT_MS <= Date.now()) return true;
    // A runtime that is down must not keep a sandbox from ending.
    return this.#context.homes.reaches(record).catch(() => false);
  }

  async #quietly(id: string, work: Promise<void>): Promise<void> {
    await work.catch((error) => this.#warn(id, error));
  }

  #warn(id: string, error: unknown): void {
    const { log, stopping } = this.#context;
    if (!stopping.aborted)
      log.warn({ sandbox: id }, `a sandbox's step failed: ${messageOf(error)}`);
  }
}
