import type { WorkerRecord } from "../../sdk/agent/records.js";
import { isTransient, retry } from "../../sdk/async/retry.js";
import type { ToolRef } from "../../sdk/client/schemas/messages.js";
import type { Task, TaskEvent } from "../../sdk/client/schemas/tasks.js";
import { hasCode } from "../../sdk/errors.js";
import type { IndexedDB, ObjectStore } from "../../sdk/indexeddb/index.js";
import type { Subject } from "../../sdk/plugin/subject.js";
import type { Ownership } from "./sandbox-shapes.js";

const WRITE_PATIENCE_MS = 10_000;
/** It fits an item of DynamoDB. */
const DIFF_PART_BYTES = 256 * 1024;
const INDEXES = {
  by_owner: ["owner", "id"],
  by_status: ["owner", "status", "id"],
  by_token: ["narrowedToken", "id"],
  by_token_status: ["narrowedToken", "status", "id"],
  by_holder: ["owner", "phase", "completedAt"],
  by_phase: ["phase", "dueAt"],
  by_key: ["key"],
};

/** Who a task acts for. It holds no secret. */
export interface TaskCaller {
  readonly subject: Subject;
  readonly requestId: string;
  readonly depth: number;
  readonly credential?:
    | {
        readonly kind: "session" | "api_token" | "bearer" | "oauth" | "webhook";
        readonly id: string;
        readonly permits?:
          | readonly { plugin: string; operation?: string | undefined }[]
          | undefined;
        readonly expiresAt?: number | undefined;
      }
    | undefined;
}

/** A prompt or a follow-up. Its text is in the event with this `seq`. */
export interface TaskMessage {
  readonly seq: number;
  readonly caller: TaskCaller;
}

/** What a task was asked to do. It never changes. */
export interface TaskOrder {
  readonly title: string;
  readonly agent: string;
  /** The agent runs elsewhere, and reaches the sandbox through tools. */
  readonly needsTools: boolean;
  readonly model?: string | undefined;
  readonly toolRefs: readonly ToolRef[];
  readonly repository: {
    readonly name: string;
    readonly url: string;
    readonly github?: { readonly owner: string; readonly repo: string };
  };
  readonly baseBranch?: string | undefined;
  readonly branch: string;
  /** The caller named it, so the remote may have it already. */
  readonly isBranchChosen: boolean;
  readonly push: boolean;
  readonly pullRequest: boolean;
}

/** What has been done of a task. The next step follows from it. Times are milliseconds since 1970. */
export interface TaskRecord extends Ownership {
  readonly id: string;
  /** New with every write. */
  readonly version: string;
  /** Digests of its idempotency key and of its request. */
  readonly key?: string | undefined;
  readonly request?: string | undefined;
  readonly order: TaskOrder;
  readonly sessionId: string;
  readonly sandbox: { readonly id: string; readonly workdir: string; readonly expiresAt: number };

  readonly status: Task["status"];
  readonly statusMessage?: string | undefined;
  /** A `resting` task has ended and can be taken up again. A `released` one has only its history. */
  readonly phase: "active" | "resting" | "released";
  /** When a resting task is released, and a released one deleted. */
  readonly dueAt: number;
  /** The daemon that may take its steps. */
  readonly worker?: string | undefined;
  /** How it will end, once its work is collected. */
  readonly ending?: { readonly status: "failed" | "canceled"; readonly why: string } | undefined;

  readonly message: TaskMessage;
  readonly queue: readonly TaskMessage[];
  /** Digests of the idempotency keys and requests of its latest follow-ups. */
  readonly messageKeys: readonly { readonly key: string; readonly request: string }[];
  /** Counts turns, and so names each one's idempotency key. */
  readonly round: number;
  /** An `open` turn may exist before its id is known. */
  readonly turn: "due" | "open" | "succeeded" | "stopped";
  readonly turnId?: string | undefined;
  /** The last of the turn's events that the task's stream has. */
  readonly turnSeq: number;
  readonly interactionId?: string | undefined;
  readonly outputText?: string | undefined;

  readonly start?: { readonly baseBranch: string; readonly baseCommit: string } | undefined;
  /** `loose` work is only in the sandbox, and `stranded` work could not be collected from there. */
  readonly work: "collected" | "loose" | "stranded";
  readonly changes?: TaskChanges | undefined;
  readonly pushedCommit?: string | undefined;
  readonly pullRequestUrl?: string | undefined;

  readonly seq: number;
  /** The length of all its events, as JSON. */
  readonly eventSize: number;
  /** Its stream has said that it leaves out the output of the agent. */
  readonly isStreamFull?: boolean | undefined;
  readonly createdAt: number;
  readonly completedAt?: number | undefined;
}

export interface TaskChanges {
  readonly headCommit: string;
  readonly bytes: number;
  readonly truncated: boolean;
  readonly files: number;
  readonly insertions: number;
  readonly deletions: number;
}

/** Ids that sort as their numbers do. */
const child = (parent: string, at: number) => `${parent}/${String(at).padStart(15, "0")}`;
const under = (parent: string) => ({ lower: `${parent}/`, upper: `${parent}0`, upperOpen: true });

