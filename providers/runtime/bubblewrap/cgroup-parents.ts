import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { descendsFrom, identityOf } from "./processes.js";
import { attempt } from "./programs.js";

/** In version 2 a group that has limited children may hold no process, so ours move to this child. */
const DAEMON_GROUP = "gestalt-daemon";
const SYSTEMD_TIMEOUT_MS = 2000;

export type Controller = "memory" | "pids";

/** Where the groups of sandboxes go. */
export interface Parent {
  readonly controller: Controller;
  readonly version: 1 | 2;
  readonly folder: string;
}

const wordsOf = (file: string) => readFileSync(file, "utf8").split(/\s+/).filter(Boolean);
export const set = (folder: string, file: string, value: number | string) =>
  writeFileSync(join(folder, file), String(value), { flag: "r+" });

/** The group that this process is in, or was in before `enable` moved it. */
export function parentOf(controller: Controller, self = "/proc/self"): Parent | undefined {
  const linesOf = (file: string) => readFileSync(join(self, file), "utf8").split("\n");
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
export function enable({ controller, folder }: Parent): void {
  if (wordsOf(join(folder, "cgroup.subtree_control")).includes(controller)) return;
  if (!wordsOf(join(folder, "cgroup.controllers")).includes(controller)) {
    throw new Error(`the ${controller} controller is not delegated to ${folder}`);
  }
  const isOurs = (pid: number) =>
    descendsFrom(pid, process.ppid) || descendsFrom(process.ppid, pid);
  const members = wordsOf(join(folder, "cgroup.procs")).map(Number);
  if (!members.every((pid) => isOurs(pid) || (pid > 0 && !identityOf(pid)))) {
    throw new Error(`other programs share ${folder}`);
  }
  if (isSystemdsOwn(folder)) throw new Error(`systemd has not delegated ${folder}`);
  mkdirSync(join(folder, DAEMON_GROUP), { recursive: true });
  for (const pid of members) attempt(() => set(join(folder, DAEMON_GROUP), "cgroup.procs", pid));
  set(folder, "cgroup.subtree_control", `+${controller}`);
}

/** Root may write to every group, so only systemd can say which it has handed over. */
function isSystemdsOwn(folder: string): boolean {
  const unit = basename(folder);
  if (process.getuid?.() !== 0 || !/\.(service|scope)$/.test(unit)) return false;
  const args = ["show", "--property=Delegate", "--value", "--", unit];
  const options = { timeout: SYSTEMD_TIMEOUT_MS, stdio: "pipe", encoding: "utf8" } as const;
  return attempt(() => execFileSync("systemctl", args, options).trim()) !== "yes";
}
