import { timestampFromMs, timestampMs } from "@bufbuild/protobuf/wkt";
import { KeyedQueue } from "../async/keyed-queue.js";
import { hasCode } from "../errors.js";
import type { WorkflowEventTrigger, WorkflowSchedule, WorkflowShelf } from "./backend.js";
import { found, required } from "./checks.js";

const MAX_ATTEMPTS = 8;

type Shelf<Item> = WorkflowShelf<Item> & { delete(id: string): Promise<void> };

/** What schedules and event triggers have in common. */
export class Definitions<Item extends WorkflowSchedule | WorkflowEventTrigger> {
  readonly #noun: string;
  readonly #shelf: () => Shelf<Item>;
  readonly #writes = new KeyedQueue();

  constructor(noun: string, shelf: () => Shelf<Item>) {
    this.#noun = noun;
    this.#shelf = shelf;
  }

  async get(id: string): Promise<Item> {
    return found(this.#noun, id, await this.#shelf().get(this.#checked(id)));
  }

  /** One that exists keeps its maker and the time of its making. */
  upsert(item: Item): Promise<Item> {
    return this.#change(item.id, (old) => ({
      ...item,
      createdBy: old?.createdBy ?? item.createdBy,
    }));
  }

  setPaused(id: string, paused: boolean): Promise<Item> {
    return this.#change(id, (old) => ({ ...found(this.#noun, id, old), paused }));
  }

  delete(id: string): Promise<Record<string, never>> {
    return this.#writes.run(id, async () => {
      await this.get(id);
      await this.#shelf().delete(id);
      return {};
    });
  }

  #change(id: string, changed: (old: Item | undefined) => Item): Promise<Item> {
    return this.#writes.run(this.#checked(id), async () => {
      for (let attempt = 1; ; attempt++) {
        const old = await this.#shelf().get(id);
        // Each version has a later time than the last, so the time tells versions apart.
        const earliest = old?.updatedAt ? timestampMs(old.updatedAt) + 1 : 0;
        const updatedAt = timestampFromMs(Math.max(Date.now(), earliest));
        const item = { ...changed(old), createdAt: old?.createdAt ?? updatedAt, updatedAt };
        try {
          return await this.#shelf().put(item, old);
        } catch (error) {
          if (!hasCode(error, "aborted") || attempt === MAX_ATTEMPTS) throw error;
        }
      }
    });
  }

  #checked(id: string): string {
    return required(`the id of the ${this.#noun}`, id);
  }
}
