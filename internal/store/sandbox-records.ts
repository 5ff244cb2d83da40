import { randomBytes, randomUUID } from "node:crypto";
import type { WorkerRecord } from "../../sdk/agent/records.js";
import { isTransient, retry } from "../../sdk/async/retry.js";
import type { SandboxTranscriptEntry } from "../../sdk/client/schemas/sandboxes.js";
import { hasCode } from "../../sdk/errors.js";
import type { IndexedDB, ObjectStore, Precondition, Write } from "../../sdk/indexeddb/index.js";
import type {
  Ownership,
  SamplesRecord,
  SandboxEntryRecord,
  SandboxGrantRecord,
  SandboxRecord,
  SnapshotRecord,
} from "./sandbox-shapes.js";
import { SEALED } from "./sealed-fields.js";

export type * from "./sandbox-shapes.js";

const WRITE_PATIENCE_MS = 10_000;
const KEPT_ENTRIES = 1000;
const MARK = "mark";

/** What is committed together with a sandbox's record. */
export interface Alongside {
  readonly preconditions?: readonly Precondition[] | undefined;
  readonly writes?: readonly Write[] | undefined;
  readonly entry?:
    | (Omit<SandboxTranscriptEntry, "seq" | "createdAt"> & { createdAt?: string })
    | undefined;
}

/** How many a subject has, and what makes a commit fail if another has been added since. */
export interface Holdings {
  readonly count: number;
  readonly precondition: Precondition;
  readonly write: Write;
}

export const hasEnded = ({ state }: SandboxRecord) => state === "failed" || state === "terminated";

export const idleAt = ({ state, lastUsedAt, idleTimeoutMs = Infinity }: SandboxRecord) =>
  state === "active" ? lastUsedAt + idleTimeoutMs : Infinity;

/** When something must next be done about it. Zero while it is in a daemon's hands: that may die. */
export function dueAtOf(record: SandboxRecord): number {
  const { step, worker, users, retryAt = 0, keepUntil = 0, expiresAt } = record;
  if (worker !== undefined || users.length > 0) return 0;
  if (hasEnded(record)) return step ? retryAt : keepUntil;
  return Math.min(step ? retryAt : idleAt(record), expiresAt);
}

/** The fields that exist only to be indexed. One that is undefined keeps it out of that index. */
function indexed(record: SandboxRecord) {
  const isLive = !hasEnded(record);
  return {
    dueAt: dueAtOf(record),
    phase: record.isHidden ? "hidden" : isLive ? "live" : record.state,
    chargedTo: !record.isHidden && (isLive || record.step) ? record.owner : undefined,
    endsWith: isLive && record.cleanup !== "disabled" ? record.sessionId : undefined,
    forking: record.state === "provisioning" ? record.snapshot : undefined,
  };
}

const index = (name: string, ...keyPath: string[]) => ({ name, keyPath });
const entryId = (id: string, seq: number) => `${id}/${String(seq).padStart(15, "0")}`;
const entriesOf = (id: string, after = 0) => ({ lower: entryId(id, after + 1), upper: `${id}/~` });
const listOf = ({ owner, narrowedToken }: Ownership) =>
  narrowedToken ? (["by_token", narrowedToken] as const) : (["by_owner", owner] as const);
const before = (id: string | undefined) =>
  id === undefined ? undefined : { upper: id, upperOpen: true };

export class SandboxRecords {
  readonly snapshots: ObjectStore<SnapshotRecord>;
  readonly grants: ObjectStore<SandboxGrantRecord>;
  /** Apart from the sandboxes, which are rewritten by daemons that know nothing of a key's rotation. */
  readonly env: ObjectStore<{ readonly id: string; readonly secret: string }>;
  /** The heartbeats of the daemons that work on sandboxes. */
  readonly workers: ObjectStore<WorkerRecord>;
  readonly samples: ObjectStore<SamplesRecord>;
  readonly #sandboxes: ObjectStore<SandboxRecord>;
  readonly #entries: ObjectStore<SandboxEntryRecord>;
  /** The database's mark, and a version for each subject's holdings. */
  readonly #stamps: ObjectStore<{ readonly id: string; readonly value: string }>;
  readonly #db: IndexedDB;

