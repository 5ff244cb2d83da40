import { Wakeup } from "../../sdk/async/wakeup.js";
import { GestaltError, messageOf } from "../../sdk/errors.js";
import type { Outcome } from "../broker/index.js";
import type { Sealer } from "../identity/sealer.js";
import type { DeliveryRecord, WebhookRecords } from "../store/index.js";
import type { Log } from "../telemetry/index.js";
import { MAX_WAIT_MS } from "./fate.js";
import type { Runs } from "./runs.js";
import type { Targets } from "./targets.js";
import type { Payload, Webhook } from "./webhook.js";

/** Each of these two is for one webhook. */
const MAX_WAITING = 1000;
const MAX_RUNNING = 16;
const POLL_MS = 1000;
const PRUNE_EVERY_MS = 10 * 60_000;

export interface BacklogParts {
  readonly webhooks: readonly Webhook[];
  readonly records: WebhookRecords;
  readonly sealer: Sealer;
  readonly runs: Runs;
  readonly targets: Targets;
  readonly log: Log;
}

/** The deliveries that were acknowledged and have yet to run. Any replica may run any of them. */
export class Backlog {
  readonly #parts: BacklogParts;
  readonly #wakeup = new Wakeup();
  /** For each webhook, how many are being added, and the ids of those that this daemon has taken. */
  readonly #adding = new Map<Webhook, number>();
  readonly #taken: ReadonlyMap<Webhook, Set<string>>;
  #phase: "working" | "draining" | "stopped" = "working";

  constructor(parts: BacklogParts) {
    this.#parts = parts;
    this.#taken = new Map(parts.webhooks.map((webhook) => [webhook, new Set()]));
  }

  /** Resolves once it is committed, or to false if a copy of it was. */
  async add(webhook: Webhook, delivery: DeliveryRecord, payload: Payload): Promise<boolean> {
    const { records, sealer } = this.#parts;
    const ahead = this.#adding.get(webhook) ?? 0;
    this.#adding.set(webhook, ahead + 1);
    try {
      if (ahead + (await records.countWaiting(webhook.id)) >= MAX_WAITING) {
        throw new GestaltError(
          "unavailable",
          `${MAX_WAITING} deliveries to this webhook are waiting, which is the limit; send it again later`,
        );
      }
      const sealed = await sealer.seal(delivery.id, Buffer.from(JSON.stringify(payload)));
      const isNew = await records.add(delivery, sealed);
      this.#wakeup.wake();
      return isNew;
    } finally {
      this.#adding.set(webhook, (this.#adding.get(webhook) ?? 1) - 1);
    }
  }

  start(): void {
    void this.#work();
  }

  /** What has not begun stays in the database. */
  async stop(drainMs: number): Promise<void> {
    this.#phase = "draining";
    await this.#parts.runs.stop(drainMs);
    this.#phase = "stopped";
    this.#wakeup.wake();
  }

  async #work(): Promise<void> {
    const { webhooks, runs } = this.#parts;
    let supervisedAt = -Infinity;
    let prunedAt = -Infinity;
    let isFailing = false;
    while (this.#phase !== "stopped") {
      const now = performance.now();
      try {
        if (now - supervisedAt >= POLL_MS) {
          supervisedAt = now;
          await runs.supervise();
        }
        await this.#dispatch();
        if (now - prunedAt >= PRUNE_EVERY_MS) {
          prunedAt = now;
          // Not waited for, since a long one would hold up the heartbeat.
          this.#prune().catch((error) => this.#warn("cannot delete old webhook deliveries", error));
        }
        isFailing = false;
      } catch (error) {
        if (!isFailing) this.#warn("cannot read the webhooks' deliveries", error);
        isFailing = true;
      }
      await this.#wakeup.wait(webhooks.length > 0 ? POLL_MS : PRUNE_EVERY_MS);
    }
  }

  async #dispatch(): Promise<void> {
    const { records, targets } = this.#parts;
    if (this.#taken.size === 0 || !(await records.isAnyWaiting())) return;
    for (const [webhook, taken] of this.#taken) {
      if (taken.size >= MAX_RUNNING || targets.isRepeatable(webhook) === undefined) continue;
      for (const delivery of await records.due(webhook.id, Date.now(), MAX_RUNNING)) {
        if (this.#phase !== "working") return;
        if (taken.has(delivery.id) || taken.size >= MAX_RUNNING) continue;
        taken.add(delivery.id);
        this.#run(webhook, delivery)
          .finally(() => taken.delete(delivery.id))
          .then(
            () => this.#wakeup.wake(),
            (error) => this.#warn(`cannot begin a delivery to webhook ${webhook.id}`, error),
          );
      }
    }
  }

  /** The payload is read first, so that an outage of the database leaves the delivery waiting. */
  async #run(webhook: Webhook, delivery: DeliveryRecord): Promise<void> {
    const { records, sealer, runs, targets } = this.#parts;
    const stored = await records.payloads.get(delivery.id);
    if (this.#phase !== "working") return;
    await runs.run(delivery, targets.isRepeatable(webhook) === true, (signal) =>
      sealer.open(delivery.id, stored?.payload ?? "").then(
        (plain) => targets.call(webhook, JSON.parse(plain.toString()), signal),
        (error): Outcome => ({ kind: "refused", error }),
      ),
    );
  }

  /** A webhook that this config lacks may be another replica's, or come back, so it is given time. */
  async #prune(): Promise<void> {
    const { webhooks, records, runs } = this.#parts;
    await records.prune(Date.now());
    for await (const delivery of records.inState("waiting")) {
      const isKnown = webhooks.some(({ id }) => id === delivery.webhook);
      if (isKnown || Date.now() - delivery.receivedAt < MAX_WAIT_MS) continue;
      const error = new GestaltError("not_found", "the webhook is gone");
      await runs.settle(delivery, { kind: "refused", error });
    }
  }

  #warn(what: string, error: unknown): void {
    if (this.#phase === "working") this.#parts.log.warn(`${what}: ${messageOf(error)}`);
  }
}
