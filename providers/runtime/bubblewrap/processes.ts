import { closeSync, openSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { attempt } from "./programs.js";

/** A search for processes that fork faster than they are stopped gives up after this many passes. */
const MAX_PASSES = 100;
const SETTLE_MS = 2000;
const END_MS = 10_000;
const O_CLOEXEC = 0o2000000;

const read = (path: string) => attempt(() => readFileSync(`/proc/${path}`, "latin1"));
const signal = (pid: number, name: NodeJS.Signals) => attempt(() => process.kill(pid, name));

/** The fields of `stat` after the program's name, which may hold anything. */
function statOf(task: number | string): string[] {
  const text = read(`${task}/stat`) ?? ") X";
  return text.slice(text.lastIndexOf(")") + 2).split(" ");
}

const hasEnded = ([state]: string[]) => state === "Z" || state === "X";
const isStopped = ([state]: string[]) => state === "T" || state === "t";

/** Names a living process, and never a later one that has the same pid. */
export function identityOf(pid: number): string | undefined {
  const stat = statOf(pid);
  return hasEnded(stat) ? undefined : `${pid}-${stat[19]}`;
}

/** Takes any name that starts with an identity. */
export function isAlive(name: string): boolean {
  const identity = identityOf(Number.parseInt(name, 10));
  return identity !== undefined && `${name}-`.startsWith(`${identity}-`);
}

export function descendsFrom(pid: number, ancestor: number): boolean {
  return pid === ancestor || (pid > 1 && descendsFrom(Number(statOf(pid)[1]), ancestor));
}

/**
 * A file that whoever started the daemon left open would pass on into every sandbox. Node opens its own
 * with O_CLOEXEC, but sets that flag only on inherited ones that have low numbers.
 */
export function closeInheritedFiles(): void {
  for (const fd of (attempt(() => readdirSync("/proc/self/fd")) ?? []).map(Number)) {
    const [, flags] = /^flags:\s+(\d+)/m.exec(read(`self/fdinfo/${fd}`) ?? "") ?? [];
    if (fd > 2 && flags && (Number.parseInt(flags, 8) & O_CLOEXEC) === 0) closeSync(fd);
  }
}

/** For what the kernel does a moment later, and tells nobody of. */
export async function until(timeoutMs: number, condition: () => boolean): Promise<boolean> {
  const deadline = performance.now() + timeoutMs;
  for (let pauseMs = 1; !condition(); pauseMs = Math.min(pauseMs * 2, 50)) {
    if (performance.now() > deadline) return false;
    await delay(pauseMs);
  }
  return true;
}

/** The processes of one pid namespace, as the host sees them. */
export class Processes {
  readonly #init: number;
  readonly #identity: string | undefined;
  readonly #namespace: string;
  /** While this is open, the namespace's number cannot pass to another. */
  #pin: number | undefined;

  constructor(init: number) {
    this.#init = init;
    this.#identity = identityOf(init);
    this.#pin = openSync(`/proc/${init}/ns/pid`, "r");
    this.#namespace = readlinkSync(`/proc/self/fd/${this.#pin}`);
  }

  /** The kernel kills the rest when the first process ends, and lets it go only after them. */
  async killAll(): Promise<void> {
    const isGone = () => this.#identity === undefined || !isAlive(this.#identity);
    if (!isGone()) signal(this.#init, "SIGKILL");
    await until(END_MS, isGone);
    if (this.#pin !== undefined) closeSync(this.#pin);
    this.#pin = undefined;
  }

  /**
   * Kills those whose limit of file locks is `mark`. All are stopped first, so that none reacts to
   * another's end. Resolves to false if some may be left.
   */
  async killMarked(mark: number): Promise<boolean> {
    const limit = new RegExp(`^Max file locks +\\d+ +${mark} `, "m");
    const isMarked = (pid: number) => limit.test(read(`${pid}/limits`) ?? "");
    const { stopped, complete } = this.#stop(isMarked);
    for (const pid of stopped) signal(pid, "SIGKILL");
    await until(SETTLE_MS, () => stopped.every((pid) => hasEnded(statOf(pid))));
    return complete;
  }

  /** Holds every process still while `work` runs. Those that were stopped already stay so. */
  async whileFrozen(work: () => Promise<void>): Promise<void> {
    const { stopped } = this.#stop((pid) => pid !== this.#init && !isStopped(statOf(pid)));
    const isStill = (pid: number) =>
      (attempt(() => readdirSync(`/proc/${pid}/task`)) ?? [])
        .map((thread) => statOf(`${pid}/task/${thread}`))
        .every((stat) => isStopped(stat) || hasEnded(stat));
    try {
      await until(SETTLE_MS, () => stopped.every(isStill));
      await work();
    } finally {
      for (const pid of stopped.reverse()) if (this.#holds(pid)) signal(pid, "SIGCONT");
    }
  }

  /** A process with a stop pending cannot fork, so a pass that finds no new one has found them all. */
  #stop(wanted: (pid: number) => boolean): { stopped: number[]; complete: boolean } {
    const stopped = new Set<number>();
    for (let pass = 0; pass < MAX_PASSES; pass++) {
      const before = stopped.size;
      for (const pid of readdirSync("/proc").map(Number).filter(Number.isInteger)) {
        if (stopped.has(pid) || !this.#holds(pid) || !wanted(pid)) continue;
        signal(pid, "SIGSTOP");
        stopped.add(pid);
      }
      // The first pass may have listed only a parent that then forked and left.
      if (pass > 0 && stopped.size === before) return { stopped: [...stopped], complete: true };
    }
    return { stopped: [...stopped], complete: false };
  }

  #holds(pid: number): boolean {
    if (this.#pin === undefined) return false;
    return attempt(() => readlinkSync(`/proc/${pid}/ns/pid`)) === this.#namespace;
  }
}
