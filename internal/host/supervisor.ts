import { setTimeout as sleep } from "node:timers/promises";
import { Wakeup } from "../../sdk/async/wakeup.js";
import { within } from "../../sdk/async/within.js";
import type { OutputLine, ProviderStatus } from "../../sdk/client/schemas/admin.js";
import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import { type Channel, createChannel } from "../../sdk/rpc/index.js";
import type { PreparedProvider } from "../artifacts/types.js";
import type { Limits } from "../config/types.js";
import type { Telemetry } from "../telemetry/index.js";
import { beginBackgroundWork, checkHealth, type Greeting, handshake } from "./handshake.js";
import type { LaunchRequest, Process } from "./launcher.js";
import type { ProviderOutput } from "./provider-output.js";
import { labelOf, type Supervised, Waiters } from "./supervised.js";

const OUTPUT_LINES = 20;
const FIRST_BACK_OFF_MS = 100;
const MAX_BACK_OFF_MS = 30_000;
/** For a provider that cannot start because what it needs is away, such as its database. */
const MAX_WAITING_BACK_OFF_MS = 2000;
/** How soon a provider that is unwell, or suspected to be, is checked again. */
const RECHECK_MS = 500;
/** A provider that served this long restarts without delay. */
const STABLE_MS = 3000;
const MISSED_CHECKS = 3;
const EXIT_NOTICE_MS = 500;
const STARTING = "it is starting";

export interface SupervisorOptions {
  readonly provider: PreparedProvider;
  readonly limits: Pick<Limits, "startupTimeoutMs" | "healthCheckIntervalMs" | "drainTimeoutMs">;
  readonly telemetry: Telemetry;
  readonly output: ProviderOutput;
  /** `once-started` gives up if the first start fails, since the daemon then reports that itself. */
  readonly restarts: "always" | "once-started" | "never";
  /** Resolves when there is somewhere to launch it. */
  readonly launchable?: (signal: AbortSignal) => Promise<unknown>;
  readonly launch: (onOutput: LaunchRequest["onOutput"]) => Process;
  /** Resolves when the providers that this one uses have had their first start. */
  readonly dependencies: () => Promise<unknown>;
  /** Resolves when the daemon is ready. */
  readonly daemonReady: Promise<void>;
  readonly onUp?: () => void;
}

/** One life of a provider's process. */
interface Life {
  /** Why it ended. */
  readonly cause: string;
  readonly servedMs: number | undefined;
  /** It ran, and refused to start for want of something that may come back. */
  readonly isWaiting: boolean;
}

/** Keeps one provider running: starts it, watches its health, and restarts it with back-off. */
export class Supervisor implements Supervised {
  readonly provider: PreparedProvider;
  readonly label: string;
  readonly firstStart: Promise<GestaltError | undefined>;
  connection: Channel | undefined;
  greeting: Greeting | undefined;
  trouble: string | undefined = STARTING;
  /** It has failed, and will not be launched again. */
  gaveUp = false;
  readonly #options: SupervisorOptions;
  readonly #stopping = new AbortController();
  readonly #waiters = new Waiters();
  readonly #suspicion = new Wakeup();
  #settleFirstStart: (error: GestaltError | undefined) => void = () => {};
  /** Of the current process alone, for the error that says why it ended. */
  #output: string[] = [];
  #launches = 0;
  #readyAt: string | undefined;
  #lastFailure: ProviderStatus["lastFailure"];
  #process: Process | undefined;
  #loop: Promise<void> | undefined;

  constructor(options: SupervisorOptions) {
    this.#options = options;
    this.provider = options.provider;
    this.label = labelOf(options.provider.entry);
    this.firstStart = new Promise((resolve) => {
      this.#settleFirstStart = resolve;
    });
  }

  get process(): Process | undefined {
    return this.#process;
  }

  start(): void {
    this.#loop = this.#supervise();
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#waiters.resumeAll();
    await this.#process?.stop(this.connection ? this.#options.limits.drainTimeoutMs : 0);
    await this.#loop;
    this.trouble = "the daemon is shutting down";
    this.#settleFirstStart(new GestaltError("canceled", `${this.label} was stopped`));
  }

