import type { RuntimeTraits } from "gestaltd/sdk";
import type { Controller } from "./cgroup-parents.js";
import { sizeText } from "./config.js";
import type { Machine } from "./machine.js";

/** Shell commands that set the rlimits of a sandbox. Shells differ in their letter for processes. */
export function rlimitCommands({ config, cgroups, countsProcessesApart }: Machine): string[] {
  const { maxProcesses, memoryBytes, diskBytes } = config;
  return [
    "ulimit -c 0",
    lower("f", Math.ceil(diskBytes / 512)),
    ...(countsProcessesApart ? [lower("$processes", maxProcesses)] : []),
    ...(cgroups.versionOf("memory") ? [] : [lower("d", Math.ceil(memoryBytes / 1024))]),
  ];
}

/** The daemon's own limit may be lower already, and cannot be raised. */
const lower = (letter: string, value: number) =>
  `ulimit -${letter} ${value} 2>/dev/null || [ "$(ulimit -H -${letter})" -le ${value} ]`;

export function describeLimits({
  config,
  cgroups,
  countsProcessesApart,
}: Machine): NonNullable<RuntimeTraits["limits"]> {
  const byCgroup = (controller: Controller) => {
    const version = cgroups.versionOf(controller);
    return version && `cgroup v${version}`;
  };
  const needs = (controller: Controller) =>
    `needs a cgroup, such as systemd's Delegate=yes gives (${cgroups.refusalOf(controller)})`;
  const [memory, disk] = [sizeText(config.memoryBytes), sizeText(config.diskBytes)];
  const memoryBy = byCgroup("memory");
  const processesBy = byCgroup("pids") ?? (countsProcessesApart ? "RLIMIT_NPROC" : undefined);
  return [
    {
      name: "memory",
      enforced: memoryBy !== undefined,
      detail: memoryBy
        ? `${memory}, by ${memoryBy}`
        : `${memory} for each process's data, by RLIMIT_DATA; a limit on the whole ${needs("memory")}`,
    },
    {
      name: "processes",
      enforced: processesBy !== undefined,
      detail: processesBy
        ? `${config.maxProcesses}, by ${processesBy}`
        : `before Linux 5.14 it ${needs("pids")}`,
    },
    {
      name: "disk",
      enforced: false,
      detail: `no quota, but a sandbox that is found to hold over ${disk} is stopped; no file can pass that size, and /tmp holds ${sizeText(config.tmpBytes)}`,
    },
  ];
}
