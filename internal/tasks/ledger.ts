import { randomUUID } from "node:crypto";
import { EventEmitter } from "node:events";
import { isDeepStrictEqual } from "node:util";
import { KeyedQueue } from "../../sdk/async/keyed-queue.js";
import { retry } from "../../sdk/async/retry.js";
import { Wakeup } from "../../sdk/async/wakeup.js";
import type { TaskEvent } from "../../sdk/client/schemas/tasks.js";
import { GestaltError } from "../../sdk/errors.js";
import type { TaskRecord, TaskRecords } from "../store/index.js";
import { type Change, type NewEvent, standingOf } from "./progress.js";

/** How soon a reader hears of what another daemon wrote. This daemon's writes wake it at once. */
const POLL_MS = 500;
const PAGE_SIZE = 500;

export const absent = (id: string) =>
  new GestaltError("not_found", `there is no task ${JSON.stringify(id.slice(0, 80))}`);

/** The one way to change a task. A change and its events are one commit, so `seq` has no gaps. */
export class Ledger {
  readonly #records: TaskRecords;
  readonly #writes = new KeyedQueue();
  readonly #written = new EventEmitter().setMaxListeners(0);

  constructor(records: TaskRecords) {
    this.#records = records;
  }

  async add(draft: TaskRecord, events: readonly NewEvent[]): Promise<TaskRecord> {
    const added = await this.#commit(undefined, draft, events);
    return added ?? this.get(draft.id);
  }

  async get(id: string): Promise<TaskRecord> {
    const task = await this.#records.get(id);
    if (task) return task;
    throw absent(id);
  }

  /** `decide` is asked again if another daemon wrote first. Changes apply in the order of the calls. */
  update(id: string, decide: (task: TaskRecord) => Change | undefined): Promise<TaskRecord> {
    return this.#writes.run(id, async () => {
      for (;;) {
        const task = await this.get(id);
        const change = decide(task);
        if (!change) return task;
        const next = await this.#commit(task, { ...task, ...change.set }, change.events ?? []);
        if (next) return next;
      }
    });
  }

  /** The text of a prompt or a follow-up. */
  async textAt(id: string, seq: number): Promise<string> {
    const [event] = await this.#records.events(id, seq - 1, 1);
    if (event?.seq === seq) return String(event.data.text);
    throw absent(id);
  }

  /** Stored events and then live ones, until the task has ended. The reader sets the pace. */
  async *follow(id: string, after: number, signal: AbortSignal): AsyncGenerator<TaskEvent[]> {
    const wakeup = new Wakeup();
    const wake = () => wakeup.wake();
    this.#written.on(id, wake);
    signal.addEventListener("abort", wake);
    try {
      for (let seq = after; ; await wakeup.wait(POLL_MS)) {
        const task = await retry(signal, () => this.get(id));
        while (seq < task.seq) {
          const limit = Math.min(task.seq - seq, PAGE_SIZE);
          const read = () => retry(signal, () => this.#records.events(id, seq, limit));
          const isWhole = (page: TaskEvent[]) => page.at(-1)?.seq === seq + page.length;
          let events = await read();
          // A read that is no snapshot may see only a part of a commit under way.
          if (!isWhole(events)) events = await wakeup.wait(POLL_MS).then(read);
          if (!isWhole(events)) throw absent(id);
          seq += events.length;
          yield events;
        }
        if (task.phase !== "active") return;
      }
    } finally {
      this.#written.off(id, wake);
      signal.removeEventListener("abort", wake);
    }
  }

  async #commit(before: TaskRecord | undefined, draft: TaskRecord, news: readonly NewEvent[]) {
    const standing = standingOf(draft);
    const isSettling = draft.status === "processing" && !standing.step;
    const hasMoved =
      draft.phase === "active" &&
      !isSettling &&
      !(before && isDeepStrictEqual(standingOf(before), standing));
    const createdAt = new Date().toISOString();
    const events = [...news, ...(hasMoved ? [{ type: "task.status", data: standing }] : [])].map(
      (event, at) =>
        JSON.stringify({ taskId: draft.id, seq: draft.seq + at + 1, ...event, createdAt }),
    );
    const after = {
      ...draft,
      version: randomUUID(),
      seq: draft.seq + events.length,
      eventSize: events.reduce((size, json) => size + json.length, draft.eventSize),
    };
    if (!(await this.#records.commit(before, after, events))) return undefined;
    this.#written.emit(after.id);
    return after;
  }
}
