import {
  GestaltError,
  type NewSandbox,
  type RuntimeBackend,
  type RuntimeTraits,
} from "gestaltd/sdk";
import { textOf } from "../containers/errors.js";
import { Names } from "../containers/names.js";
import { Attachments, endCommands } from "./attachments.js";
import { Cluster } from "./cluster.js";
import { type Origin, originOf, type Settings } from "./config.js";
import { Ownership } from "./ownership.js";
import { checkRestored } from "./progress.js";
import { Snapshots } from "./snapshots.js";
import { suspendsToVolume } from "./specs.js";
import { isOnVolume, type Workload, Workloads } from "./workloads.js";

export function kubernetesBackend(settings: Settings, stateDirectory: string): RuntimeBackend {
  const cluster = new Cluster(settings);
  const { owner, lane } = new Names(stateDirectory, settings.sharedAs);
  const ownership = new Ownership(owner);
  const workloads = new Workloads(cluster, ownership, settings);
  const snapshots = new Snapshots(cluster, ownership);
  const attachments = new Attachments(cluster, lane, async (id) =>
    workloads.pod(await workloads.get(id)),
  );

  async function startingPoint(sandbox: NewSandbox): Promise<Origin> {
    if (!sandbox.snapshot) return originOf(settings, sandbox);
    const origin = await snapshots.find(sandbox.snapshot);
    if (origin) return origin;
    throw new GestaltError("not_found", `there is no snapshot "${sandbox.snapshot}"`);
  }

  async function finish(id: string, workload: Workload): Promise<string> {
    const pod = await workloads.pod(workload);
    if (settings.podSnapshots) checkRestored(pod, workload.origin.restore);
    // A Pod snapshot brings back processes too, and a sandbox starts with files alone.
    if (workload.origin.restore) await endCommands(cluster, pod);
    await workloads.markMade(workload);
    return (await attachments.to(id)).workdir;
  }

  async function destroy(id: string): Promise<void> {
    attachments.detach(id);
    const workload = await workloads.find(id);
    if (workload) await workloads.remove(workload);
  }

  const byVolume = {
    async suspend(id) {
      const workload = await workloads.get(id);
      if (workload.kind === "SandboxClaim" && !(await workloads.isSuspended(workload))) {
        const { workdir } = await attachments.to(id);
        if (!isOnVolume(await workloads.pod(workload), workdir)) {
          const reason = `suspending would lose ${workdir}, as its template has no persistent volume there`;
          throw new GestaltError("failed_precondition", reason);
        }
      }
      await workloads.setRunning(workload, false).finally(() => attachments.detach(id));
    },
    async resume({ id }) {
      await workloads.setRunning(await workloads.get(id), true);
      await attachments.to(id);
    },
  } satisfies Partial<RuntimeBackend>;

  const bySnapshot = {
    async snapshot(id, snapshotId) {
      const workload = await workloads.get(id);
      if (await snapshots.find(snapshotId)) return undefined;
      const { metadata } = await workloads.pod(workload);
      await snapshots.take(snapshotId, metadata?.name ?? "", workload.origin);
      return undefined;
    },
    deleteSnapshot: (snapshotId) => snapshots.delete(snapshotId),
  } satisfies Partial<RuntimeBackend>;

  return {
    async describe() {
      try {
        await cluster.discover();
        if (settings.mode === "agent-sandbox") await cluster.apiVersion("Sandbox");
        if (settings.template) await cluster.apiVersion("SandboxClaim");
        if (settings.podSnapshots) await cluster.apiVersion("PodSnapshot");
        return traitsOf(settings);
      } catch (error) {
        return { ...traitsOf(settings), unavailable: textOf(error) };
      }
    },

    async create(sandbox) {
      const { id } = sandbox;
      const found = await workloads.find(id);
      if (found?.isLeaving) await destroy(id);
      else if (found?.isMade) return { workdir: (await attachments.to(id)).workdir };
      const origin = await startingPoint(sandbox);
      try {
        return { workdir: await finish(id, await workloads.create(id, origin)) };
      } catch (error) {
        await destroy(id).catch(() => {});
        throw error;
      }
    },
    destroy,
    list: async () => ({
      sandboxes: await workloads.list(),
      snapshots: settings.podSnapshots ? await snapshots.list() : [],
    }),

    exec: (id, command) => attachments.exec(id, command),
    connect: (id, port) => attachments.connect(id, port),

    ...(suspendsToVolume(settings) && byVolume),
    ...(settings.podSnapshots && bySnapshot),
    close: () => attachments.close(),
  };
}

/** No `hostnameEgress`: a NetworkPolicy has no host names, and a cluster may ignore it unseen. */
function traitsOf(settings: Settings): RuntimeTraits {
  const { mode, template, allowedTemplates = [], memoryBytes, diskBytes } = settings;
  const hasTemplates = template !== undefined || allowedTemplates.length > 0;
  const limit = (bytes: number, how: string) => {
    const detail = `${Math.round(bytes / 1024 ** 2)} MiB, by ${how}`;
    return hasTemplates
      ? { enforced: false, detail: `a template sets its own; an image gets ${detail}` }
      : { enforced: true, detail };
  };
  const disk = suspendsToVolume(settings) ? "its volume's size, and by eviction" : "eviction";
  return {
    images: true,
    templates: mode === "agent-sandbox",
    limits: [
      { name: "memory", ...limit(memoryBytes, "the container's limit") },
      { name: "processes", enforced: false, detail: "only the kubelet's podPidsLimit sets it" },
      { name: "disk", ...limit(diskBytes, disk) },
    ],
  };
}
