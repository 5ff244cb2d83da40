import { setTimeout as sleep } from "node:timers/promises";
import { type Timestamp, timestampMs } from "@bufbuild/protobuf/wkt";
import { retry } from "../../../sdk/async/retry.js";
import { within } from "../../../sdk/async/within.js";
import { hasCode, messageOf } from "../../../sdk/errors.js";
import type {
  PluginRuntimeProvider,
  PluginRuntimeSession,
} from "../../../sdk/gen/gestalt/provider/v1/runtime_pb.js";
import type { CallOptions, Client } from "../../../sdk/rpc/index.js";
import type { Process } from "../launcher.js";
import type { HostedProgram } from "./program.js";
import type { Relay } from "./relay.js";
import type { HostedRequest } from "./runtime.js";
import { SessionRecord, type SessionRecords } from "./sessions.js";

const ENDED_STATES = ["stopped", "failed"];
const PENDING_CHECK_MS = 250;
const MAX_WAIT_MS = 20_000;
const RETRY_MS = 250;
/** A session that its runtime has not vouched for in this long is over, and so are its tokens. */
const LEASE_MS = 120_000;
/** What a runtime has, beyond the grace, to stop a session. */
const STOP_TIMEOUT_MS = 10_000;
/** Later than the supervisor's own limit, whose error says what to change. */
const DEADLINE_SLACK_MS = 1000;

export type RuntimeClient = Client<typeof PluginRuntimeProvider>;

export interface SessionPlace {
  readonly client: RuntimeClient;
  /** The runtime's. */
  readonly label: string;
  readonly sessions: SessionRecords;
  /** Undefined if the runtime can reach the daemon's sockets. */
  readonly relay: Relay | undefined;
  readonly closing: AbortSignal;
}

/** A provider's process in a session of a runtime provider. */
export class SessionProcess implements Process {
  readonly pid = undefined;
  readonly ended: Promise<string>;
  lifetime = { drainAt: Infinity, expiresAt: Infinity };
  readonly #request: HostedRequest;
  readonly #program: HostedProgram;
  readonly #place: SessionPlace;
  readonly #launchedAt = Date.now();
  readonly #over = new AbortController();
  /** Never canceled, since a session whose id was lost could not be stopped. */
  readonly #opening: Promise<PluginRuntimeSession>;
  #announceEnd: (how: string) => void = () => {};
  #record: SessionRecord | undefined;
  #askedToStop = false;
  #stopped: Promise<void> | undefined;

  constructor(request: HostedRequest, program: HostedProgram, place: SessionPlace) {
    this.#request = request;
    this.#program = program;
    this.#place = place;
    this.ended = new Promise((resolve) => {
      this.#announceEnd = resolve;
    });
    this.#opening = this.#open();
  }

  async listening(signal: AbortSignal): Promise<string> {
    try {
      return await this.#start({ signal, deadline: this.#startupDeadline });
    } catch (error) {
      const reason = `${this.#place.label} could not start it: ${messageOf(error)}`;
      this.#record?.end(reason);
      throw new Error(reason);
    }
  }