  constructor(db: IndexedDB) {
    this.#db = db;
    this.#sandboxes = db.objectStore("sandboxes");
    this.#entries = db.objectStore("sandbox_entries");
    this.#stamps = db.objectStore("sandbox_stamps");
    this.snapshots = db.objectStore("sandbox_snapshots");
    this.grants = db.objectStore("sandbox_grants");
    this.env = db.objectStore(SEALED.sandboxEnv.store);
    this.workers = db.objectStore("sandbox_workers");
    this.samples = db.objectStore("sandbox_samples");
  }

  async prepare(): Promise<void> {
    const db = this.#db;
    await Promise.all([
      db.createObjectStore(this.#sandboxes.name, {
        indexes: [
          { ...index("by_key", "key"), unique: true },
          index("by_owner", "owner", "phase", "id"),
          index("by_token", "narrowedToken", "phase", "id"),
          index("by_due", "dueAt"),
          index("by_charge", "chargedTo"),
          index("by_session", "endsWith"),
          index("by_fork", "forking"),
        ],
      }),
      db.createObjectStore(this.snapshots.name, {
        indexes: [
          index("by_owner", "owner", "state", "id"),
          index("by_token", "narrowedToken", "state", "id"),
          index("by_state", "state"),
        ],
      }),
      db.createObjectStore(this.grants.name, {
        indexes: [index("by_sandbox", "sandboxId", "kind", "createdAt")],
      }),
      db.createObjectStore(this.samples.name, {
        indexes: [index("by_owner", "owner"), index("by_update", "updatedAt")],
      }),
      ...[this.#entries, this.#stamps, this.env, this.workers].map(({ name }) =>
        db.createObjectStore(name),
      ),
    ]);
  }

  get(id: string): Promise<SandboxRecord | undefined> {
    return this.#sandboxes.get(id);
  }

  byKey(key: string): Promise<SandboxRecord | undefined> {
    return this.#sandboxes.index("by_key").get([key]);
  }

  /**
   * Gives the record as stored, or undefined if `earlier` or a precondition no longer stands. It
   * outlasts a restart of the database, and tells its own lost write from another's.
   */
  async commit(
    earlier: SandboxRecord | undefined,
    next: SandboxRecord,
    { preconditions = [], writes = [], entry }: Alongside = {},
  ): Promise<SandboxRecord | undefined> {
    const { id } = next;
    const store = this.#sandboxes.name;
    const entries = next.entries + (entry ? 1 : 0);
    const put = { ...next, ...indexed(next), entries, version: randomUUID() };
    const batch = {
      preconditions: [
        earlier ? { store, id, fields: { version: earlier.version } } : { store, id, absent: true },
        ...preconditions,
      ],
      writes: [{ store, put }, ...writes, ...(entry ? this.#appending(id, entries, entry) : [])],
    };
    const deadline = Date.now() + WRITE_PATIENCE_MS;
    const write = () => this.#db.batch(batch, { deadline }).then(() => put);
    const writeAgain = () =>
      write().catch(async (error) => {
        if (!hasCode(error, "failed_precondition")) throw error;
        const stored = await this.#sandboxes.get(id, { deadline });
        return stored?.version === put.version ? put : undefined;
      });
    try {
      return await write();
    } catch (error) {
      if (hasCode(error, "failed_precondition", "already_exists")) return undefined;
      const canWait = (error: unknown) => isTransient(error) && Date.now() < deadline;
      if (!canWait(error)) throw error;
      return retry(new AbortController().signal, writeAgain, canWait);
    }
  }

  /** Deletes a sandbox that has ended, last of all that belongs to it, so that it can be repeated. */
  async erase(id: string): Promise<void> {
    await Promise.all([
      this.#entries.deleteRange(entriesOf(id)),
      this.grants.index("by_sandbox").delete([id]),
    ]);
    await this.#sandboxes.delete(id);
  }

  /** Newest first. */
  list(of: Ownership, phase: "live" | "failed" | "terminated", olderThan: string | undefined) {
    const [index, value] = listOf(of);
    const range = before(olderThan);
    return this.#sandboxes.scan({ index, values: [value, phase], range, reverse: true });
  }

  ownedBy(owner: string): AsyncGenerator<SandboxRecord> {
    return this.#sandboxes.scan({ index: "by_owner", values: [owner] });
  }

  dueBy(time: number): AsyncGenerator<SandboxRecord> {
    return this.#sandboxes.scan({ index: "by_due", range: { upper: time } });
  }

  async nextDueAfter(time: number): Promise<number> {
    const range = { lower: time, lowerOpen: true };
    const [next] = (await this.#sandboxes.page({ index: "by_due", range, limit: 1 })).records;
    return next ? dueAtOf(next) : Infinity;
  }

  /** Those that end with this session, or with any. */
  endingWith(...sessionId: [string] | []): AsyncGenerator<SandboxRecord> {
    return this.#sandboxes.scan({ index: "by_session", values: sessionId });
  }

  async isBeingForked(snapshotId: string): Promise<boolean> {
    return (await this.#sandboxes.index("by_fork").getKey([snapshotId])) !== undefined;
  }

  /** Those that are ready, newest first. */
  listSnapshots(of: Ownership, olderThan: string | undefined) {
    const [index, value] = listOf(of);
    const range = before(olderThan);
    return this.snapshots.scan({ index, values: [value, "ready"], range, reverse: true });
  }

  snapshotsOf(owner: string): AsyncGenerator<SnapshotRecord> {
    return this.snapshots.scan({ index: "by_owner", values: [owner] });
  }

  snapshotsToDelete(): AsyncGenerator<SnapshotRecord> {
    return this.snapshots.scan({ index: "by_state", values: ["deleting"] });
  }

  /** Oldest first. */
  grantIdsOf(sandboxId: string, kind: SandboxGrantRecord["kind"]): Promise<string[]> {
    return this.grants.index("by_sandbox").getAllKeys([sandboxId, kind]);
  }

  async transcript(id: string, after: number, limit: number) {
    const { records, next } = await this.#entries.page({ range: entriesOf(id, after), limit });
    return { entries: records.map(({ entry }) => entry), more: next !== undefined };
  }

  /** Whatever may still take up room in a runtime counts. */
  async holdings(owner: string, kind: "sandboxes" | "snapshots"): Promise<Holdings> {
    const [store, id] = [this.#stamps.name, `${kind}/${owner}`];
    // The stamp comes first: whatever is added after it has been read also changes it.
    const stamp = await this.#stamps.get(id);
    const counted =
      kind === "sandboxes" ? this.#sandboxes.index("by_charge") : this.snapshots.index("by_owner");
    return {
      count: await counted.count([owner]),
      precondition: stamp
        ? { store, id, fields: { value: stamp.value } }
        : { store, id, absent: true },
      write: { store, put: { id, value: randomUUID() } },
    };
  }

  async forgetHoldings(owner: string): Promise<void> {
    for (const kind of ["sandboxes", "snapshots"]) await this.#stamps.delete(`${kind}/${owner}`);
  }

  /** What is in the id of all that was made with this database. Undefined until something is. */
  async mark(): Promise<string | undefined> {
    return (await this.#stamps.get(MARK))?.value;
  }

  async ensureMark(): Promise<string> {
    for (;;) {
      const mark = await this.mark();
      if (mark) return mark;
      await this.#stamps.add({ id: MARK, value: randomBytes(4).toString("hex") }).catch((error) => {
        if (!hasCode(error, "already_exists")) throw error;
      });
    }
  }

  #appending(id: string, seq: number, fields: NonNullable<Alongside["entry"]>): Write[] {
    const store = this.#entries.name;
    const entry = { seq, createdAt: new Date().toISOString(), ...fields };
    const dropped = seq > KEPT_ENTRIES ? [{ store, delete: entryId(id, seq - KEPT_ENTRIES) }] : [];
    return [{ store, put: { id: entryId(id, seq), entry } }, ...dropped];
  }
}
