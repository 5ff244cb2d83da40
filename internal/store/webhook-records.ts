import type { WorkerRecord } from "../../sdk/agent/records.js";
import { isTransient, retry } from "../../sdk/async/retry.js";
import { hasCode } from "../../sdk/errors.js";
import type { IndexedDB, ObjectStore, Write } from "../../sdk/indexeddb/index.js";
import { SEALED } from "./sealed-fields.js";

const WRITE_PATIENCE_MS = 10_000;
const BY_STATE = { name: "by_state", keyPath: ["state", "webhook", "dueAt"] };
const BY_EXPIRY = { name: "by_expiry", keyPath: ["state", "keepUntil"] };
const ENDED: readonly DeliveryRecord["state"][] = ["done", "unknown"];

/** A webhook's delivery that is signed, or acknowledged, or both. Times are milliseconds since 1970. */
export interface DeliveryRecord {
  /** The same for every copy of a signed delivery. */
  readonly id: string;
  /** `<plugin>/<name>` */
  readonly webhook: string;
  readonly requestId: string;
  /** `unknown` was cut off, and is not safe to repeat. One that failed has no record. */
  readonly state: "waiting" | "running" | "done" | "unknown";
  /** New with every write. */
  readonly version: string;
  /** Its sender was answered already, so it has a payload until it ends. */
  readonly isAcknowledged: boolean;
  /** Who began its latest run, and whether the target was safe to repeat then. */
  readonly worker?: string | undefined;
  readonly isRepeatable?: boolean | undefined;
  /** How often it may have reached its target. */
  readonly runs: number;
  readonly receivedAt: number;
  readonly dueAt: number;
  /** Until when a copy of it must be recognized. */
  readonly keepUntil: number;
}

export class WebhookRecords {
  readonly deliveries: ObjectStore<DeliveryRecord>;
  /** Apart from the deliveries, which are rewritten at every step. */
  readonly payloads: ObjectStore<{ readonly id: string; readonly payload: string }>;
  /** The heartbeats of the daemons that run deliveries. */
  readonly workers: ObjectStore<WorkerRecord>;
  readonly #db: IndexedDB;

  constructor(db: IndexedDB) {
    this.#db = db;
    this.deliveries = db.objectStore("webhook_deliveries");
    this.payloads = db.objectStore(SEALED.webhookDelivery.store);
    this.workers = db.objectStore("webhook_workers");
  }

  async prepare(): Promise<void> {
    await Promise.all([
      this.#db.createObjectStore(this.deliveries.name, { indexes: [BY_STATE, BY_EXPIRY] }),
      this.#db.createObjectStore(this.payloads.name),
      this.#db.createObjectStore(this.workers.name),
    ]);
  }

  /** False if there is one with its id. */
  add(delivery: DeliveryRecord, payload?: string): Promise<boolean> {
    const { id } = delivery;
    const writes =
      payload === undefined ? [] : [{ store: this.payloads.name, put: { id, payload } }];
    return this.#swap(id, undefined, delivery, writes);
  }

  /** False if it has changed since it was read. Without `next`, it is deleted. */
  replace(delivery: DeliveryRecord, next: DeliveryRecord | undefined): Promise<boolean> {
    const { id, isAcknowledged } = delivery;
    const ends = isAcknowledged && (!next || ENDED.includes(next.state));
    return this.#swap(id, delivery, next, ends ? [{ store: this.payloads.name, delete: id }] : []);
  }

  inState(state: DeliveryRecord["state"]): AsyncGenerator<DeliveryRecord> {
    return this.deliveries.scan({ index: BY_STATE.name, values: [state] });
  }

  async isAnyWaiting(): Promise<boolean> {
    return (await this.deliveries.index(BY_STATE.name).getKey(["waiting"])) !== undefined;
  }

  countWaiting(webhook: string): Promise<number> {
    return this.deliveries.index(BY_STATE.name).count(["waiting", webhook]);
  }

  /** Those that have been due the longest. */
  async due(webhook: string, time: number, limit: number): Promise<DeliveryRecord[]> {
    const query = { index: BY_STATE.name, values: ["waiting", webhook], range: { upper: time } };
    return (await this.deliveries.page({ ...query, limit })).records;
  }

  /** Deletes the deliveries that have ended and need not be recognized after `time`. */
  async prune(time: number): Promise<void> {
    const store = this.deliveries.name;
    for (const state of ENDED) {
      const query = { index: BY_EXPIRY.name, values: [state], range: { upper: time }, limit: 1000 };
      for (;;) {
        const { records } = await this.deliveries.page(query);
        if (records.length === 0) break;
        try {
          await this.#db.batch({
            preconditions: records.map(({ id, version }) => ({ store, id, fields: { version } })),
            writes: records.map(({ id }) => ({ store, delete: id })),
          });
        } catch (error) {
          // Another replica is at it.
          if (hasCode(error, "failed_precondition")) return;
          throw error;
        }
      }
    }
  }

  /** It outlasts a restart of the database, and tells its own lost write from another's. */
  #swap(
    id: string,
    before: DeliveryRecord | undefined,
    after: DeliveryRecord | undefined,
    more: readonly Write[],
  ): Promise<boolean> {
    const store = this.deliveries.name;
    const batch = {
      preconditions: [
        before
          ? { store, id, fields: { version: before.version } }
          : { store, id, absent: true as const },
      ],
      writes: [after ? { store, put: after } : { store, delete: id }, ...more],
    };
    const deadline = Date.now() + WRITE_PATIENCE_MS;
    let tries = 0;
    const write = async () => {
      tries++;
      try {
        await this.#db.batch(batch, { deadline });
        return true;
      } catch (error) {
        if (!hasCode(error, "failed_precondition")) throw error;
        return (
          tries > 1 && (await this.deliveries.get(id, { deadline }))?.version === after?.version
        );
      }
    };
    return retry(
      new AbortController().signal,
      write,
      (error) => isTransient(error) && Date.now() < deadline,
    );
  }
}
