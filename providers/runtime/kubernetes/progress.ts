import type { V1Pod } from "@kubernetes/client-node";
import { GestaltError } from "gestaltd/sdk";
import { isOverQuota, Pending } from "./cluster.js";
import { conditionOf, type Resources, wordsOf } from "./resources.js";

const CANNOT_PULL = /^(ErrImage|ImagePullBackOff|InvalidImageName|ImageInspectError)/;
const CANNOT_RUN = /^(CreateContainer|RunContainerError|CrashLoopBackOff)/;

const failed = (reason: string) => new GestaltError("failed_precondition", reason);

/** The pod, once its first container runs. Throws where waiting would not help. */
export function runningPod(pod: V1Pod | undefined): V1Pod | Pending {
  if (!pod || pod.metadata?.deletionTimestamp) return new Pending("the sandbox has no pod");
  const { phase, containerStatuses = [], initContainerStatuses = [] } = pod.status ?? {};
  if (phase === "Failed" || phase === "Succeeded") {
    throw failed(`the sandbox's pod has ended (${wordsOf(pod.status)})`);
  }
  const main = containerStatuses.find(({ name }) => name === pod.spec?.containers[0]?.name);
  if (main?.state?.running) return pod;
  for (const { image, state, lastState } of [...initContainerStatuses, ...containerStatuses]) {
    const reason = state?.waiting?.reason ?? "";
    if (CANNOT_PULL.test(reason)) {
      throw failed(`the cluster cannot pull the image "${image}" (${wordsOf(state?.waiting)})`);
    }
    if (CANNOT_RUN.test(reason)) {
      const words = wordsOf(lastState?.terminated ?? state?.waiting);
      throw failed(`the sandbox's container does not run (${words})`);
    }
  }
  // An autoscaler may yet add a node.
  const scheduled = conditionOf(pod, "PodScheduled");
  if (scheduled?.status === "False") {
    return new Pending(`no node takes the sandbox's pod (${wordsOf(scheduled)})`);
  }
  return new Pending(`the sandbox's pod has not started (${wordsOf(main?.state?.waiting)})`);
}

/** Why the controller has not made what this stands for. Throws where waiting would not help. */
export function awaitingController(object: Resources["Sandbox" | "SandboxClaim"]): Pending {
  const ready = conditionOf(object, "Ready");
  if (!ready) return new Pending(`no agent-sandbox controller has taken up the ${object.kind}`);
  const reason = `the ${object.kind} is not ready (${wordsOf(ready)})`;
  if (isOverQuota(reason)) throw new GestaltError("resource_exhausted", reason);
  if (/(Template|WarmPool)NotFound|InvalidMetadata|Expired|is forbidden/.test(reason))
    throw failed(reason);
  return new Pending(reason);
}

/** GKE starts a pod afresh when it cannot restore it, and may restore one that should be fresh. */
export function checkRestored(pod: V1Pod, snapshot: string | undefined): void {
  const restored = conditionOf(pod, "PodRestored");
  const isRestored = restored?.status === "True";
  if (snapshot && !(isRestored && restored.message?.includes(snapshot))) {
    throw failed(`the cluster did not restore the PodSnapshot ${snapshot} (${wordsOf(restored)})`);
  }
  if (!snapshot && isRestored) {
    throw failed("the cluster restored a new sandbox from a snapshot that may be another user's");
  }
}
