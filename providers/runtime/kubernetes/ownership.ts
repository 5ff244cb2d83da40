import { hash } from "node:crypto";
import type { KubernetesObject } from "@kubernetes/client-node";
import { LABELS } from "../containers/names.js";
import type { Cluster } from "./cluster.js";
import type { Kind } from "./resources.js";

/** An id may be too long for a name or a label, and may have characters that they cannot. */
const ID = "gestaltd.id";

/** What ties objects to one entry of one deployment, in a namespace that others may share. */
export class Ownership {
  readonly labels: Record<string, string>;
  readonly #owner: string;

  constructor(owner: string) {
    this.#owner = owner;
    this.labels = { "app.kubernetes.io/managed-by": "gestaltd", [LABELS.owner]: owner };
  }

  name(id: string): string {
    return `gestalt-${hash("sha256", `${this.#owner}/${id}`, "hex").slice(0, 32)}`;
  }

  metadata(id: string, annotations: Record<string, string> = {}) {
    return { labels: this.labels, annotations: { ...annotations, [ID]: id } };
  }

  owns(object: KubernetesObject): boolean {
    return object.metadata?.labels?.[LABELS.owner] === this.#owner;
  }

  async ids(cluster: Cluster, kind: Kind): Promise<string[]> {
    const objects = await cluster.list(kind, `${LABELS.owner}=${this.#owner}`);
    return objects.flatMap(({ metadata }) => {
      const id = metadata?.annotations?.[ID];
      return id && metadata?.name === this.name(id) ? [id] : [];
    });
  }
}
