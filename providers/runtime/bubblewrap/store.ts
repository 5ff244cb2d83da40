import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { GestaltError } from "gestaltd/sdk";
import type { Machine } from "./machine.js";
import { identityOf, isAlive } from "./processes.js";
import { runProgram, systemProgram } from "./programs.js";
import type { ResolvedMount } from "./view.js";

const PARTS = ["workspace", "home"];
const SETTINGS_FILE = "settings.json";
const SHELVES = { sandbox: "sandboxes", snapshot: "snapshots" } as const;

type Kind = keyof typeof SHELVES;

/** What a sandbox is started with, each time. */
export interface Settings {
  readonly egress: boolean;
  readonly mounts: readonly ResolvedMount[];
}

/**
 * The state folder. A sandbox or snapshot is made in `scratch` and renamed into place, and is renamed
 * back to be removed. So each is whole or absent, and what a dead process left in `scratch` is rubbish.
 */
export class Store {
  readonly #root: string;
  readonly #scratch: string;
  #ownScratch: string | undefined;
  #named = 0;

  constructor(root: string) {
    this.#root = root;
    this.#scratch = join(root, "scratch");
  }

  list(kind: Kind): string[] {
    return namesIn(join(this.#root, SHELVES[kind]));
  }

  has(kind: Kind, id: string): boolean {
    return existsSync(this.#pathOf(kind, id));
  }

  folderOf(kind: Kind, id: string): string {
    if (this.has(kind, id)) return this.#pathOf(kind, id);
    throw new GestaltError("not_found", `there is no ${kind} "${id}"`);
  }

  newFolder(): string {
    const folder = this.#newName();
    mkdirSync(folder, { mode: 0o700 });
    return folder;
  }

  async make(kind: Kind, id: string, fill: (draft: string) => void | Promise<void>): Promise<void> {
    const draft = this.newFolder();
    try {
      await fill(draft);
      mkdirSync(dirname(this.#pathOf(kind, id)), { recursive: true, mode: 0o700 });
      renameSync(draft, this.#pathOf(kind, id));
    } catch (error) {
      await removeTree(draft);
      throw error;
    }
  }

  /** No process of a sandbox may be left, so that nothing changes the tree meanwhile. */
  async remove(kind: Kind, id: string): Promise<void> {
    if (!this.has(kind, id)) return;
    const rubbish = this.#newName();
    renameSync(this.#pathOf(kind, id), rubbish);
    await removeTree(rubbish);
  }

  async sweep(): Promise<void> {
    for (const name of namesIn(this.#scratch)) {
      if (!isAlive(name)) await removeTree(join(this.#scratch, name));
    }
  }

  async close(): Promise<void> {
    if (this.#ownScratch) await removeTree(this.#ownScratch);
  }

  #pathOf(kind: Kind, id: string): string {
    return join(this.#root, SHELVES[kind], id);
  }

  #newName(): string {
    if (!this.#ownScratch) {
      const folder = join(this.#scratch, `${identityOf(process.pid)}`);
      mkdirSync(folder, { recursive: true, mode: 0o700 });
      // The config beside it is often in a repository.
      writeFileSync(join(this.#root, ".gitignore"), "*\n");
      this.#ownScratch = folder;
    }
    return join(this.#ownScratch, `${this.#named++}`);
  }
}

const namesIn = (folder: string) => (existsSync(folder) ? readdirSync(folder) : []);

export function makeEmptyFiles(machine: Machine, folder: string): void {
  for (const part of PARTS) {
    mkdirSync(join(folder, part));
    machine.handOver(join(folder, part));
  }
}

export async function copyFiles(machine: Machine, from: string, to: string): Promise<void> {
  const copy = [systemProgram("cp", "coreutils"), "--archive", "--reflink=auto"];
  const sources = PARTS.map((part) => `/from/${part}`);
  await machine.runConfined(
    ["--ro-bind", from, "/from", "--bind", to, "/to"],
    [...copy, ...sources, "/to"],
  );
}

/** Waits until what was written there would outlast a loss of power. */
export async function flush(folder: string): Promise<void> {
  await runProgram(systemProgram("sync", "coreutils"), ["--file-system", folder]);
}

/** The bytes of disk that a sandbox's files take. */
export async function measureFiles(machine: Machine, folder: string): Promise<number> {
  const du = [systemProgram("du", "coreutils"), "--summarize", "--block-size=1", "/from"];
  // It exits with 1 when a file vanishes under it, and still prints the sum.
  return Number.parseInt(await machine.runConfined(["--ro-bind", folder, "/from"], du, [1]), 10);
}

/** Most sandboxes need no file, which spares their creation a flush. */
export function writeSettings(folder: string, settings: Settings): void {
  if (!settings.egress && settings.mounts.length === 0) return;
  writeFileSync(join(folder, SETTINGS_FILE), JSON.stringify(settings), { flush: true });
}

export function readSettings(folder: string): Settings {
  const file = join(folder, SETTINGS_FILE);
  return existsSync(file) ? JSON.parse(readFileSync(file, "utf8")) : { egress: false, mounts: [] };
}

/** Unlike `fs.rm`, these two manage any depth and any bytes in a name. Neither follows a symlink. */
export async function removeTree(folder: string): Promise<void> {
  const remove = () => runProgram(systemProgram("rm", "coreutils"), ["-rf", "--", folder]);
  await remove().catch(async () => {
    await runProgram(systemProgram("chmod", "coreutils"), ["-Rf", "u+rwX", "--", folder], [1]);
    await remove();
  });
}
