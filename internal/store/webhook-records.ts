import type { WorkerRecord } from "../../sdk/agent/records.js";
import type { IndexedDB, ObjectStore } from "../../sdk/indexeddb/index.js";
import { SEALED } from "./sealed-fields.js";
import { deleteUnchanged, swap } from "./versioned.js";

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
    return swap(this.deliveries, id, undefined, delivery, writes);
  }

  /** False if it has changed since it was read. Without `next`, it is deleted. */
  replace(delivery: DeliveryRecord, next: DeliveryRecord | undefined): Promise<boolean> {
    const { id, isAcknowledged } = delivery;
    const ends = isAcknowledged && (!next || ENDED.includes(next.state));
    return swap(
      this.deliveries,
      id,
      delivery,
      next,
      ends ? [{ store: this.payloads.name, delete: id }] : [],
    );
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
    for (const state of ENDED) {
      const query = { index: BY_EXPIRY.name, values: [state], range: { upper: time }, limit: 1000 };
      for (;;) {
        const { records } = await this.deliveries.page(query);
        if (records.length === 0) break;
        // Another replica is at it.
        if (!(await deleteUnchanged(this.deliveries, records))) return;
      }
    }
  }
}