  whenUp(timeoutMs: number): Promise<void> {
    if (this.connection || this.#stopping.signal.aborted) return Promise.resolve();
    return this.#waiters.wait(timeoutMs);
  }

  suspect(): void {
    this.#suspicion.wake();
  }

  status(): ProviderStatus {
    const { entry, version } = this.provider;
    return {
      kind: entry.kind,
      name: entry.name,
      version,
      state: this.#state,
      reason: this.trouble,
      pid: this.#process?.pid,
      restarts: Math.max(this.#launches - 1, 0),
      readyAt: this.connection && this.#readyAt,
      lastFailure: this.#lastFailure,
      recentLogs: this.#options.output.recent.lines(),
    };
  }

  get #state(): ProviderStatus["state"] {
    if (this.#stopping.signal.aborted || this.gaveUp) return "stopped";
    if (this.connection) return this.trouble ? "unhealthy" : "ready";
    return this.trouble === STARTING ? "starting" : "restarting";
  }

  async #supervise(): Promise<void> {
    const { telemetry, output, restarts } = this.#options;
    const { signal } = this.#stopping;
    for (let failures = 0, first = true; !signal.aborted; failures++, first = false) {
      const { cause, servedMs, isWaiting } = await this.#runOnce();
      if (signal.aborted) return;
      const how = output.mask(
        `${servedMs === undefined ? "failed to start" : "stopped"}: ${cause}`,
      );
      const lines = output.isWithheld && servedMs !== undefined ? [] : this.#output;
      const lastOutput = lines.length > 0 ? `; its last output:\n${lines.join("\n")}` : "";
      const error = new GestaltError("unavailable", `${this.label} ${how}${lastOutput}`);
      const neverStarted = first && servedMs === undefined;
      this.trouble = `it ${how}`;
      this.#lastFailure = { time: new Date().toISOString(), reason: this.trouble };
      this.gaveUp = restarts === "never" || (restarts === "once-started" && neverStarted);
      this.#settleFirstStart(error);
      if (restarts === "never") telemetry.log.error(output.fields, error.message);
      if (this.gaveUp) return;
      if ((servedMs ?? 0) >= STABLE_MS) failures = 0;
      const longestMs = isWaiting ? MAX_WAITING_BACK_OFF_MS : MAX_BACK_OFF_MS;
      const delayMs = Math.min(FIRST_BACK_OFF_MS * 2 ** failures, longestMs);
      // A long wait must not earn the next failure a long delay.
      if (isWaiting && delayMs === longestMs) failures--;
      telemetry.log.error({ ...output.fields, restart_in_ms: delayMs }, error.message);
      await sleep(delayMs, undefined, { signal }).catch(() => {});
    }
  }

  async #runOnce(): Promise<Life> {
    const over = new AbortController();
    let channel: Channel | undefined;
    let upAt: number | undefined;
    let cause: string;
    let isWaiting = false;
    this.#output = [];
    try {
      if (this.#options.launchable) await this.#options.launchable(this.#stopping.signal);
      this.#stopping.signal.throwIfAborted();
      this.#launches++;
      const process = this.#options.launch((stream, line) => this.#onOutput(stream, line));
      this.#process = process;
      const serve = async () => {
        channel = await this.#connect(process, over.signal);
        await this.#greet(channel, process, over.signal);
        upAt = performance.now();
        return this.#watch(channel, over.signal);
      };
      cause = await Promise.race([process.ended.then((how) => `it ${how}`), serve()]);
    } catch (error) {
      ({ cause, isWaiting } = await this.#explain(error));
    }
    over.abort();
    this.connection = undefined;
    this.trouble ??= "it has just stopped";
    channel?.close();
    await this.#process?.stop(0);
    this.#process = undefined;
    return {
      cause,
      isWaiting,
      servedMs: upAt === undefined ? undefined : performance.now() - upAt,
    };
  }

  async #connect(process: Process, signal: AbortSignal): Promise<Channel> {
    const { startupTimeoutMs } = this.#options.limits;
    const target = await within(startupTimeoutMs, process.listening(signal));
    if (target) return createChannel(target);
    throw new Error(`it did not listen on its socket within ${this.#startupLimit}`);
  }

  get #startupLimit(): string {
    const section = this.provider.entry.execution?.pool
      ? "execution.runtime.pool"
      : "server.limits";
    return `${this.#options.limits.startupTimeoutMs / 1000}s (${section}.startupTimeout)`;
  }