export class TaskRecords {
  /** The heartbeats of the daemons that run tasks. */
  readonly workers: ObjectStore<WorkerRecord>;
  readonly #tasks: ObjectStore<TaskRecord>;
  readonly #events: ObjectStore<{ readonly id: string; readonly json: string }>;
  readonly #diffs: ObjectStore<{ readonly id: string; readonly bytes: Uint8Array }>;
  readonly #db: IndexedDB;

  constructor(db: IndexedDB) {
    this.#db = db;
    this.#tasks = db.objectStore("tasks");
    this.#events = db.objectStore("task_events");
    this.#diffs = db.objectStore("task_diffs");
    this.workers = db.objectStore("task_workers");
  }

  async prepare(): Promise<void> {
    const indexes = Object.entries(INDEXES).map(([name, keyPath]) => ({
      name,
      keyPath,
      unique: name === "by_key",
    }));
    await Promise.all([
      this.#db.createObjectStore(this.#tasks.name, { indexes }),
      ...[this.#events, this.#diffs, this.workers].map(({ name }) =>
        this.#db.createObjectStore(name),
      ),
    ]);
  }

  get(id: string): Promise<TaskRecord | undefined> {
    return this.#tasks.get(id);
  }

  byKey(key: string): Promise<TaskRecord | undefined> {
    return this.#tasks.index("by_key").get([key]);
  }

  /** Newest first. */
  list(
    { owner, narrowedToken }: Ownership,
    status?: Task["status"],
    olderThan?: string,
  ): AsyncGenerator<TaskRecord> {
    const [all, ofStatus] = narrowedToken
      ? ["by_token", "by_token_status"]
      : ["by_owner", "by_status"];
    return this.#tasks.scan({
      index: status ? ofStatus : all,
      values: [narrowedToken ?? owner, ...(status ? [status] : [])],
      range: olderThan === undefined ? undefined : { upper: olderThan, upperOpen: true },
      reverse: true,
    });
  }

  count(owner: string): Promise<number> {
    return this.#tasks.index("by_owner").count([owner]);
  }

  /** Those that ended first come first. */
  ended(owner: string, phase: "resting" | "released"): AsyncGenerator<TaskRecord> {
    return this.#tasks.scan({ index: "by_holder", values: [owner, phase], limit: 20 });
  }

  due(phase: TaskRecord["phase"], time: number): AsyncGenerator<TaskRecord> {
    return this.#tasks.scan({ index: "by_phase", values: [phase], range: { upper: time } });
  }

  /**
   * Writes a task with its new events, as JSON. False if it has changed since it was read. It outlasts
   * a restart of the database, and tells its own lost write from another's.
   */
  commit(
    before: TaskRecord | undefined,
    after: TaskRecord,
    events: readonly string[],
  ): Promise<boolean> {
    const { id, seq, version } = after;
    const store = this.#tasks.name;
    const batch = {
      preconditions: [
        before
          ? { store, id, fields: { version: before.version } }
          : { store, id, absent: true as const },
      ],
      writes: [
        { store, put: after },
        ...events.map((json, at) => ({
          store: this.#events.name,
          put: { id: child(id, seq - events.length + at + 1), json },
        })),
      ],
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
        return tries > 1 && (await this.#tasks.get(id, { deadline }))?.version === version;
      }
    };
    return retry(
      new AbortController().signal,
      write,
      (error) => isTransient(error) && Date.now() < deadline,
    );
  }

  async events(id: string, after: number, limit: number): Promise<TaskEvent[]> {
    const range = { ...under(id), lower: child(id, after + 1) };
    return (await this.#events.page({ range, limit })).records.map(({ json }) => JSON.parse(json));
  }

  /** A diff is kept by its commit, so that writing one never damages the one that a task names. */
  async putDiff(id: string, commit: string, diff: Uint8Array): Promise<void> {
    for (let at = 0; at < diff.length; at += DIFF_PART_BYTES) {
      const bytes = diff.subarray(at, at + DIFF_PART_BYTES);
      await this.#diffs.put({ id: child(`${id}/${commit}`, at), bytes });
    }
  }

  async diff(id: string, commit: string): Promise<Buffer> {
    const parts: Uint8Array[] = [];
    for await (const { bytes } of this.#diffs.scan({ range: under(`${id}/${commit}`) }))
      parts.push(bytes);
    return Buffer.concat(parts);
  }

  async deleteDiff(id: string, commit: string): Promise<void> {
    await this.#diffs.deleteRange(under(`${id}/${commit}`));
  }

  /** The task goes last, so that a crash leaves nothing that cannot be found. */
  async delete(id: string): Promise<void> {
    for (const store of [this.#diffs, this.#events]) {
      for (;;) {
        const last = (await store.page({ range: under(id), limit: 1000 })).records.at(-1);
        if (!last) break;
        await store.deleteRange({ lower: `${id}/`, upper: last.id });
      }
    }
    await this.#tasks.delete(id);
  }
}
