import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { EventEmitter } from "node:events";
import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { V1ObjectMeta, V1PodSpec } from "@kubernetes/client-node";
import { type Container, startContainer } from "./container.js";

const RESTORE = "podsnapshot.gke.io/ps-name";

/** Any kind of object, with the fields that some controller here reads. */
export interface Stored {
  apiVersion?: string | undefined;
  kind: string;
  metadata: V1ObjectMeta & { name: string };
  spec?: Partial<V1PodSpec> & {
    podTemplate?: { metadata?: V1ObjectMeta; spec: V1PodSpec };
    volumeClaimTemplates?: { metadata: { name: string } }[];
    operatingMode?: string;
    replicas?: number;
    sandboxTemplateRef?: { name: string };
    warmPoolRef?: { name: string };
    additionalPodMetadata?: V1ObjectMeta;
    targetPod?: string;
  };
  status?: object;
}

/** What goes wrong in the cluster. A test may change these at any time. */
export interface Faults {
  /** Why admission refuses each pod. */
  admission?: string;
  /** The status that each new pod stays in. */
  podStatus?: object;
  /** The latest snapshot is restored, or none is, whatever a pod asks for. */
  restores?: "latest" | "nothing";
}

const condition = (type: string, holds: boolean, reason: string, message = "") => ({
  conditions: [{ type, status: holds ? "True" : "False", reason, message }],
});

/** The objects of one namespace, and what the kubelet, agent-sandbox and GKE would do about them. */
export class Controllers {
  readonly faults: Faults = {};
  readonly changes = new EventEmitter().setMaxListeners(0);
  readonly containers = new Map<string, Container>();
  readonly #objects = new Map<string, Stored>();
  readonly #folder: string;
  #work = Promise.resolve();

  constructor(folder: string) {
    this.#folder = folder;
  }

