import type { ProviderStatus } from "../../../sdk/client/schemas/admin.js";
import type { GestaltError } from "../../../sdk/errors.js";
import type { Channel } from "../../../sdk/rpc/index.js";
import type { PreparedProvider } from "../../artifacts/types.js";
import type { Pool as PoolConfig } from "../../config/runtime.js";
import type { Greeting } from "../handshake.js";
import { labelOf, type Supervised, Waiters } from "../supervised.js";
import { Supervisor, type SupervisorOptions } from "../supervisor.js";
import { AgentRouter, TURNS_PER_INSTANCE } from "./agent-router.js";
import { byPreference, Instance, preferred } from "./instance.js";

const MAX_TICK_MS = 1000;
/** In health check intervals: how long an instance may be unhealthy, and how long one too many. */
const UNHEALTHY_INTERVALS = 3;
const SURPLUS_INTERVALS = 2;

/**
 * The instances of a hosted provider, each under a supervisor that restarts it. The pool decides how
 * many there are, and replaces one that is still up only once its replacement is ready.
 */
export class Pool implements Supervised {
  readonly provider: PreparedProvider;
  readonly label: string;
  readonly firstStart: Promise<GestaltError | undefined>;
  greeting: Greeting | undefined;
  readonly #options: SupervisorOptions;
  readonly #config: PoolConfig;
  readonly #router: AgentRouter | undefined;
  readonly #channel: Channel;
  readonly #waiters = new Waiters();
  readonly #unhealthySince = new WeakMap<Instance, number>();
  readonly #retireBy = new WeakMap<Instance, number>();
  readonly #leaving = new Set<Promise<void>>();
  /** Oldest first, and never empty. */
  #instances: Instance[];
  #pastRestarts = 0;
  #surplusSince = Infinity;
  #timer: NodeJS.Timeout | undefined;
  #stopping = false;