  async #greet(channel: Channel, { pid }: Process, signal: AbortSignal): Promise<void> {
    const { limits, telemetry, output, dependencies } = this.#options;
    await dependencies();
    const deadline = Date.now() + limits.startupTimeoutMs;
    const greeting = await handshake(this.provider.entry, channel, { signal, deadline });
    signal.throwIfAborted();
    for (const warning of greeting.warnings)
      telemetry.log.warn(output.fields, telemetry.mask(warning));
    telemetry.log[this.greeting ? "info" : "debug"](
      { ...output.fields, pid },
      `${this.label} is up`,
    );
    this.greeting = greeting;
    this.connection = channel;
    this.#readyAt = new Date().toISOString();
    this.trouble = undefined;
    this.#options.onUp?.();
    this.#settleFirstStart(undefined);
    this.#waiters.resumeAll();
  }

  /** Resolves to a cause when the provider stops answering. Saying that it is unwell is an answer. */
  async #watch(channel: Channel, signal: AbortSignal): Promise<string> {
    const { limits, telemetry, output, daemonReady } = this.#options;
    if (this.provider.entry.kind !== "plugin") {
      await daemonReady;
      await beginBackgroundWork(channel, {
        signal,
        deadline: Date.now() + limits.startupTimeoutMs,
      });
    }
    for (let missed = 0; missed < MISSED_CHECKS || this.#stopping.signal.aborted; ) {
      await this.#nextCheck(missed > 0, signal);
      const deadline = Date.now() + Math.max(limits.healthCheckIntervalMs, 1000);
      try {
        const complaint = await checkHealth(channel, { signal, deadline });
        const trouble = complaint && output.mask(`it is not healthy: ${complaint}`);
        if (trouble && !this.trouble)
          telemetry.log.warn(output.fields, `${this.label}: ${trouble}`);
        if (!trouble && this.trouble)
          telemetry.log.info(output.fields, `${this.label} is healthy again`);
        this.trouble = trouble;
        missed = 0;
      } catch (error) {
        missed = hasCode(error, "deadline_exceeded", "unavailable") ? missed + 1 : 0;
      }
    }
    return `it did not answer ${MISSED_CHECKS} health checks in a row`;
  }

  /** Missed checks keep their pace, since their number decides on a restart. */
  async #nextCheck(hasMissed: boolean, signal: AbortSignal): Promise<void> {
    const intervalMs = this.#options.limits.healthCheckIntervalMs;
    const leastMs = hasMissed ? intervalMs : Math.min(intervalMs, RECHECK_MS);
    await sleep(leastMs, undefined, { signal });
    if (this.trouble || leastMs === intervalMs) return;
    const wake = () => this.#suspicion.wake();
    signal.addEventListener("abort", wake);
    await this.#suspicion.wait(intervalMs - leastMs);
    signal.removeEventListener("abort", wake);
    signal.throwIfAborted();
  }

  /** A broken connection is usually the first sign of an exit, and the exit says more. */
  async #explain(error: unknown): Promise<Omit<Life, "servedMs">> {
    if (hasCode(error, "deadline_exceeded")) {
      const cause = `it did not answer the handshake within ${this.#startupLimit}`;
      return { cause, isWaiting: false };
    }
    const isUnavailable = hasCode(error, "unavailable");
    const ended = this.#process?.ended;
    const how = ended && (await within(isUnavailable ? EXIT_NOTICE_MS : 0, ended));
    if (how) return { cause: `it ${how}`, isWaiting: false };
    const { kind, execution } = this.provider.entry;
    // Storage that has served before can only be missing its database, whatever code it gives.
    const lacksSomething = isUnavailable || kind === "indexeddb";
    // Launching a hosted provider may cost money, so it backs off in full.
    const isWaiting = lacksSomething && ended !== undefined && !execution;
    return { cause: messageOf(error), isWaiting };
  }

  #onOutput(stream: OutputLine["stream"], text: string): void {
    const line = this.#options.output.record(stream, text);
    if (this.#output.push(line) > OUTPUT_LINES) this.#output.shift();
  }
}
