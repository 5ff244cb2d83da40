import { existsSync, mkdirSync, readdirSync, rmdirSync } from "node:fs";
import { join } from "node:path";
import { type Controller, enable, type Parent, parentOf, set } from "./cgroup-parents.js";
import type { Config } from "./config.js";
import { identityOf, isAlive, until } from "./processes.js";
import { attempt, messageOf } from "./programs.js";

const PREFIX = "gestalt-sandbox-";
const REMOVE_MS = 2000;

const CONTROLLERS: readonly Controller[] = ["memory", "pids"];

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
