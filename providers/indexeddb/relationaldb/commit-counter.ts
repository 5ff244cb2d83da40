import type { Report } from "./dialect.js";

/** For a server that cannot signal another process: commits are counted, and the count is polled. */
export class CommitCounter {
  /** The number of the last commit that this process has made or reported. */
  #known = 0;

  /** Notes a commit of this process, which found the count at `before`. */
  made(before: number | undefined): void {
    if (before === this.#known) this.#known++;
  }

  async follow(read: () => Promise<number>, report: Report) {
    this.#known = await read();
    const poll = async () => {
      const commits = await read();
      if (commits <= this.#known) return;
      this.#known = commits;
      report();
    };
    return { poll };
  }
}