  all(kind?: string): Stored[] {
    return [...this.#objects.values()].filter((object) => !kind || object.kind === kind);
  }

  get(kind: string, name = ""): Stored | undefined {
    return this.#objects.get(`${kind}/${name}`);
  }

  /** Stores a new or changed object. Its controller acts later, one object at a time. */
  put(object: Stored): void {
    this.#objects.set(`${object.kind}/${object.metadata.name}`, object);
    this.changes.emit("change", "MODIFIED", object);
    this.#later(async () => {
      if (object.metadata.deletionTimestamp) return;
      if (object.kind === "Sandbox") await this.#runSandbox(object);
      else if (object.status) return;
      else if (object.kind === "Pod") await this.#runPod(object);
      else if (object.kind === "SandboxClaim") this.#bind(object);
      else if (object.kind === "PodSnapshotManualTrigger") this.#checkpoint(object);
      this.changes.emit("change", "MODIFIED", object);
    });
  }

  delete(object: Stored): Promise<void> {
    object.metadata.deletionTimestamp = new Date();
    return this.#later(() => this.#remove(object));
  }

  #later(step: () => Promise<void>): Promise<void> {
    this.#work = this.#work.then(step);
    return this.#work;
  }

  #pathOf = ({ kind, metadata }: Stored) => join(this.#folder, kind, metadata.name);

  async #remove(object: Stored): Promise<void> {
    const { kind, metadata } = object;
    if (this.get(kind, metadata.name) !== object) return;
    for (const other of this.all()) {
      const [owner] = other.metadata.ownerReferences ?? [];
      if (owner?.kind === kind && owner.name === metadata.name) await this.#remove(other);
    }
    if (kind === "Pod") {
      await this.containers.get(metadata.name)?.stop();
      this.containers.delete(metadata.name);
    }
    rmSync(this.#pathOf(object), { recursive: true, force: true });
    this.#objects.delete(`${kind}/${metadata.name}`);
    this.changes.emit("change", "DELETED", object);
  }

  async #runPod(pod: Stored): Promise<void> {
    const [container] = pod.spec?.containers ?? [];
    if (this.faults.podStatus || !container) {
      pod.status = { phase: "Pending", ...this.faults.podStatus };
      return;
    }
    const root = this.#pathOf(pod);
    mkdirSync(root, { recursive: true });
    const asked = pod.metadata.annotations?.[RESTORE];
    const { restores = asked === undefined ? "latest" : "asked" } = this.faults;
    const latest = restores === "latest" ? this.all("PodSnapshot").at(-1) : undefined;
    const snapshot = restores === "asked" ? this.get("PodSnapshot", asked) : latest;
    if (snapshot) execFileSync("cp", ["-a", `${this.#pathOf(snapshot)}/.`, root]);
    const binds = (container.volumeMounts ?? []).map((mount): [string, string] => {
      const claim = pod.spec?.volumes?.find((it) => it.name === mount.name)?.persistentVolumeClaim;
      const from = claim
        ? join(this.#folder, "Sandbox", claim.claimName, mount.subPath ?? "")
        : join(root, mount.mountPath);
      mkdirSync(from, { recursive: true });
      return [from, mount.mountPath];
    });
    this.containers.set(pod.metadata.name, await startContainer(container, root, binds));
    pod.status = {
      phase: "Running",
      containerStatuses: [{ name: container.name, state: { running: {} } }],
      ...(snapshot && condition("PodRestored", true, "", `from ${snapshot.metadata.name}`)),
    };
  }

  async #runSandbox(sandbox: Stored): Promise<void> {
    const { name } = sandbox.metadata;
    const { podTemplate, volumeClaimTemplates = [], operatingMode, replicas } = sandbox.spec ?? {};
    const pod = this.get("Pod", name);
    if (operatingMode === "Suspended" || replicas === 0) return pod && this.#remove(pod);
    if (pod || !podTemplate) return;
    const { admission } = this.faults;
    const reason = admission ? "ReconcilerError" : "DependenciesNotReady";
    sandbox.status = condition("Ready", false, reason, admission);
    if (admission) return;
    const claims = volumeClaimTemplates.map(({ metadata }) => ({
      name: metadata.name,
      persistentVolumeClaim: { claimName: join(name, metadata.name) },
    }));
    this.put({
      apiVersion: "v1",
      kind: "Pod",
      metadata: { ...podTemplate.metadata, name, ownerReferences: [referenceTo(sandbox)] },
      spec: { ...podTemplate.spec, volumes: [...(podTemplate.spec.volumes ?? []), ...claims] },
    });
  }

  #bind(claim: Stored): void {
    const { warmPoolRef, additionalPodMetadata: metadata = {} } = claim.spec ?? {};
    const source = warmPoolRef ? this.get("SandboxWarmPool", warmPoolRef.name) : claim;
    const { spec } = this.get("SandboxTemplate", source?.spec?.sandboxTemplateRef?.name) ?? {};
    if (!spec?.podTemplate) {
      claim.status = condition("Ready", false, source ? "TemplateNotFound" : "WarmPoolNotFound");
      return;
    }
    // One from a warm pool does not have the claim's name.
    const name = `warm-${randomUUID()}`;
    this.put({
      apiVersion: claim.apiVersion?.replace("extensions.", ""),
      kind: "Sandbox",
      metadata: { name, ownerReferences: [referenceTo(claim)] },
      spec: { ...spec, podTemplate: { ...spec.podTemplate, metadata } },
    });
    claim.status = { sandbox: { name } };
  }

  /** It keeps files, and not memory. */
  #checkpoint(trigger: Stored): void {
    const pod = this.get("Pod", trigger.spec?.targetPod);
    if (!pod) {
      trigger.status = condition("Triggered", false, "Failed", "no such pod");
      return;
    }
    const snapshot = {
      apiVersion: trigger.apiVersion,
      kind: "PodSnapshot",
      metadata: { name: randomUUID() },
      status: condition("Ready", true, "AllSnapshotsAvailable"),
    };
    mkdirSync(this.#pathOf(snapshot), { recursive: true });
    execFileSync("cp", ["-a", `${this.#pathOf(pod)}/.`, this.#pathOf(snapshot)]);
    this.put(snapshot);
    const snapshotCreated = { name: snapshot.metadata.name };
    trigger.status = { ...condition("Triggered", true, "Complete"), snapshotCreated };
  }
}

const referenceTo = ({ apiVersion = "", kind, metadata: { name } }: Stored) => ({
  ...{ apiVersion, kind, name },
  uid: name,
});