  constructor(options: SupervisorOptions) {
    const { provider, limits } = options;
    const { entry } = provider;
    this.provider = provider;
    this.label = labelOf(entry);
    this.#options = options;
    this.#config = entry.execution?.pool ?? {
      ...limits,
      ...{ minReadyInstances: 1, maxReadyInstances: 1, restartPolicy: "always" },
    };
    const shared = entry.indexeddb !== undefined;
    this.#router =
      entry.kind === "agent" ? new AgentRouter(() => this.#instances, shared) : undefined;
    this.#channel = this.#router ?? {
      unary: (...call) => preferred(this.#instances).unary(...call),
      stream: (...call) => preferred(this.#instances).stream(...call),
      close() {},
    };
    const length = this.#config.minReadyInstances;
    this.#instances = Array.from({ length }, () => this.#newInstance(options.restarts));
    this.firstStart = Promise.all(this.#instances.map((one) => one.supervisor.firstStart)).then(
      (errors) => errors.find(Boolean),
    );
  }

  get connection(): Channel | undefined {
    return this.#instances.some(({ isUp }) => isUp) ? this.#channel : undefined;
  }

  get trouble(): string | undefined {
    const { trouble, gaveUp } = this.#best;
    const isFinal = gaveUp && this.#config.restartPolicy === "never";
    return isFinal ? `${trouble}; its restartPolicy is never` : trouble;
  }

  start(): void {
    if (this.#stopping) return;
    for (const { supervisor } of this.#instances) supervisor.start();
    const tickMs = Math.min(this.#config.healthCheckIntervalMs, MAX_TICK_MS);
    this.#timer = setInterval(() => this.#tick(), tickMs);
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    clearInterval(this.#timer);
    this.#waiters.resumeAll();
    await Promise.all([...this.#instances.map((one) => one.supervisor.stop()), ...this.#leaving]);
  }

  whenUp(timeoutMs: number): Promise<void> {
    const mayComeUp = !this.#stopping && this.#instances.some((one) => !one.supervisor.gaveUp);
    return mayComeUp && !this.connection ? this.#waiters.wait(timeoutMs) : Promise.resolve();
  }

  status(): ProviderStatus {
    const restarts = sum(this.#instances.map(({ supervisor }) => supervisor.status().restarts));
    return {
      ...this.#best.status(),
      reason: this.trouble,
      restarts: this.#pastRestarts + restarts,
    };
  }

  /** The supervisor that speaks for the pool. */
  get #best(): Supervisor {
    const trying = this.#instances.filter(({ supervisor }) => !supervisor.gaveUp);
    const [best] = [...byPreference(this.#instances), ...trying, ...this.#instances];
    if (best) return best.supervisor;
    throw new Error(`${this.label} has no instance`);
  }

  #newInstance(restarts: SupervisorOptions["restarts"]): Instance {
    const supervisor: Supervisor = new Supervisor({
      ...this.#options,
      restarts: this.#config.restartPolicy === "never" ? "never" : restarts,
      onUp: () => {
        this.greeting = supervisor.greeting;
        this.#waiters.resumeAll();
      },
    });
    return new Instance(supervisor);
  }

  /** One that gave up keeps its place, which is how `restartPolicy: never` leaves it empty. */
  #tick(): void {
    const now = Date.now();
    for (const instance of this.#instances) {
      void this.#router?.checkTurns(instance);
      if (instance.standing === "retiring") continue;
      instance.standing = this.#isWorn(instance, now) ? "worn" : "fit";
    }
    const { minReadyInstances, maxReadyInstances } = this.#config;
    const turns = sum(this.#instances.map(({ isUp, turns }) => (isUp ? turns.size : 0)));
    const needed = Math.ceil(turns / TURNS_PER_INSTANCE);
    const wanted = Math.min(Math.max(needed, minReadyInstances), maxReadyInstances);
    const fit = this.#instances.filter(({ standing }) => standing === "fit");
    const worn = this.#instances.filter(({ standing }) => standing === "worn");

    for (let count = fit.length; count < wanted; count++) {
      const instance = this.#newInstance("always");
      this.#instances.push(instance);
      instance.supervisor.start();
    }
    const spare = fit.filter(({ isUp }) => isUp).length + worn.length - wanted;
    for (const instance of worn.slice(0, Math.max(spare, 0))) this.#retire(instance, now);
    this.#shrink(fit, fit.length - wanted, now);
    for (const instance of this.#instances) {
      const isDone = instance.load === 0 || !instance.isUp;
      const deadline = this.#retireBy.get(instance);
      if (deadline !== undefined && (isDone || now >= deadline)) this.#remove(instance);
    }
  }

  #isWorn(instance: Instance, now: number): boolean {
    const { trouble, process } = instance.supervisor;
    const since =
      instance.isUp && trouble ? (this.#unhealthySince.get(instance) ?? now) : undefined;
    if (since === undefined) this.#unhealthySince.delete(instance);
    else this.#unhealthySince.set(instance, since);
    const { healthCheckIntervalMs, restartPolicy } = this.#config;
    const isSick = now - (since ?? now) >= UNHEALTHY_INTERVALS * healthCheckIntervalMs;
    const isDue = now >= (process?.lifetime?.drainAt ?? Infinity);
    return instance.isUp && (isDue || (isSick && restartPolicy === "always"));
  }

  #shrink(fit: readonly Instance[], surplus: number, now: number): void {
    this.#surplusSince = surplus > 0 ? Math.min(this.#surplusSince, now) : Infinity;
    if (now - this.#surplusSince < SURPLUS_INTERVALS * this.#config.healthCheckIntervalMs) return;
    const down = fit.filter(({ isUp }) => !isUp);
    const idle = byPreference(fit).filter((one) => one.turns.size === 0 && !one.holdsSessions);
    for (const one of [...down, ...idle.reverse()].slice(0, surplus)) this.#retire(one, now);
  }

  /** It must also have time to hand over its turns before its session expires. */
  #retire(instance: Instance, now: number): void {
    const expiresAt = instance.supervisor.process?.lifetime?.expiresAt ?? Infinity;
    const latest = Math.max(expiresAt - this.#options.limits.drainTimeoutMs, now);
    instance.standing = "retiring";
    this.#retireBy.set(instance, Math.min(now + this.#config.drainTimeoutMs, latest));
  }

  #remove(instance: Instance): void {
    this.#instances = this.#instances.filter((one) => one !== instance);
    this.#pastRestarts += instance.supervisor.status().restarts;
    const leaving = instance.supervisor.stop().finally(() => this.#leaving.delete(leaving));
    this.#leaving.add(leaving);
  }
}

const sum = (numbers: readonly number[]) => numbers.reduce((total, one) => total + one, 0);