  stop(graceMs: number): Promise<void> {
    this.#askedToStop ||= graceMs > 0;
    this.#stopped ??= within(graceMs + STOP_TIMEOUT_MS, this.#close(graceMs)).then(() =>
      this.#end("was killed"),
    );
    return this.#stopped;
  }

  get #startupDeadline(): number {
    return this.#launchedAt + this.#request.limits.startupTimeoutMs + DEADLINE_SLACK_MS;
  }

  async #open(): Promise<PluginRuntimeSession> {
    const { provider, output } = this.#request;
    const { template, image, metadata } = provider.entry.execution ?? {};
    const session = await this.#place.client.startSession(
      { pluginName: provider.entry.name, template, image, metadata },
      { deadline: this.#startupDeadline },
    );
    this.#record = new SessionRecord(session.id, this.#request, (text) => output.mask(text));
    this.#place.sessions.add(this.#record);
    if (this.#over.signal.aborted) this.#record.end("it took too long to start");
    return session;
  }

  async #start(options: CallOptions): Promise<string> {
    const { client, relay } = this.#place;
    const { name, egress } = this.#request.provider.entry;
    let session = await this.#opening;
    const sessionId = session.id;
    while (session.state === "pending") {
      await sleep(PENDING_CHECK_MS, undefined, { signal: options.signal });
      session = await client.getSession({ sessionId }, options);
    }
    if (ENDED_STATES.includes(session.state)) throw new Error(causeOf(session));
    this.#note(session);
    const tokens = relay ? this.#grantTokens(relay) : {};
    const bindings = Object.entries(this.#request.variables).map(([envVar, socketPath]) => {
      const dialTarget = relay?.target ?? `unix://${socketPath}`;
      return client.bindHostService({ sessionId, envVar, relay: { dialTarget } }, options);
    });
    await Promise.all(bindings);
    const { dialTarget } = await client.startPlugin(
      {
        ...{ ...this.#program, sessionId, pluginName: name },
        env: { ...this.#program.env, ...tokens },
        allowedHosts: egress.allowedHosts && [
          ...egress.allowedHosts,
          ...(relay ? [relay.host] : []),
        ],
        defaultAction: egress.allowedHosts ? "deny" : "allow",
      },
      options,
    );
    if (!dialTarget) throw new Error("it gave no address to dial");
    if (this.#record?.hasEnded === false) this.#record.state = "running";
    this.#watch(sessionId).catch(() => {});
    return dialTarget;
  }

  /** The variables that hold them. */
  #grantTokens(relay: Relay): Record<string, string> {
    const { bindings, variables, output } = this.#request;
    this.#over.signal.throwIfAborted();
    const grants = bindings.map((binding) => ({ binding, ...relay.grant(binding) }));
    this.#over.signal.addEventListener("abort", () => {
      for (const { revoke } of grants) revoke();
    });
    output.handed.add(grants.map(({ token }) => token));
    const tokens = grants.flatMap(({ binding, token }) =>
      binding.variables.map((variable) => [`${variable}_TOKEN`, token] as const),
    );
    const [clash] = tokens.find(([variable]) => variable in variables) ?? [];
    if (clash) throw new Error(`${clash} would name both a token and a binding; rename its entry`);
    return Object.fromEntries(tokens);
  }

  /** Follows the session until it ends. A runtime that ignores `waitMs` is polled. */
  async #watch(sessionId: string): Promise<void> {
    const { client, label } = this.#place;
    const { signal } = this.#over;
    const waitMs = Math.min(this.#request.limits.healthCheckIntervalMs, MAX_WAIT_MS);
    const lease = setTimeout(() => this.#end(`was not heard of from ${label}`), LEASE_MS);
    signal.addEventListener("abort", () => clearTimeout(lease));
    if (signal.aborted) clearTimeout(lease);
    while (!signal.aborted) {
      let nextAt = performance.now() + waitMs;
      try {
        const session = await client.getSession({ sessionId, waitMs }, { signal });
        if (ENDED_STATES.includes(session.state))
          this.#end(`ended in ${label}: ${causeOf(session)}`);
        else lease.refresh();
        this.#note(session);
      } catch (error) {
        if (hasCode(error, "not_found")) this.#end(`lost its session in ${label}`);
        nextAt = performance.now() + RETRY_MS;
      }
      await sleep(Math.max(nextAt - performance.now(), 0), undefined, { signal });
    }
  }

  #note({ lifecycle, metadata }: PluginRuntimeSession): void {
    const { provider, limits } = this.#request;
    const recommended = timeOf(lifecycle?.recommendedDrainAt);
    const expiresAt = timeOf(lifecycle?.expiresAt);
    const halfway = (this.#launchedAt + expiresAt) / 2;
    const drainMs = provider.entry.execution?.pool?.drainTimeoutMs ?? limits.drainTimeoutMs;
    const inTime = Math.max(expiresAt - limits.startupTimeoutMs - drainMs, halfway);
    // A runtime whose clock is behind must not have its sessions replaced without pause.
    const earliest = this.#launchedAt + limits.healthCheckIntervalMs;
    const drainAt = Math.min(Math.max(recommended, earliest), inTime);
    this.lifetime = { expiresAt, drainAt: expiresAt > this.#launchedAt ? drainAt : earliest };
    if (!this.#record) return;
    const [recommendedDrainAt, expires] = [recommended, expiresAt].map((ms) =>
      ms === Infinity ? undefined : new Date(ms).toISOString(),
    );
    this.#record.reported = { metadata, recommendedDrainAt, expiresAt: expires };
  }

  /** A runtime that is down is told later, since the session may have outlived it. */
  async #close(graceMs: number): Promise<void> {
    const { client, closing } = this.#place;
    const session = await this.#opening.catch(() => undefined);
    if (!session) return;
    const stop = () =>
      client.stopSession(
        { sessionId: session.id, graceMs },
        { deadline: Date.now() + graceMs + STOP_TIMEOUT_MS },
      );
    await stop().catch(() => void retry(closing, stop).catch(() => {}));
  }

  #end(how: string): void {
    this.#record?.end(this.#askedToStop ? undefined : `it ${how}`);
    this.#over.abort();
    this.#announceEnd(how);
  }
}

const causeOf = ({ state, stateReason, stateMessage }: PluginRuntimeSession) =>
  [stateReason, stateMessage].filter(Boolean).join(": ") || `the session is ${state}`;

/** Infinity for a time that is unset, or that no date can hold. */
function timeOf(time: Timestamp | undefined): number {
  const ms = time ? timestampMs(time) : 0;
  return ms > 0 && !Number.isNaN(new Date(ms).getTime()) ? ms : Infinity;
}
