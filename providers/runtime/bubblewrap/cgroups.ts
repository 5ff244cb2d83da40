import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmdirSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import type { Config } from "./config.js";
import { descendsFrom, identityOf, isAlive, until } from "./processes.js";
import { attempt, messageOf } from "./programs.js";

const PREFIX = "gestalt-sandbox-";
/** In version 2 a group that has limited children may hold no process, so ours move to this child. */
const DAEMON_GROUP = "gestalt-daemon";
const REMOVE_MS = 2000;

export type Controller = "memory" | "pids";
const CONTROLLERS: readonly Controller[] = ["memory", "pids"];

interface Parent {
  readonly controller: Controller;
  readonly version: 1 | 2;
  readonly folder: string;
}

export interface Cgroup {
  /** A process joins by writing 0 to each. */
  readonly joinFiles: readonly string[];
  remove(): Promise<void>;
}

/** Makes groups beneath this process's own, with whichever controllers it may use. */
export class Cgroups {
  readonly #config: Config;
  readonly #parents: Parent[] = [];
  readonly #refusals = new Map<Controller, string>();
  readonly #owner = identityOf(process.pid);
  #made = 0;

  constructor(config: Config) {
    this.#config = config;
    for (const controller of CONTROLLERS) {
      try {
        const parent = parentOf(controller);
        if (!parent) throw new Error(`there is no ${controller} controller`);
        if (parent.version === 2) enable(parent);
        for (const folder of this.#make([parent]).keys()) rmdirSync(folder);
        this.#parents.push(parent);
      } catch (error) {
        this.#refusals.set(controller, messageOf(error));
      }
    }
  }

  /** Undefined if the controller cannot be used. */
  versionOf(controller: Controller): 1 | 2 | undefined {
    return this.#parents.find((parent) => parent.controller === controller)?.version;
  }

  refusalOf(controller: Controller): string | undefined {
    return this.#refusals.get(controller);
  }

  create(): Cgroup {
    const groups = this.#make(this.#parents);
    const isRemoved = (folder: string) => {
      attempt(() => rmdirSync(folder));
      return !existsSync(folder);
    };
    return {
      joinFiles: [...groups].map(([folder, file]) => join(folder, file)),
      remove: async () => void (await until(REMOVE_MS, () => [...groups.keys()].every(isRemoved))),
    };
  }

  /** Gives each new folder with the name of its file for joining. */
  #make(parents: readonly Parent[]): Map<string, string> {
    const name = `${PREFIX}${this.#owner}-${this.#made++}`;
    const groups = new Map<string, string>();
    try {
      for (const parent of parents) {
        const folder = join(parent.folder, name);
        if (!groups.has(folder)) mkdirSync(folder);
        // To move one thread takes no lock of the whole system, and a shell has only one.
        groups.set(folder, parent.version === 1 ? "tasks" : "cgroup.procs");
        limit(folder, parent, this.#config);
      }
      return groups;
    } catch (error) {
      for (const folder of groups.keys()) attempt(() => rmdirSync(folder));
      throw error;
    }
  }
}

/** Removes the empty groups of providers that were killed. */
export function sweepCgroups(): void {
  for (const { folder } of CONTROLLERS.flatMap((name) => attempt(() => parentOf(name)) ?? [])) {
    for (const name of attempt(() => readdirSync(folder)) ?? []) {
      if (!name.startsWith(PREFIX) || isAlive(name.slice(PREFIX.length))) continue;
      attempt(() => rmdirSync(join(folder, name)));
    }
  }
}

const wordsOf = (file: string) => readFileSync(file, "utf8").split(/\s+/).filter(Boolean);
const set = (folder: string, file: string, value: number | string) =>
  writeFileSync(join(folder, file), String(value), { flag: "r+" });

function limit(folder: string, { controller, version }: Parent, config: Config): void {
  if (controller === "pids") {
    set(folder, "pids.max", config.maxProcesses);
    return;
  }
  set(folder, version === 1 ? "memory.limit_in_bytes" : "memory.max", config.memoryBytes);
  // Version 1 limits memory and swap together. Neither file is there unless swap is accounted.
  const swapFile = version === 1 ? "memory.memsw.limit_in_bytes" : "memory.swap.max";
  if (existsSync(join(folder, swapFile)))
    set(folder, swapFile, version === 1 ? config.memoryBytes : 0);
}

function parentOf(controller: Controller): Parent | undefined {
  const linesOf = (file: string) => readFileSync(`/proc/self/${file}`, "utf8").split("\n");
  const memberships = linesOf("cgroup").map((line) => /^\d+:([^:]*):(.*)$/.exec(line) ?? []);
  const inVersion1 = memberships.find(([, names]) => names?.split(",").includes(controller));
  const [, , path] = inVersion1 ?? memberships.find(([, names]) => names === "") ?? [];
  if (!path) return undefined;
  for (const line of linesOf("mountinfo")) {
    const [, root, mountPoint, type, options] =
      /^\S+ \S+ \S+ (\S+) (\S+) .* - (\S+) \S+ (\S+)$/.exec(line) ?? [];
    const fits = inVersion1
      ? type === "cgroup" && options?.split(",").includes(controller)
      : type === "cgroup2";
    if (!fits || !root || !mountPoint || relative(root, path).startsWith("..")) continue;
    const own = join(mountPoint, relative(root, path));
    const folder = basename(own) === DAEMON_GROUP ? dirname(own) : own;
    return { controller, version: inVersion1 ? 1 : 2, folder };
  }
  return undefined;
}

/** Lets the children of a version 2 group use a controller, if the group is the daemon's alone. */
function enable({ controller, folder }: Parent): void {
  if (wordsOf(join(folder, "cgroup.subtree_control")).includes(controller)) return;
  if (!wordsOf(join(folder, "cgroup.controllers")).includes(controller)) {
    throw new Error(`the ${controller} controller is not delegated to ${folder}`);
  }
  const isOurs = (pid: number) =>
    descendsFrom(pid, process.ppid) || descendsFrom(process.ppid, pid);
  const members = wordsOf(join(folder, "cgroup.procs")).map(Number);
  if (!members.every((pid) => isOurs(pid) || !identityOf(pid))) {
    throw new Error(`other programs share ${folder}`);
  }
  mkdirSync(join(folder, DAEMON_GROUP), { recursive: true });
  for (const pid of members) attempt(() => set(join(folder, DAEMON_GROUP), "cgroup.procs", pid));
  set(folder, "cgroup.subtree_control", `+${controller}`);
}
