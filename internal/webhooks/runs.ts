import { randomUUID } from "node:crypto";
import { setMaxListeners } from "node:events";
import { Lease } from "../../sdk/agent/lease.js";
import { within } from "../../sdk/async/within.js";
import { GestaltError, messageOf, toGestaltError } from "../../sdk/errors.js";
import type { Outcome } from "../broker/index.js";
import type { DeliveryRecord, WebhookRecords } from "../store/index.js";
import type { Telemetry } from "../telemetry/index.js";
import { fateOf } from "./fate.js";
import { sourceOf } from "./webhook.js";

/** For the runs that stopping has cut off to be recorded as such. */
const LAST_WRITES_MS = 2000;
/** With no run to ask about, a survey only deletes the heartbeats of daemons that are gone. */
const IDLE_SURVEY_MS = 10 * 60_000;
const CRASHED: Outcome = {
  kind: "cut_off",
  error: new GestaltError("unavailable", "the daemon that ran it stopped"),
};

/** Records each run of a delivery before it begins and once it has ended, so none is repeated unnoticed. */
export class Runs {
  readonly #records: WebhookRecords;
  readonly #telemetry: Pick<Telemetry, "log" | "audit">;
  readonly #lease: Lease;
  /** By the version of the record that says so. */
  readonly #open = new Map<string, Promise<unknown>>();
  readonly #cutOff = new AbortController();
  #surveyedAt = -Infinity;

  constructor(records: WebhookRecords, telemetry: Pick<Telemetry, "log" | "audit">) {
    this.#records = records;
    this.#telemetry = telemetry;
    this.#lease = new Lease(records);
    setMaxListeners(0, this.#cutOff.signal);
  }

  /**
   * Runs a delivery that is stored as waiting, or one that was not acknowledged and is not yet
   * stored. Undefined if another has taken it.
   */
  run(
    delivery: DeliveryRecord,
    isRepeatable: boolean,
    call: (signal: AbortSignal) => Promise<Outcome>,
  ): Promise<Outcome | undefined> {
    const version = randomUUID();
    const { worker } = this.#lease;
    const running = { ...delivery, state: "running" as const, version, worker, isRepeatable };
    const work = async () => {
      await this.#lease.renew();
      const isOurs = await (delivery.isAcknowledged
        ? this.#records.replace(delivery, running)
        : this.#records.add(running));
      if (!isOurs) return undefined;
      const outcome = await call(this.#cutOff.signal);
      await this.settle(running, outcome).catch((error) => {
        const message = `cannot record how a delivery to webhook ${delivery.webhook} ended`;
        this.#telemetry.log.warn(
          { request_id: delivery.requestId },
          `${message}: ${messageOf(error)}`,
        );
      });
      return outcome;
    };
    const ended = work().finally(() => this.#open.delete(version));
    this.#open.set(version, ended);
    return ended;
  }

  /** Gives the open runs `drainMs` to end, and then cancels them. */
  async stop(drainMs: number): Promise<void> {
    await within(drainMs, this.#ended());
    if (this.#open.size > 0) this.#cutOff.abort();
    await within(LAST_WRITES_MS, this.#ended());
  }

  /** Shows that this daemon's runs go on, and settles those that nobody is at any more. */
  async supervise(): Promise<void> {
    if (this.#open.size > 0) await this.#lease.renew();
    const others: DeliveryRecord[] = [];
    for await (const delivery of this.#records.inState("running"))
      if (!this.#open.has(delivery.version)) others.push(delivery);
    if (others.length === 0 && performance.now() - this.#surveyedAt < IDLE_SURVEY_MS) return;
    this.#surveyedAt = performance.now();
    // Read second, since a worker has a heartbeat before it has a run.
    const living = await this.#lease.survey();
    for (const delivery of others)
      if (!living.has(delivery.worker ?? "")) await this.settle(delivery, CRASHED);
  }

  /** It does nothing if another has settled the delivery first. */
  async settle(delivery: DeliveryRecord, outcome: Outcome): Promise<void> {
    const now = Date.now();
    const fate = fateOf(delivery, outcome, now);
    const { state } = fate;
    const isKept = state === "waiting" || delivery.keepUntil > now;
    const next =
      state !== "failed" && isKept
        ? { ...delivery, ...fate, state, version: randomUUID() }
        : undefined;
    if (!(await this.#records.replace(delivery, next))) return;
    if (state === "unknown" || (state === "failed" && delivery.isAcknowledged))
      this.#report(delivery, state, outcome);
  }

  #ended(): Promise<unknown> {
    return Promise.allSettled(this.#open.values());
  }

  /** A message may quote the input, so only its code is told. */
  #report(delivery: DeliveryRecord, state: "unknown" | "failed", outcome: Outcome): void {
    const { id, webhook, requestId } = delivery;
    const [provider = ""] = webhook.split("/");
    const cause =
      outcome.kind === "answered"
        ? `status ${outcome.result.status}`
        : toGestaltError(outcome.error).code;
    const what = state === "unknown" ? "was cut off, and its outcome is unknown" : "failed";
    this.#telemetry.log.error(
      { request_id: requestId, provider, delivery: id, cause },
      `a delivery to webhook ${webhook} ${what}; it is not tried again`,
    );
    this.#telemetry.audit(
      { requestId, source: sourceOf(webhook), depth: 0 },
      {
        provider,
        operation: "webhook.deliver",
        allowed: true,
        error: state === "unknown" ? "outcome_unknown" : cause,
      },
    );
  }
}
