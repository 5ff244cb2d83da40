import type { Command, NewSandbox } from "gestaltd/sdk";
import { expect, onTestFinished } from "vitest";
import { kubernetesBackend } from "../../../providers/runtime/kubernetes/backend.js";
import { type Config, settingsOf } from "../../../providers/runtime/kubernetes/config.js";
import { type KubernetesStandIn, startKubernetes } from "./api-server.js";

export const refusal = (code: string, part: string) => ({
  code,
  message: expect.stringContaining(part),
});

/** A template, and a warm pool of the same name. Its image's workdir is /app. */
export function addTemplate(
  { cluster }: KubernetesStandIn,
  name: string,
  { volume = false, replicas = 0 } = {},
): void {
  const container = {
    name: "main",
    command: ["/bin/sh", "-c", "while :; do sleep 600; done"],
    volumeMounts: volume ? [{ name: "data", mountPath: "/app" }] : [],
  };
  const volumeClaimTemplates = volume ? [{ metadata: { name: "data" } }] : [];
  const spec = { podTemplate: { spec: { containers: [container] } }, volumeClaimTemplates };
  cluster.put({ kind: "SandboxTemplate", metadata: { name }, spec });
  cluster.put({
    apiVersion: "extensions.agents.x-k8s.io/v1beta1",
    kind: "SandboxWarmPool",
    metadata: { name },
    spec: { replicas, sandboxTemplateRef: { name } },
  });
}

/** The backend of `runtime/kubernetes` in this process, on a stand-in, for the current test. */
export async function kubernetesRig(
  config: Partial<Config> = {},
  has: Parameters<typeof startKubernetes>[0] = {},
) {
  const standIn = await startKubernetes(has);
  onTestFinished(standIn.stop);
  function backendWith(more: Partial<Config> = {}) {
    const settings = settingsOf({ ...standIn.config, ...config, ...more });
    const backend = kubernetesBackend(settings, standIn.folder);
    onTestFinished(async () => void (await backend.close?.()));
    return backend;
  }
  const backend = backendWith();
  return {
    ...standIn,
    backend,
    backendWith,
    create: (id: string, more: Partial<NewSandbox> = {}) =>
      backend.create({
        ...{ id, image: undefined, template: undefined, snapshot: undefined },
        ...{ metadata: {}, egress: false, mounts: [], ...more },
      }),
    async sh(id: string, script: string, more: Partial<Command> = {}, on = backend) {
      let output = "";
      await on.exec(id, {
        ...{ argv: ["sh", "-c", script], cwd: undefined, env: {}, stdin: undefined },
        signal: new AbortController().signal,
        onOutput(_, bytes) {
          output += Buffer.from(bytes);
        },
        ...more,
      });
      return output;
    },
  };
}
