import type { V1PodSpec } from "@kubernetes/client-node";
import { WORKDIR } from "../containers/command.js";
import type { Origin, Settings } from "./config.js";
import { isAlpha } from "./resources.js";

const HOME = "/home/sandbox";
const FOLDERS = Object.entries({ workspace: WORKDIR, home: HOME });
const VOLUME = "files";
/** As pid 1 the shell cannot be killed from inside, and it reaps orphans while it waits. */
const IDLE = "while :; do sleep 86400 || [ $? -gt 128 ] || exit; done";

/** A Pod snapshot leaves out persistent volumes, so a sandbox has the one or the other. */
export const suspendsToVolume = ({ mode, podSnapshots }: Settings) =>
  mode === "agent-sandbox" && !podSnapshots;

/** Left to itself, GKE restores a pod from the latest snapshot of one like it: another user's. */
export const restoreAnnotations = ({ restore = "" }: Origin) => ({
  "podsnapshot.gke.io/ps-name": restore,
});

/** It has nothing of one sandbox's own, as a snapshot is restored only into the spec that it had. */
export function podSpec(settings: Settings, image: string): V1PodSpec {
  const { runAsUser, cpus, memoryBytes, diskBytes, runtimeClass, serviceAccount } = settings;
  const lasts = suspendsToVolume(settings);
  const limits = {
    cpu: `${Math.round(cpus * 1000)}m`,
    memory: `${memoryBytes}`,
    "ephemeral-storage": `${diskBytes}`,
  };
  return {
    automountServiceAccountToken: false,
    enableServiceLinks: false,
    terminationGracePeriodSeconds: 1,
    ...(runtimeClass && { runtimeClassName: runtimeClass }),
    ...(serviceAccount && { serviceAccountName: serviceAccount }),
    nodeSelector: { ...settings.nodeSelector },
    imagePullSecrets: (settings.imagePullSecrets ?? []).map((name) => ({ name })),
    securityContext: {
      runAsUser,
      runAsGroup: runAsUser,
      fsGroup: runAsUser,
      fsGroupChangePolicy: "OnRootMismatch",
      runAsNonRoot: runAsUser !== 0,
      seccompProfile: { type: "RuntimeDefault" },
    },
    containers: [
      {
        name: "sandbox",
        image,
        command: ["/bin/sh", "-c", IDLE],
        workingDir: WORKDIR,
        env: [{ name: "HOME", value: HOME }],
        resources: { limits, requests: limits },
        securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } },
        volumeMounts: FOLDERS.map(([name, mountPath]) =>
          lasts ? { name: VOLUME, subPath: name, mountPath } : { name, mountPath },
        ),
      },
    ],
    // The controller adds the volume of each claim template.
    volumes: lasts ? [] : FOLDERS.map(([name]) => ({ name, emptyDir: {} })),
  };
}

export function volumeClaimTemplates(settings: Settings) {
  const spec = {
    accessModes: ["ReadWriteOnce"],
    resources: { requests: { storage: `${settings.diskBytes}` } },
    storageClassName: settings.storageClass,
  };
  return suspendsToVolume(settings) ? [{ metadata: { name: VOLUME }, spec }] : undefined;
}

/** Since v1beta1 a claim reaches its template only through a warm pool. */
export function claimSpec(
  settings: Settings,
  apiVersion: string,
  origin: Origin & { template: string },
) {
  const reference = { name: origin.template };
  return {
    ...(isAlpha(apiVersion)
      ? { sandboxTemplateRef: reference, ...(origin.restore && { warmpool: "none" }) }
      : { warmPoolRef: reference }),
    ...(settings.podSnapshots && {
      additionalPodMetadata: { annotations: restoreAnnotations(origin) },
    }),
  };
}

export const operatingSpec = (apiVersion: string, runs: boolean) =>
  isAlpha(apiVersion)
    ? { replicas: runs ? 1 : 0 }
    : { operatingMode: runs ? "Running" : "Suspended" };
