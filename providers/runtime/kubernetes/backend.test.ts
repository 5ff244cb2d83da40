import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { kubernetesRig, refusal } from "../../../test/support/kubernetes/rig.js";
import { settingsOf } from "./config.js";

const AGENT = { mode: "agent-sandbox" } as const;
const BETA = { agentSandbox: "v1beta1" } as const;
const QUOTA = 'pods "x" is forbidden: exceeded quota: small, requested: cpu=1';
const waiting = (reason: string, message: string) => ({
  containerStatuses: [{ name: "sandbox", image: "i:1", state: { waiting: { reason, message } } }],
});
const unschedulable = { type: "PodScheduled", status: "False", message: "3 Insufficient cpu" };

test.for([
  [{}, "either inCluster"],
  [{ inCluster: true, kubeconfig: "/a" }, "either inCluster"],
  [{ kubeconfig: "~/.kube/config" }, "absolute"],
  [{ inCluster: true, template: "t" }, "mode: agent-sandbox"],
  [{ inCluster: true, image: "a b" }, "not the name of an image"],
] as const)("the config %j is refused", ([config, part]) => {
  expect(() => settingsOf({ namespace: "n", ...config })).toThrow(part);
});

test("a kubeconfig that cannot be used is refused, and is not quoted", async () => {
  const { backendWith, config } = await kubernetesRig();
  expect(() => backendWith({ context: "other" })).toThrow("has a server: test");
  const good = readFileSync(config.kubeconfig, "utf8");
  writeFileSync(config.kubeconfig, good.replace("127.0.0.1", "cluster.invalid"));
  expect(backendWith).toThrow("needs https");
  writeFileSync(config.kubeconfig, "token: hunter2\n  : [");
  expect(backendWith).toThrow(/^cannot read the kubeconfig (?!.*hunter2)/s);
});

test("it says what the cluster lacks, and never claims to limit hosts", async () => {
  const { backend, backendWith, stop } = await kubernetesRig();
  const traits = await backend.describe?.();
  expect([traits?.unavailable, traits?.hostnameEgress]).toEqual([undefined, undefined]);
  expect((await backendWith(AGENT).describe?.())?.unavailable).toContain("agents.x-k8s.io/v1beta1");
  const withSnapshots = backendWith({ podSnapshots: true });
  expect((await withSnapshots.describe?.())?.unavailable).toContain("podsnapshot.gke.io/v1");
  await stop();
  expect((await backend.describe?.())?.unavailable).toContain("no Kubernetes API answers");
});

test.for([
  [{ admission: QUOTA }, "resource_exhausted", "exceeded quota: small"],
  [{ podStatus: waiting("ErrImagePull", "not found") }, "failed_precondition", 'image "i:1"'],
  [{ podStatus: waiting("CrashLoopBackOff", "") }, "failed_precondition", "does not run"],
  [{ podStatus: { phase: "Failed", reason: "Evicted" } }, "failed_precondition", "Evicted"],
  [{ podStatus: { conditions: [unschedulable] } }, "unavailable", "3 Insufficient cpu"],
] as const)("a start that fails with %j says why, and leaves nothing", async (row) => {
  const [faults, code, part] = row;
  for (const mode of ["pods", "agent-sandbox"] as const) {
    const startTimeoutSeconds = code === "unavailable" ? 1 : 60;
    const { cluster, create } = await kubernetesRig({ mode, startTimeoutSeconds }, BETA);
    Object.assign(cluster.faults, faults);
    await expect(create("a")).rejects.toMatchObject(refusal(code, part));
    expect(cluster.all()).toEqual([]);
  }
});

test("only the images and templates that the entry allows are used", async () => {
  const allowed = { allowedImages: ["ours/*"], allowedTemplates: ["missing"] };
  const { create, cluster } = await kubernetesRig({ ...AGENT, ...allowed }, BETA);
  for (const [from, code, part] of [
    [{ image: "theirs/a" }, "permission_denied", "ours/*"],
    [{ template: "admin" }, "permission_denied", "allows: missing"],
    [{ image: "ours/a", template: "missing" }, "invalid_argument", "not both"],
    [{ template: "missing" }, "failed_precondition", "WarmPoolNotFound"],
  ] as const) {
    await expect(create("a", from)).rejects.toMatchObject(refusal(code, part));
  }
  expect(cluster.all()).toEqual([]);
});

test("a namespace that is missing is named", async () => {
  const { create } = await kubernetesRig({ namespace: "typo" });
  await expect(create("a")).rejects.toMatchObject(
    refusal("failed_precondition", '"typo" not found'),
  );
});
