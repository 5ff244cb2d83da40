import { setTimeout as delay, setImmediate as nextTurn } from "node:timers/promises";
import { GestaltError, hasCode } from "../../errors.js";
import type { Change } from "../client.js";
import { MAX_DRAFT_BYTES } from "../limits.js";
import type { IndexedDBBackend } from "./backend.js";
import { type Cell, Draft, isSame } from "./draft.js";
import { bytesOf } from "./keys.js";
import { type Address, backendReader, type Reader } from "./reader.js";

const MAX_GROUP_JOBS = 1024;
/** A group takes no further job past these, so that one commit does not hold up reads for long. */
const FULL_GROUP_MUTATIONS = 8192;
const FULL_GROUP_BYTES = MAX_DRAFT_BYTES / 4;
const MAX_ATTEMPTS = 16;
const MAX_BACKOFF_MS = 200;

interface Job {
  readonly reads: readonly Address[];
  /** Resolves to the function that gives the caller its result. */
  run(draft: Draft): Promise<() => void>;
  reject(error: unknown): void;
}

interface Group {
  readonly draft: Draft;
  /** One for each job that the group took, to be called once the group is committed. */
  readonly answers: (() => void)[];
  /** What the jobs that failed had read of the stored data. */
  readonly grounds: Cell[];
}

/**
 * Group commit. The jobs that arrive in one turn of the event loop, or during a commit, run in
 * order against memory, and those that succeed go to the backend as one conditional write.
 */
export class Committer {
  readonly #backend: IndexedDBBackend;
  readonly #stored: Reader;
  readonly #announce: (changes: readonly Change[]) => void;
  readonly #queue: Job[] = [];
  #running: Promise<void> | undefined;
  #closed = false;

  constructor(backend: IndexedDBBackend, announce: (changes: readonly Change[]) => void) {
    this.#backend = backend;
    this.#stored = backendReader(backend);
    this.#announce = announce;
  }

  /**
   * Resolves once what `work` wrote is durable. `work` runs again if another process changed what
   * it read, so it must change nothing but the draft. `reads` is a hint of what it will read.
   */
  submit<T>(work: (draft: Draft) => Promise<T>, reads: readonly Address[] = []): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw new GestaltError("unavailable", "the database is shutting down");
      const run = async (draft: Draft) => {
        const result = await work(draft);
        return () => resolve(result);
      };
      this.#queue.push({ reads, run, reject });
      this.#running ??= this.#drain();
    });
  }

  /** Refuses new jobs, and waits for the others. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#running;
  }

  async #drain(): Promise<void> {
    while (this.#queue.length > 0) {
      await nextTurn();
      this.#queue.splice(0, await this.#settle(this.#queue.slice(0, MAX_GROUP_JOBS)));
    }
    this.#running = undefined;
  }

  /** Answers as many of the jobs as fit one commit, and returns their number. */
  async #settle(candidates: readonly Job[]): Promise<number> {
    let jobs = candidates;
    try {
      for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
        const { draft, answers, grounds } = await this.#prepare(jobs);
        jobs = jobs.slice(0, answers.length);
        if ((grounds.length === 0 || (await this.#stand(grounds))) && (await this.#commit(draft))) {
          for (const answer of answers) answer();
          return jobs.length;
        }
        await delay(Math.random() * Math.min(2 ** attempt, MAX_BACKOFF_MS));
      }
      throw new GestaltError("aborted", "other processes keep changing these records; try again");
    } catch (error) {
      if (jobs.length > 1 && hasCode(error, "resource_exhausted", "invalid_argument")) {
        // The backend refuses something that one job wrote, and the others are not to blame.
        for (const job of jobs) await this.#settle([job]);
      } else {
        for (const job of jobs) job.reject(error);
      }
      return jobs.length;
    }
  }

  async #prepare(jobs: readonly Job[]): Promise<Group> {
    // The view also holds what was fetched ahead or read by a failed job, which the commit leaves out.
    const view = new Draft(this.#stored, false);
    const group: Group = { draft: new Draft(this.#stored, false), answers: [], grounds: [] };
    const { maxMutations = Infinity } = this.#backend;
    // A write reads its schema and its record. What is beyond one commit would be fetched in vain.
    await view.get(jobs.flatMap((job) => job.reads).slice(0, 2 * maxMutations));
    for (const job of jobs) {
      const draft = new Draft(view, true, maxMutations);
      try {
        const answer = await job.run(draft);
        if (group.draft.cells.size + draft.cells.size > maxMutations) break;
        view.absorb(draft);
        group.draft.absorb(draft);
        group.answers.push(answer);
      } catch (error) {
        // The failure may rest on an earlier job's write, so it too waits for the commit.
        group.answers.push(() => job.reject(error));
        for (const id of draft.cells.keys()) {
          const cell = view.cells.get(id);
          if (cell?.expected !== undefined) group.grounds.push(cell);
        }
      }
      if (view.bytes >= FULL_GROUP_BYTES || group.draft.cells.size >= FULL_GROUP_MUTATIONS) break;
    }
    return group;
  }

  /** Reads from before and after another process's commit can make a failure that no state has. */
  async #stand(grounds: readonly Cell[]): Promise<boolean> {
    for (let rest = grounds; rest.length > 0; ) {
      const values = await this.#stored.get(rest);
      if (values.some((value, at) => !isSame(value, rest[at]?.expected))) return false;
      rest = rest.slice(values.length);
    }
    return true;
  }

  async #commit(draft: Draft): Promise<boolean> {
    if (draft.cells.size === 0) return true;
    const changes: Change[] = [];
    const mutations = Array.from(
      draft.cells.values(),
      ({ space, key, expected, value, change }) => {
        if (change) changes.push(change);
        return { space, key: bytesOf(key), expected, value };
      },
    );
    if (!(await this.#backend.commit(mutations, changes))) return false;
    this.#announce(changes);
    return true;
  }
}
