import type { KubernetesObject, V1Pod } from "@kubernetes/client-node";
import { GestaltError } from "gestaltd/sdk";
import { type Cluster, Pending } from "./cluster.js";
import type { Origin, Settings } from "./config.js";
import type { Ownership } from "./ownership.js";
import { awaitingController, runningPod } from "./progress.js";
import type { Resources } from "./resources.js";
import {
  claimSpec,
  operatingSpec,
  podSpec,
  restoreAnnotations,
  volumeClaimTemplates,
} from "./specs.js";

const STOP_TIMEOUT_MS = 120_000;
const REREAD_MS = 500;
const ORIGIN = "gestaltd.origin";
const MADE = "gestaltd.made";
/** Where a Sandbox has adopted a warm pod, whose name is not its own. */
const POD_NAME = "agents.x-k8s.io/pod-name";

/** The object that stands for a sandbox, and owns the rest of it. */
export interface Workload {
  readonly kind: "Pod" | "Sandbox" | "SandboxClaim";
  readonly name: string;
  readonly origin: Origin;
  /** Until then, its files may not be the ones that it should start with. */
  readonly isMade: boolean;
  readonly isLeaving: boolean;
}

const isSuspended = ({ spec }: Resources["Sandbox"]) =>
  spec?.operatingMode === "Suspended" || spec?.replicas === 0;

const podNameOf = ({ metadata }: KubernetesObject) =>
  metadata?.annotations?.[POD_NAME] || metadata?.name || "";

function present<T extends KubernetesObject>(object: T | undefined): T {
  if (object && !object.metadata?.deletionTimestamp) return object;
  throw new GestaltError("not_found", "the sandbox has been deleted from the cluster");
}

/** Sandboxes as the cluster holds them. Nothing is remembered here. */
export class Workloads {
  readonly #cluster: Cluster;
  readonly #ownership: Ownership;
  readonly #settings: Settings;

  constructor(cluster: Cluster, ownership: Ownership, settings: Settings) {
    this.#cluster = cluster;
    this.#ownership = ownership;
    this.#settings = settings;
  }

  async list(): Promise<string[]> {
    const kinds = await this.#kinds();
    const ids = await Promise.all(kinds.map((kind) => this.#ownership.ids(this.#cluster, kind)));
    return [...new Set(ids.flat())];
  }

  async find(id: string): Promise<Workload | undefined> {
    const name = this.#ownership.name(id);
    for (const kind of await this.#kinds()) {
      const object = await this.#cluster.read(kind, name);
      if (!object || !this.#ownership.owns(object)) continue;
      const { annotations = {}, deletionTimestamp } = object.metadata ?? {};
      const origin: Origin = JSON.parse(annotations[ORIGIN] ?? "{}");
      return { kind, name, origin, isMade: MADE in annotations, isLeaving: !!deletionTimestamp };
    }
    return undefined;
  }

  /** One that is half made or half destroyed is `not_found`. */
  async get(id: string): Promise<Workload> {
    const workload = await this.find(id);
    if (workload?.isMade && !workload.isLeaving) return workload;
    throw new GestaltError("not_found", `there is no sandbox "${id}"`);
  }

  async create(id: string, origin: Origin): Promise<Workload> {
    const { kind, annotations, spec } = await this.#plan(origin);
    const metadata = this.#ownership.metadata(id, {
      ...annotations,
      [ORIGIN]: JSON.stringify(origin),
    });
    const body = { metadata, spec };
    await this.#cluster.create(kind, this.#ownership.name(id), body);
    const workload = await this.find(id);
    if (workload) return workload;
    throw new GestaltError("failed_precondition", `another's ${kind} has the name of "${id}"`);
  }

  markMade({ kind, name }: Workload): Promise<void> {
    return this.#cluster.patch(kind, name, { metadata: { annotations: { [MADE]: "true" } } });
  }

  /** It waits, so that a sandbox made again with this id gets none of the old one's volumes. */
  async remove({ kind, name }: Workload): Promise<void> {
    await this.#cluster.delete(kind, name);
    await this.#gone(kind, name);
  }

  /** Waits until its pod can run commands. */
  async pod(workload: Workload): Promise<V1Pod> {
    const deadline = Date.now() + this.#settings.startTimeoutSeconds * 1000;
    if (workload.kind === "Pod") {
      return this.#cluster.until("Pod", workload.name, deadline, (pod) => runningPod(present(pod)));
    }
    const name = await this.#sandboxName(workload, deadline);
    for (;;) {
      const sandbox = present(await this.#cluster.read("Sandbox", name));
      if (isSuspended(sandbox)) {
        throw new GestaltError("failed_precondition", "the sandbox is suspended; resume it first");
      }
      // A pod that cannot be made has its reason in the Sandbox, so that is read again meanwhile.
      const again = Math.min(Date.now() + REREAD_MS, deadline);
      const pod = await this.#cluster.until("Pod", podNameOf(sandbox), deadline, (pod) => {
        if (pod) return runningPod(pod);
        const pending = awaitingController(sandbox);
        return Date.now() < again || again === deadline ? pending : undefined;
      });
      if (pod) return pod;
    }
  }

