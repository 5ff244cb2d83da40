import { statfs } from "node:fs/promises";
import { setTimeout as delay } from "node:timers/promises";
import type { Holder } from "./holder.js";
import { messageOf } from "./programs.js";
import { measureFiles } from "./store.js";

const INTERVAL_MS = 1000;

/**
 * Stops a sandbox whose files outgrow their limit, since a quota needs privileges and a file system
 * made for it. Measuring walks every file. So a sandbox is measured only once the file system has lost
 * more space than the sandbox had left.
 */
export class DiskWatch {
  readonly #folder: string;
  readonly #limit: number;
  /** The bytes that each running sandbox has left at least. */
  readonly #room = new Map<Holder, number>();
  /** The folders of those that were over the limit when last measured. */
  readonly #full = new Set<string>();
  #isWatching = false;

  constructor(folder: string, limit: number) {
    this.#folder = folder;
    this.#limit = limit;
  }

  watch(holder: Holder, isEmpty: boolean): void {
    this.#room.set(holder, isEmpty ? this.#limit : 0);
    void holder.ended.then(() => this.#room.delete(holder));
    if (!this.#isWatching) void this.#keepWatching();
  }

  /** A sandbox that is over its limit may still run commands, to delete files with. */
  async mayWrite(holder: Holder): Promise<boolean> {
    return !this.#full.has(holder.spec.files) || (await this.#measure(holder));
  }

  forget(files: string): void {
    this.#full.delete(files);
  }

  async #keepWatching(): Promise<void> {
    this.#isWatching = true;
    let free: number | undefined;
    while (this.#room.size > 0) {
      try {
        const { bfree, bsize } = await statfs(this.#folder);
        const lost = (free ?? 0) - bfree * bsize;
        free = bfree * bsize;
        if (lost > 0) await this.#charge(lost);
      } catch (error) {
        console.error(`cannot measure the sandboxes' disk: ${messageOf(error)}`);
      }
      await delay(INTERVAL_MS, undefined, { ref: false });
    }
    this.#isWatching = false;
  }

  async #charge(lost: number): Promise<void> {
    for (const [holder, room] of this.#room) this.#room.set(holder, room - lost);
    for (const [holder, room] of this.#room) {
      if (room >= 0 || this.#full.has(holder.spec.files)) continue;
      if (!(await this.#measure(holder))) await holder.stop();
    }
  }

  /** Resolves to whether it is within its limit. */
  async #measure(holder: Holder): Promise<boolean> {
    const { files } = holder.spec;
    // It may be destroyed meanwhile.
    const used = await measureFiles(holder.machine, files).catch(() => Number.NaN);
    if (!Number.isNaN(used) && this.#room.has(holder)) {
      this.#room.set(holder, this.#limit - used);
      if (used > this.#limit) this.#full.add(files);
      else this.#full.delete(files);
    }
    return !this.#full.has(files);
  }
}
