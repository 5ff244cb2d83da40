import { spawn } from "node:child_process";

/** Reads the current list of process groups, a line at a time, and acts when its input closes. */
const SCRIPT = `
trap '' HUP INT TERM
groups=
while read -r line; do groups=$line; done
for group in $groups; do kill -s KILL -- "-$group"; done
rm -rf -- "$1"
`;

/**
 * A small shell that outlives the daemon just long enough to kill its providers and remove their
 * sockets. Providers should exit when the daemon is gone, but one that hangs cannot.
 */
export class Reaper {
  readonly #groups = new Set<number>();
  readonly #shell;
  readonly #done: Promise<unknown>;

  constructor(directory: string) {
    this.#shell = spawn("/bin/sh", ["-c", SCRIPT, "gestaltd-reaper", directory], {
      cwd: "/",
      detached: true,
      env: { PATH: "/usr/bin:/bin" },
      stdio: ["pipe", "ignore", "ignore"],
    });
    // An image without a shell has no reaper; there the container's end does its job.
    this.#done = new Promise((resolve) => this.#shell.once("error", resolve).once("exit", resolve));
    this.#shell.stdin.on("error", () => {});
  }

  watch(group: number): void {
    this.#groups.add(group);
    this.#send();
  }

  forget(group: number): void {
    this.#groups.delete(group);
    this.#send();
  }

  async close(): Promise<void> {
    this.#shell.stdin.end();
    await this.#done;
  }

  #send(): void {
    this.#shell.stdin.write(`${[...this.#groups].join(" ")}\n`);
  }
}
