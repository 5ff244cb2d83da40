import type { KubernetesObject, V1ConfigMap, V1Pod } from "@kubernetes/client-node";

export interface Condition {
  readonly type: string;
  readonly status: string;
  readonly reason?: string | undefined;
  readonly message?: string | undefined;
}

interface Custom<Spec, Status = unknown> extends KubernetesObject {
  readonly spec?: Spec;
  readonly status?: Status & { readonly conditions?: readonly Condition[] };
}

/** The part of each kind that we read. */
export interface Resources {
  Pod: V1Pod;
  ConfigMap: V1ConfigMap;
  Sandbox: Custom<{ readonly operatingMode?: string; readonly replicas?: number }>;
  /** Early releases of v1alpha1 spell it `Name`. */
  SandboxClaim: Custom<unknown, { readonly sandbox?: { name?: string; Name?: string } }>;
  SandboxWarmPool: Custom<{ readonly replicas?: number }>;
  PodSnapshotManualTrigger: Custom<unknown, { readonly snapshotCreated?: { name?: string } }>;
  PodSnapshot: Custom<unknown>;
}

export type Kind = keyof Resources;

const CORE = { versions: ["v1"], from: "Kubernetes" };
const EXTENSIONS = {
  versions: ["extensions.agents.x-k8s.io/v1beta1", "extensions.agents.x-k8s.io/v1alpha1"],
  from: "the extensions of the agent-sandbox controller",
};
const SNAPSHOTS = {
  versions: ["podsnapshot.gke.io/v1", "podsnapshot.gke.io/v1alpha1"],
  from: "GKE's Pod snapshots",
};

export const KINDS: Record<Kind, { plural: string; versions: string[]; from: string }> = {
  Pod: { plural: "pods", ...CORE },
  ConfigMap: { plural: "configmaps", ...CORE },
  Sandbox: {
    plural: "sandboxes",
    versions: ["agents.x-k8s.io/v1beta1", "agents.x-k8s.io/v1alpha1"],
    from: "the agent-sandbox controller",
  },
  SandboxClaim: { plural: "sandboxclaims", ...EXTENSIONS },
  SandboxWarmPool: { plural: "sandboxwarmpools", ...EXTENSIONS },
  PodSnapshotManualTrigger: { plural: "podsnapshotmanualtriggers", ...SNAPSHOTS },
  PodSnapshot: { plural: "podsnapshots", ...SNAPSHOTS },
};

export const isAlpha = (apiVersion: string) => apiVersion.endsWith("/v1alpha1");

export const conditionOf = (
  object: { readonly status?: { readonly conditions?: readonly Condition[] } } | undefined,
  type: string,
) => object?.status?.conditions?.find((condition) => condition.type === type);

/** A reason and a message of the cluster's, for an error of ours. */
export const wordsOf = (said: Pick<Condition, "reason" | "message"> | undefined) =>
  [said?.reason, said?.message].filter(Boolean).join(": ").slice(0, 500) || "no reason is given";
