import { randomUUID } from "node:crypto";
import { KeyedQueue } from "../../sdk/async/keyed-queue.js";
import { GestaltError } from "../../sdk/errors.js";
import type { IndexedDB, ObjectStore } from "../../sdk/indexeddb/index.js";
import type { Home } from "./sandbox-shapes.js";
import { swap, type Versioned } from "./versioned.js";

const MAX_TRIES = 10;

/** A machine that runs `gestalt relay`, or did lately. */
export interface MachineRecord {
  /** The runtime entry that it joined. */
  readonly entry: string;
  readonly name: string;
  /** Tells a machine that comes back from another with its name. */
  readonly instance: string;
  /** The replica that it is connected to. Absent once it has left. */
  readonly home?: Home | undefined;
  /** In milliseconds since 1970. */
  readonly seenAt: number;
}

/** All of a subject's machines are one record, so that replicas keep one quota. */
export class MachineRecords {
  readonly #owners: ObjectStore<Versioned & { readonly machines: readonly MachineRecord[] }>;
  readonly #queue = new KeyedQueue();

  constructor(db: IndexedDB) {
    this.#owners = db.objectStore("relay_machines");
  }

  async prepare(): Promise<void> {
    await this.#owners.db.createObjectStore(this.#owners.name);
  }

  async of(owner: string): Promise<readonly MachineRecord[]> {
    return (await this.#owners.get(owner))?.machines ?? [];
  }

  /** `revise` is asked again if another replica wrote first. */
  update(
    id: string,
    revise: (machines: readonly MachineRecord[]) => readonly MachineRecord[],
  ): Promise<void> {
    return this.#queue.run(id, async () => {
      for (let tries = 0; tries < MAX_TRIES; tries++) {
        const before = await this.#owners.get(id);
        const machines = revise(before?.machines ?? []);
        const after = machines.length > 0 ? { id, version: randomUUID(), machines } : undefined;
        if (before === after || (await swap(this.#owners, id, before, after))) return;
      }
      throw new GestaltError("unavailable", "other daemons keep changing this; try again");
    });
  }
}
