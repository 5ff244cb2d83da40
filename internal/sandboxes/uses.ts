import { GestaltError, hasCode, messageOf, unlessNotFound } from "../../sdk/errors.js";
import { canceled } from "../../sdk/rpc/call.js";
import type { CallOptions } from "../../sdk/rpc/index.js";
import type { SandboxRecord } from "../store/index.js";
import { hasEnded, idleAt } from "../store/sandbox-records.js";
import type { Provenance } from "../telemetry/index.js";
import type { Opened } from "./admission.js";
import type { SandboxContext } from "./context.js";
import { ended, stopping } from "./errors.js";
import type { Pass, UseKind } from "./gates.js";
import type { Revision } from "./ledger.js";
import { isAwake, isOver, type Lifecycle } from "./lifecycle.js";
import type { Runtime } from "./runtimes.js";

/** How often long uses are written down, and the lease is renewed. */
export const BEAT_MS = 2500;
/** A use needs no write to begin if the idle timer is this far off: a beat comes first. */
const SAFE_MS = 4 * BEAT_MS;

export interface UseRequest {
  readonly kind: UseKind;
  readonly from: Provenance;
  readonly autoResume?: boolean | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** A sandbox that is awake, and that no timer will suspend before `end`. */
export interface Use {
  readonly record: SandboxRecord;
  readonly runtime: Runtime;
  readonly options: CallOptions & { readonly signal: AbortSignal };
  interrupt(reason: GestaltError): void;
  /** The error for the caller, given the one from the runtime. */
  explain(error: unknown): unknown;
  /** Restarts the idle time, and commits what `more` gives. Only the first call counts. It never fails. */
  end(more?: (record: SandboxRecord) => Revision): Promise<void>;
}

/** Commands, file calls and connections. One in a warm sandbox costs one read, and one commit at its end. */
export class Uses {
  readonly #context: SandboxContext;
  readonly #lifecycle: Lifecycle;

  constructor(context: SandboxContext, lifecycle: Lifecycle) {
    this.#context = context;
    this.#lifecycle = lifecycle;
  }

  async begin(open: () => Promise<Opened>, request: UseRequest): Promise<Use> {
    const { gates, runtimes, homes } = this.#context;
    const changesEnded = gates.changesEnded;
    const { record, refId } = await open();
    const { id } = record;
    const runtime = runtimes.holding(record);
    if (!isOver(record) && record.state !== "provisioning") await homes.require(record);
    const enter = () => {
      if (this.#context.stopping.aborted) throw stopping();
      if (request.signal?.aborted) throw canceled();
      return gates.enter(id, request.kind, refId);
    };
    const isCurrent = changesEnded === gates.changesEnded && !gates.isChanging(id);
    if (isCurrent && isAwake(record) && !isOver(record) && !isNearlyIdle(record))
      return this.#useOf(record, runtime, enter(), request);
    return gates.request(id, async () => {
      for (;;) {
        const woken = await this.#lifecycle.resume(id, request.from, request.autoResume);
        await homes.require(woken);
        const use = this.#useOf(woken, runtime, enter(), request);
        if (!isNearlyIdle(woken)) return use;
        const held = await this.#hold(id).catch(async (error) => {
          await use.end();
          throw error;
        });
        if (isAwake(held)) return use;
        // Another daemon's timer came first.
        await use.end();
      }
    });
  }

  /** Tells other daemons what this one is working on, and finds what they have ended. */
  async beat(): Promise<void> {
    const { gates, ledger } = this.#context;
    if (gates.ids.length === 0) return;
    await ledger.renew();
    const used = gates.ids.filter((id) => gates.isInUse(id));
    for (const record of await Promise.all(used.map((id) => unlessNotFound(this.#hold(id)))))
      if (record && hasEnded(record)) gates.interrupt(record.id, ended(record));
  }

  async #hold(id: string): Promise<SandboxRecord> {
    const { gates, ledger } = this.#context;
    await ledger.renew();
    return ledger.update(id, (record) => {
      const isNeeded = isAwake(record) && gates.isInUse(id) && !record.users.includes(ledger.me);
      return isNeeded ? { set: { users: [...record.users, ledger.me] } } : undefined;
    });
  }

  #useOf(record: SandboxRecord, runtime: Runtime, pass: Pass, request: UseRequest): Use {
    const { gates, ledger, log } = this.#context;
    const { id } = record;
    const { signal } = pass;
    const cancel = () => pass.interrupt(canceled());
    request.signal?.addEventListener("abort", cancel);
    let ending: Promise<void> | undefined;
    const end: Use["end"] = async (more) => {
      request.signal?.removeEventListener("abort", cancel);
      const revise = (now: SandboxRecord): Revision => {
        const revision = more?.(now);
        const isStillUsed = gates.passes(id).some((other) => other !== pass);
        const users = now.users.filter((user) => isStillUsed || user !== ledger.me);
        const lastUsedAt = hasEnded(now) ? now.lastUsedAt : Date.now();
        return { ...revision, set: { ...revision?.set, users, lastUsedAt } };
      };
      // The write is queued first, so a timer that finds the sandbox unused also finds the new time.
      const written = ledger.update(id, revise, record);
      pass.leave();
      // The work is done, and an error now would have its caller do it again.
      await written.catch((error) => {
        if (!hasCode(error, "not_found"))
          log.warn({ sandbox: id }, `a use of a sandbox was not recorded: ${messageOf(error)}`);
      });
    };
    return {
      record,
      runtime,
      options: { signal, traceparent: request.from.traceparent },
      interrupt: pass.interrupt,
      explain: (error) => (signal.aborted ? signal.reason : error),
      end: (more) => (ending ??= end(more)),
    };
  }
}

const isNearlyIdle = (record: SandboxRecord) => idleAt(record) - Date.now() < SAFE_MS;

/**
 * Gives `items` to a consumer who may stop, stall or never start. `end` is called when they run out or
 * fail, when the consumer stops, when the use is interrupted, and at the deadline.
 */
export function handOver<Item>(
  use: Use,
  items: AsyncIterator<Item>,
  deadline: number,
  end: () => Promise<void>,
): AsyncIterableIterator<Item> {
  const late = () =>
    use.interrupt(new GestaltError("deadline_exceeded", "it was not read in time"));
  const timer = setTimeout(late, deadline - Date.now()).unref();
  const finish = () => {
    clearTimeout(timer);
    return end();
  };
  const abandon = () => {
    void finish();
    items.return?.().catch(() => {});
  };
  if (use.options.signal.aborted) abandon();
  use.options.signal.addEventListener("abort", abandon);
  return {
    async next() {
      try {
        use.options.signal.throwIfAborted();
        const result = await items.next();
        // What was abandoned also says that it is done, and must not pass for whole.
        use.options.signal.throwIfAborted();
        if (result.done) await finish();
        return result;
      } catch (error) {
        await finish();
        throw use.explain(error);
      }
    },
    async return() {
      use.interrupt(canceled());
      await finish();
      return { done: true, value: undefined };
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
