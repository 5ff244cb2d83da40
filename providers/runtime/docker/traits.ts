import { hostname, release } from "node:os";
import type { HostConfig } from "dockerode";
import type { RuntimeTraits } from "gestaltd/sdk";
import type { Settings } from "./config.js";
import type { EngineInfo } from "./engine.js";

const inMib = (bytes: number) => `${Math.round(bytes / 1024 ** 2)} MiB`;

/** `limitsOf` asks for a limit exactly where this says that it is enforced. */
export function traitsOf(settings: Settings, info: EngineInfo): RuntimeTraits {
  const can = abilitiesOf(info);
  const { memoryBytes, maxProcesses, diskBytes } = settings;
  const byCgroup = (enforced: boolean, size: string, controller: string) => ({
    enforced,
    detail: enforced ? `${size}, by cgroup` : `the engine has no ${controller} cgroup`,
  });
  const whyNoQuota = can.disk ? "diskBytes is not set" : `${storageOf(info)} has no quotas`;
  const hasQuota = can.disk && diskBytes !== undefined;
  return {
    unavailable: objectionTo(settings, info),
    images: true,
    hostnameEgress: true,
    mounts: sharesFiles(settings, info),
    limits: [
      { name: "memory", ...byCgroup(can.memory, inMib(memoryBytes), "memory") },
      { name: "processes", ...byCgroup(can.processes, `${maxProcesses}`, "pids") },
      {
        name: "disk",
        enforced: hasQuota,
        detail: hasQuota ? `${inMib(diskBytes)}, by a quota of ${storageOf(info)}` : whyNoQuota,
      },
    ],
  };
}

/** What it could do, so that the engine's absence is the one reason that callers are given. */
export const traitsWhileDown = ({ host }: Settings, unavailable: string): RuntimeTraits => ({
  unavailable,
  images: true,
  hostnameEgress: true,
  mounts: host.startsWith("unix:"),
});

export function limitsOf(settings: Settings, info: EngineInfo): HostConfig {
  const can = abilitiesOf(info);
  const { memoryBytes, maxProcesses, cpus, diskBytes } = settings;
  return {
    ...(can.memory && { Memory: memoryBytes }),
    // This is memory and swap together, so it allows no swap.
    ...(can.memory && info.SwapLimit && { MemorySwap: memoryBytes }),
    ...(can.processes && { PidsLimit: maxProcesses }),
    ...(can.cpus && cpus && { NanoCpus: Math.round(Math.min(cpus, info.NCPU) * 1e9) }),
    ...(can.disk && diskBytes && { StorageOpt: { size: `${diskBytes}` } }),
  };
}

export const isRootless = (info: EngineInfo) => hasOption(info, "rootless");

function abilitiesOf(info: EngineInfo) {
  // Such an engine may report the kernel's controllers, though it cannot use them.
  const hasCgroups = !(isRootless(info) && info.CgroupVersion !== "2");
  return {
    memory: hasCgroups && info.MemoryLimit,
    processes: hasCgroups && info.PidsLimit,
    cpus: hasCgroups && info.CpuCfsQuota,
    // On xfs without pquota, Docker refuses the container. Other storage may ignore the size.
    disk: !isPodman(info) && /^(btrfs|zfs|overlay2 on xfs$)/.test(storageOf(info)),
  };
}

function objectionTo({ ociRuntime }: Settings, info: EngineInfo): string | undefined {
  if (info.OSType !== "linux") return "the engine must run Linux containers; switch it to them";
  if (ociRuntime === undefined || ociRuntime === info.DefaultRuntime) return undefined;
  if (isPodman(info)) {
    return `Podman's API ignores a container's runtime; set runtime = "${ociRuntime}" in its containers.conf`;
  }
  const known = Object.keys(info.Runtimes ?? {});
  if (known.includes(ociRuntime)) return undefined;
  return `the engine has no runtime "${ociRuntime}"; install it, or set ociRuntime to one of ${known.join(", ")}`;
}

/**
 * A local socket may lead into a virtual machine, or out of the container that we run in. An engine
 * that remaps users shares our files, but its containers cannot be our user.
 */
function sharesFiles({ host }: Settings, info: EngineInfo): boolean {
  const isHere = info.Name === hostname() && info.KernelVersion === release();
  return host.startsWith("unix:") && isHere && !hasOption(info, "userns");
}

function storageOf({ Driver, DriverStatus }: EngineInfo): string {
  const [, filesystem] = DriverStatus?.find(([name]) => name === "Backing Filesystem") ?? [];
  return filesystem ? `${Driver} on ${filesystem}` : Driver;
}

const isPodman = (info: EngineInfo) => info.BuildahVersion !== undefined;

const hasOption = ({ SecurityOptions }: EngineInfo, name: string) =>
  SecurityOptions?.some((option) => option.split(",")[0] === `name=${name}`) ?? false;