  async isSuspended(workload: Workload): Promise<boolean> {
    const name = await this.#sandboxName(workload, Date.now());
    return isSuspended(present(await this.#cluster.read("Sandbox", name)));
  }

  /** Has the controller delete the pod, or make it again. The volumes stay. */
  async setRunning(workload: Workload, runs: boolean): Promise<void> {
    const name = await this.#sandboxName(workload, Date.now());
    const sandbox = present(await this.#cluster.read("Sandbox", name));
    const changes = { metadata: {}, spec: operatingSpec(sandbox.apiVersion ?? "", runs) };
    await this.#cluster.patch("Sandbox", name, changes);
    if (!runs) await this.#gone("Pod", podNameOf(sandbox));
  }

  async #sandboxName({ kind, name }: Workload, deadline: number): Promise<string> {
    if (kind !== "SandboxClaim") return name;
    return this.#cluster.until(kind, name, deadline, (found) => {
      const claim = present(found);
      const { sandbox } = claim.status ?? {};
      return sandbox?.name || sandbox?.Name || awaitingController(claim);
    });
  }

  #gone(kind: Workload["kind"], name: string): Promise<undefined> {
    return this.#cluster.until(kind, name, Date.now() + STOP_TIMEOUT_MS, (object) =>
      object ? new Pending(`the ${kind} ${name} is still being deleted`) : undefined,
    );
  }

  async #plan(origin: Origin) {
    const settings = this.#settings;
    if ("template" in origin) {
      const spec = claimSpec(settings, await this.#cluster.apiVersion("SandboxClaim"), origin);
      return { kind: "SandboxClaim", annotations: {}, spec } as const;
    }
    const [annotations, spec] = [restoreAnnotations(origin), podSpec(settings, origin.image)];
    if (settings.mode === "pods") return { kind: "Pod", annotations, spec } as const;
    const podTemplate = { metadata: { labels: this.#ownership.labels, annotations }, spec };
    const whole = { podTemplate, volumeClaimTemplates: volumeClaimTemplates(settings) };
    return { kind: "Sandbox", annotations: {}, spec: whole } as const;
  }

  /** A claim comes first, as its Sandbox may have the same name. */
  async #kinds(): Promise<Workload["kind"][]> {
    if (this.#settings.mode === "pods") return ["Pod"];
    return (await this.#cluster.served("SandboxClaim")) ? ["SandboxClaim", "Sandbox"] : ["Sandbox"];
  }
}

/** Whether that folder of the pod's first container outlasts the pod. */
export function isOnVolume({ spec }: V1Pod, folder: string): boolean {
  const [mount] = (spec?.containers[0]?.volumeMounts ?? [])
    .filter(({ mountPath }) => `${folder}/`.startsWith(mountPath.replace(/\/?$/, "/")))
    .sort((a, b) => b.mountPath.length - a.mountPath.length);
  return !!spec?.volumes?.find(({ name }) => name === mount?.name)?.persistentVolumeClaim;
}
