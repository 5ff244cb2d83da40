import { GestaltError } from "gestaltd/sdk";
import { type Cluster, Pending } from "./cluster.js";
import type { Origin } from "./config.js";
import type { Ownership } from "./ownership.js";
import { conditionOf, isAlpha, wordsOf } from "./resources.js";

const TRIGGER = "PodSnapshotManualTrigger";
const SNAPSHOT_TIMEOUT_MS = 5 * 60_000;

/**
 * GKE's Pod snapshots. GKE names and owns each PodSnapshot, so a ConfigMap of ours ties it to an id
 * and to what its pod was made from. That is written last, so a snapshot is whole or not there.
 */
export class Snapshots {
  readonly #cluster: Cluster;
  readonly #ownership: Ownership;

  constructor(cluster: Cluster, ownership: Ownership) {
    this.#cluster = cluster;
    this.#ownership = ownership;
  }

  list(): Promise<string[]> {
    return this.#ownership.ids(this.#cluster, "ConfigMap");
  }

  async find(id: string): Promise<Origin | undefined> {
    const record = await this.#cluster.read("ConfigMap", this.#ownership.name(id));
    const origin = record && this.#ownership.owns(record) && record.data?.origin;
    return origin ? JSON.parse(origin) : undefined;
  }

  async take(id: string, pod: string, origin: Origin): Promise<void> {
    await this.#checkRestorable(origin);
    const [name, metadata] = [this.#ownership.name(id), this.#ownership.metadata(id)];
    const trigger = { metadata, spec: { targetPod: pod } };
    await this.#cluster.create(TRIGGER, name, trigger);
    try {
      const restore = await this.#completed(name);
      const record = { metadata, data: { origin: JSON.stringify({ ...origin, restore }) } };
      await this.#cluster.create("ConfigMap", name, record);
    } catch (error) {
      await this.delete(id).catch(() => {});
      throw error;
    }
    await this.#cluster.delete(TRIGGER, name);
  }

  async delete(id: string): Promise<void> {
    const name = this.#ownership.name(id);
    const [origin, trigger] = await Promise.all([this.find(id), this.#cluster.read(TRIGGER, name)]);
    const snapshot = origin?.restore ?? trigger?.status?.snapshotCreated?.name;
    if (snapshot) await this.#cluster.delete("PodSnapshot", snapshot);
    if (trigger) await this.#cluster.delete(TRIGGER, name);
    if (origin) await this.#cluster.delete("ConfigMap", name);
  }

  async #completed(name: string): Promise<string> {
    const deadline = Date.now() + SNAPSHOT_TIMEOUT_MS;
    const snapshot = await this.#cluster.until(TRIGGER, name, deadline, (trigger) => {
      const triggered = conditionOf(trigger, "Triggered");
      const reason = `the cluster has taken no snapshot (${wordsOf(triggered)})`;
      if (triggered?.status === "False" && /^(Failed|Error)$/.test(triggered.reason ?? "")) {
        throw new GestaltError("failed_precondition", reason);
      }
      const created = triggered?.status === "True" && trigger?.status?.snapshotCreated?.name;
      return created || new Pending(reason);
    });
    return this.#cluster.until("PodSnapshot", snapshot, deadline, (found) => {
      const ready = conditionOf(found, "Ready");
      if (ready?.status === "True") return snapshot;
      return new Pending(`the PodSnapshot ${snapshot} is not stored (${wordsOf(ready)})`);
    });
  }

  /** A v1beta1 claim cannot decline a warm pod, and a pod that already runs is never restored. */
  async #checkRestorable(origin: Origin): Promise<void> {
    if (!("template" in origin) || isAlpha(await this.#cluster.apiVersion("SandboxClaim"))) return;
    const pool = await this.#cluster.read("SandboxWarmPool", origin.template);
    if (pool?.spec?.replicas === 0) return;
    const reason = `a snapshot could not be restored unless the SandboxWarmPool "${origin.template}" has 0 replicas`;
    throw new GestaltError("failed_precondition", reason);
  }
}
