import { Lease } from "../../sdk/agent/lease.js";
import { KeyedQueue } from "../../sdk/async/keyed-queue.js";
import { retry } from "../../sdk/async/retry.js";
import { GestaltError } from "../../sdk/errors.js";
import type { Alongside, SandboxRecord, SandboxRecords } from "../store/index.js";
import { absent } from "./errors.js";

const CONTENTION_PATIENCE_MS = 10_000;

export interface Revision extends Alongside {
  readonly set?: Partial<SandboxRecord>;
}

/** Undefined leaves the record as it is. It is asked again if another writer came first. */
type Revise = (record: SandboxRecord) => Revision | undefined | Promise<Revision | undefined>;

const CONTENDED = new GestaltError("unavailable", "other daemons keep changing this; try again");

/** This daemon's writes to sandboxes' records, and its standing among the daemons that share them. */
export class Ledger {
  /** Told of each record that is written. */
  onWrite: (record: SandboxRecord) => void = () => {};
  readonly #records: SandboxRecords;
  readonly #lease: Lease;
  readonly #queue = new KeyedQueue();
  readonly #writing = new Set<Promise<unknown>>();
  #hasLease = false;

  constructor(records: SandboxRecords) {
    this.#records = records;
    this.#lease = new Lease(records);
  }

  /** This daemon, as records name it. Call `renew` before it is written into one. */
  get me(): string {
    return this.#lease.worker;
  }

  renew(): Promise<void> {
    this.#hasLease = true;
    return this.#lease.renew();
  }

  /** Those of `workers` that are other daemons, and live. */
  async othersAmong(workers: readonly (string | undefined)[]): Promise<string[]> {
    const others = workers.flatMap((one) => (one === undefined || one === this.me ? [] : [one]));
    if (others.length === 0) return [];
    const living = await this.#queue.run("survey", () => this.#lease.survey());
    return others.filter((one) => living.has(one));
  }

  async read(id: string): Promise<SandboxRecord> {
    const record = await this.#records.get(id);
    if (record) return record;
    throw absent("sandbox", id);
  }

  /** `likely` saves a read. Only a write shows that it was right, so any other verdict is checked. */
  update(id: string, revise: Revise, likely?: SandboxRecord): Promise<SandboxRecord> {
    const apply = async (record: SandboxRecord, revision: Revision) =>
      this.commit(record, { ...record, ...revision.set }, revision);
    let guess = likely;
    return this.untilWritten(id, async () => {
      const guessed = guess;
      guess = undefined;
      const early = guessed && (await revise(guessed));
      const written = early && (await apply(guessed, early));
      if (written) return written;
      const record = await this.read(id);
      const revision = await revise(record);
      return revision ? apply(record, revision) : record;
    });
  }

  async commit(earlier: SandboxRecord | undefined, next: SandboxRecord, alongside: Alongside) {
    const written = await this.#records.commit(earlier, next, alongside);
    if (written) this.onWrite(written);
    return written;
  }

  /** Repeats `attempt` while it gives undefined. This daemon's attempts with one key take turns. */
  async untilWritten<T>(key: string, attempt: () => Promise<T | undefined>): Promise<T> {
    const once = async () => (await attempt()) ?? Promise.reject(CONTENDED);
    const result = this.#queue.run(key, () => {
      const until = Date.now() + CONTENTION_PATIENCE_MS;
      const canWait = (error: unknown) => error === CONTENDED && Date.now() < until;
      return once().catch((error) => {
        if (!canWait(error)) throw error;
        return retry(new AbortController().signal, once, canWait);
      });
    });
    this.#writing.add(result);
    try {
      return await result;
    } finally {
      this.#writing.delete(result);
    }
  }

  /** Lets other daemons take over at once what this one leaves unfinished. */
  async close(): Promise<void> {
    await Promise.allSettled(this.#writing);
    if (this.#hasLease) await this.#lease.giveUp();
  }
}
