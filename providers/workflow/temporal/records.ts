import { createHash } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import {
  GestaltError,
  type IndexedDB,
  type ObjectStore,
  type PageQuery,
  type Precondition,
  type WorkflowEventTrigger,
  type WorkflowSchedule,
} from "gestaltd/sdk";

const FORMAT = 1;
const MAX_ATTEMPTS = 64;

/** In all records, `message` is the protocol's own, and times are in milliseconds. */
export interface Stored {
  readonly id: string;
  readonly message: Uint8Array;
}

export interface RunRecord extends Stored {
  readonly version: number;
  readonly subject: string;
  readonly plugin: string;
  readonly status: number;
  readonly scheduleId: string;
  readonly triggerId: string;
  /** The sequence of the latest signal. */
  readonly signaled: number;
  /** That of the last signal of the step in progress. A repeat of the step sends the same ones. */
  readonly taken?: number;
  /** That of the last signal of the last step that ended. */
  readonly handled: number;
  /** The size of the signals that no step has taken. */
  readonly waitingBytes: number;
  /** These three are there only while the run is unfinished. */
  readonly openFor?: string;
  readonly workflowKey?: string;
  readonly checkAt?: number;
  readonly finishedAt?: number;
}

export interface SignalRecord extends Stored {
  readonly runId: string;
  readonly sequence: number;
}

/** Says that a request has been served. It goes at `expiresAt`, or else with its run. */
export interface Receipt {
  readonly id: string;
  readonly runId?: string;
  readonly sequence?: number;
  readonly startedRun?: boolean;
  readonly expiresAt?: number;
}

export interface ScheduleRecord extends Stored {
  readonly version: string;
  /** Left out while it is paused. */
  readonly dueAt?: number;
  readonly lastDueAt: number;
  readonly lastRunId?: string;
}

export interface TriggerRecord extends Stored {
  readonly version: string;
  /** Left out while it is paused. */
  readonly match?: string;
}

export interface ReferenceRecord extends Stored {
  readonly expiresAt?: number;
}

export type Records = Awaited<ReturnType<typeof openRecords>>;

export async function openRecords(db: IndexedDB) {
  const open = async <T extends { id: string }>(noun: string, ...fields: (keyof T & string)[]) => {
    const indexes = fields.map((name) => ({
      name,
      keyPath: [name],
      unique: name === "workflowKey",
    }));
    await db.createObjectStore(`temporal_${noun}`, { indexes });
    return db.objectStore<T>(`temporal_${noun}`);
  };
  const formats = await open<{ id: string; version: number }>("format");
  const { version } = (await formats.get("format")) ?? {};
  if (version === undefined) await formats.put({ id: "format", version: FORMAT });
  else if (version > FORMAT) {
    const message = `the stored data has format ${version}, and this release reads up to ${FORMAT}; upgrade gestaltd`;
    throw new GestaltError("failed_precondition", message);
  }
  return {
    db,
    runs: await open<RunRecord>(
      "runs",
      ...(["subject", "status", "scheduleId", "triggerId"] as const),
      ...(["openFor", "workflowKey", "checkAt", "finishedAt"] as const),
    ),
    signals: await open<SignalRecord>("signals", "runId"),
    receipts: await open<Receipt>("receipts", "runId", "expiresAt"),
    schedules: await open<ScheduleRecord>("schedules", "dueAt"),
    triggers: await open<TriggerRecord>("triggers", "match"),
    references: await open<ReferenceRecord>("references", "expiresAt"),
  };
}

/** A key of fixed length for any parts. */
export const digest = (...parts: string[]): string =>
  createHash("sha256").update(JSON.stringify(parts)).digest("base64url");

const lostRace = () => new GestaltError("aborted", "others are changing it too; try again");

/** Turns the refusal of a batch whose reads are out of date into `aborted`. */
export async function commit(db: IndexedDB, batch: Parameters<IndexedDB["batch"]>[0]) {
  try {
    await db.batch(batch);
  } catch (cause) {
    const code = cause instanceof GestaltError && cause.code;
    if (code !== "failed_precondition" && code !== "already_exists") throw cause;
    throw lostRace();
  }
}

/** Repeats `attempt`, which reads and then commits, until no other writer comes between. */
export async function untilCommitted<T>(attempt: () => Promise<T>): Promise<T> {
  for (let count = 1; ; count++) {
    try {
      return await attempt();
    } catch (error) {
      const lost = error instanceof GestaltError && error.code === "aborted";
      if (!lost || count === MAX_ATTEMPTS) throw error;
      await delay(Math.random() * 5 * count);
    }
  }
}

/** Holds while the record is as it was read, or still absent. */
export const unchanged = (store: string, id: string, old?: { version: string }): Precondition =>
  old ? { store, id, fields: { version: old.version } } : { store, id, absent: true };

type Definition = WorkflowSchedule | WorkflowEventTrigger;

export function checkUnchanged(stored: Definition | undefined, replaced: Definition | undefined) {
  if (!isDeepStrictEqual(stored?.updatedAt, replaced?.updatedAt)) throw lostRace();
}

export async function readAll<T extends Stored, Item>(
  store: ObjectStore<T>,
  itemOf: (record: T) => Item,
  query: PageQuery = {},
): Promise<Item[]> {
  const items: Item[] = [];
  for await (const record of store.scan({ ...query, limit: 1000 })) items.push(itemOf(record));
  return items;
}
