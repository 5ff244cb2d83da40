import { setTimeout as sleep } from "node:timers/promises";
import { within } from "../../sdk/async/within.js";
import type { ProviderStatus } from "../../sdk/client/schemas/admin.js";
import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import { type Channel, createChannel } from "../../sdk/rpc/index.js";
import type { PreparedProvider } from "../artifacts/types.js";
import type { Limits } from "../config/types.js";
import type { Telemetry } from "../telemetry/index.js";
import { HandedSecrets } from "./handed-secrets.js";
import { beginBackgroundWork, checkHealth, type Greeting, handshake } from "./handshake.js";
import type { LaunchRequest, Process } from "./launcher.js";
import { RecentOutput } from "./recent-output.js";

const OUTPUT_LINES = 20;
const FIRST_BACK_OFF_MS = 100;
const MAX_BACK_OFF_MS = 30_000;
/** A provider that served this long restarts without delay. */
const STABLE_MS = 3000;
const MISSED_CHECKS = 3;
const EXIT_NOTICE_MS = 500;
const STARTING = "it is starting";

export interface SupervisorOptions {
  readonly provider: PreparedProvider;
  readonly limits: Limits;
  readonly telemetry: Telemetry;
  readonly launch: (onOutput: LaunchRequest["onOutput"]) => Process;
  /** Resolves when the providers that this one uses have had their first start. */
  readonly dependencies: () => Promise<unknown>;
  /** Resolves when the daemon is ready. */
  readonly daemonReady: Promise<void>;
}

/** Keeps one provider running: starts it, watches its health, and restarts it with back-off. */
export class Supervisor {
  readonly provider: PreparedProvider;
  /** Such as `plugin "notes"` or `agent provider "simple"`. */
  readonly label: string;
  /** Resolves after the first try at starting, to its error if it failed. */
  readonly firstStart: Promise<GestaltError | undefined>;
  /** Undefined while the provider is down. */
  connection: Channel | undefined;
  /** From the latest handshake. It outlasts a crash. */
  greeting: Greeting | undefined;
  /** Why the provider cannot serve, while it cannot. */
  trouble: string | undefined = STARTING;
  readonly handed = new HandedSecrets();
  readonly #options: SupervisorOptions;
  readonly #stopping = new AbortController();
  readonly #waiting = new Set<() => void>();
  #settleFirstStart: (error: GestaltError | undefined) => void = () => {};
  readonly #recent = new RecentOutput();
  /** Of the current process alone, for the error that says why it ended. */
  #output: string[] = [];
  #launches = 0;
  #readyAt: string | undefined;
  #process: Process | undefined;
  #loop: Promise<void> | undefined;

  constructor(options: SupervisorOptions) {
    const { kind, name } = options.provider.entry;
    this.#options = options;
    this.provider = options.provider;
    this.label = `${kind === "plugin" ? kind : `${kind} provider`} "${name}"`;
    this.firstStart = new Promise((resolve) => {
      this.#settleFirstStart = resolve;
    });
  }

  start(): void {
    this.#loop = this.#supervise();
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    for (const resume of this.#waiting) resume();
    await this.#process?.stop(this.connection ? this.#options.limits.drainTimeoutMs : 0);
    await this.#loop;
    this.trouble = "the daemon is shutting down";
    this.#settleFirstStart(new GestaltError("canceled", `${this.label} was stopped`));
  }

  /** Resolves when the provider is up, or `timeoutMs` later. */
  whenUp(timeoutMs: number): Promise<void> {
    if (this.connection || this.#stopping.signal.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const resume = () => {
        clearTimeout(timer);
        this.#waiting.delete(resume);
        resolve();
      };
      const timer = setTimeout(resume, timeoutMs);
      this.#waiting.add(resume);
    });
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
      recentLogs: this.#recent.lines(),
    };
  }

  get #state(): ProviderStatus["state"] {
    if (this.#stopping.signal.aborted) return "stopped";
    if (this.connection) return this.trouble ? "unhealthy" : "ready";
    return this.trouble === STARTING ? "starting" : "restarting";
  }

  async #supervise(): Promise<void> {
    const { log, mask } = this.#options.telemetry;
    const { signal } = this.#stopping;
    for (let failures = 0, first = true; !signal.aborted; failures++, first = false) {
      const { cause, servedMs } = await this.#runOnce();
      if (signal.aborted) return;
      this.trouble = mask(`${servedMs === undefined ? "failed to start" : "stopped"}: ${cause}`);
      const output =
        this.#output.length > 0 ? `; its last output:\n${this.#output.join("\n")}` : "";
      const error = new GestaltError("unavailable", `${this.label} ${this.trouble}${output}`);
      this.trouble = `it ${this.trouble}`;
      this.#settleFirstStart(error);
      // The daemon cannot start without this provider, and reports the error itself.
      if (first && servedMs === undefined && this.provider.entry.kind !== "plugin") return;
      if ((servedMs ?? 0) >= STABLE_MS) failures = 0;
      const delayMs = Math.min(FIRST_BACK_OFF_MS * 2 ** failures, MAX_BACK_OFF_MS);
      log.error({ ...this.#fields, restart_in_ms: delayMs }, error.message);
      await sleep(delayMs, undefined, { signal }).catch(() => {});
    }
  }

  get #fields() {
    return { provider: this.provider.entry.name, kind: this.provider.entry.kind };
  }

  /** One life of the process, and why it ended. */
  async #runOnce(): Promise<{ cause: string; servedMs: number | undefined }> {
    const over = new AbortController();
    let channel: Channel | undefined;
    let upAt: number | undefined;
    let cause: string;
    this.#output = [];
    this.#launches++;
    try {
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
      cause = await this.#explain(error);
    }
    over.abort();
    this.connection = undefined;
    this.trouble ??= "it has just stopped";
    channel?.close();
    await this.#process?.stop(0);
    this.#process = undefined;
    return { cause, servedMs: upAt === undefined ? undefined : performance.now() - upAt };
  }

  async #connect(process: Process, signal: AbortSignal): Promise<Channel> {
    const { startupTimeoutMs } = this.#options.limits;
    const target = await within(startupTimeoutMs, process.listening(signal));
    if (target) return createChannel(target);
    throw new Error(
      `it did not listen on its socket within ${startupTimeoutMs / 1000}s (server.limits.startupTimeout)`,
    );
  }

  async #greet(channel: Channel, { pid }: Process, signal: AbortSignal): Promise<void> {
    const { limits, telemetry, dependencies } = this.#options;
    await dependencies();
    const deadline = Date.now() + limits.startupTimeoutMs;
    const greeting = await handshake(this.provider.entry, channel, { signal, deadline });
    signal.throwIfAborted();
    for (const warning of greeting.warnings)
      telemetry.log.warn(this.#fields, telemetry.mask(warning));
    telemetry.log[this.greeting ? "info" : "debug"](
      { ...this.#fields, pid },
      `${this.label} is up`,
    );
    this.greeting = greeting;
    this.connection = channel;
    this.#readyAt = new Date().toISOString();
    this.trouble = undefined;
    this.#settleFirstStart(undefined);
    for (const resume of this.#waiting) resume();
  }

  /** Resolves to a cause when the provider stops answering. Saying that it is unwell is an answer. */
  async #watch(channel: Channel, signal: AbortSignal): Promise<string> {
    const { limits, telemetry, daemonReady } = this.#options;
    if (this.provider.entry.kind !== "plugin") {
      await daemonReady;
      await beginBackgroundWork(channel, {
        signal,
        deadline: Date.now() + limits.startupTimeoutMs,
      });
    }
    for (let missed = 0; missed < MISSED_CHECKS || this.#stopping.signal.aborted; ) {
      await sleep(limits.healthCheckIntervalMs, undefined, { signal });
      const deadline = Date.now() + Math.max(limits.healthCheckIntervalMs, 1000);
      try {
        const complaint = await checkHealth(channel, { signal, deadline });
        const trouble =
          complaint && telemetry.mask(this.handed.mask(`it is not healthy: ${complaint}`));
        if (trouble && !this.trouble) telemetry.log.warn(this.#fields, `${this.label}: ${trouble}`);
        this.trouble = trouble;
        missed = 0;
      } catch (error) {
        missed = hasCode(error, "deadline_exceeded", "unavailable") ? missed + 1 : 0;
      }
    }
    return `it did not answer ${MISSED_CHECKS} health checks in a row`;
  }

  /** A broken connection is usually the first sign of an exit, and the exit says more. */
  async #explain(error: unknown): Promise<string> {
    if (hasCode(error, "deadline_exceeded")) {
      return `it did not answer the handshake within ${this.#options.limits.startupTimeoutMs / 1000}s (server.limits.startupTimeout)`;
    }
    const ended = this.#process?.ended;
    const how = ended && (await within(hasCode(error, "unavailable") ? EXIT_NOTICE_MS : 0, ended));
    return how ? `it ${how}` : messageOf(error);
  }

  #onOutput(stream: "stdout" | "stderr", text: string): void {
    const { log, mask } = this.#options.telemetry;
    const line = mask(this.handed.mask(text));
    if (this.#output.push(line) > OUTPUT_LINES) this.#output.shift();
    this.#recent.add(stream, line);
    log.info({ ...this.#fields, stream }, line);
  }
}
