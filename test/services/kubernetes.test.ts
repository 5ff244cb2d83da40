import { type RunningProvider, runtimeContract, startProvider } from "gestaltd/testing";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { provider } from "../../providers/runtime/kubernetes/provider.js";
import { startKubernetes } from "../support/kubernetes/api-server.js";
import { addTemplate, kubernetesRig, refusal } from "../support/kubernetes/rig.js";
import { BUBBLEWRAP, describeNeeding, program } from "../support/needs.js";

const NEEDS = [
  BUBBLEWRAP,
  program("nsenter", "2.36", ["nsenter", "--version"]),
  program("BusyBox", "1.30", ["busybox", "--help"]),
];
const AGENT = { mode: "agent-sandbox" } as const;
const BETA = { agentSandbox: "v1beta1" } as const;
const SNAPSHOTS = { podSnapshots: true };

describeNeeding("runtime/kubernetes, on a stand-in for a cluster", NEEDS, () => {
  describe.each([
    ["pods", {}, {}, /./],
    // The bulk transfers cost most, and take the same path in each mode.
    ["Sandboxes", AGENT, BETA, /^(?!a file comes back|output is cut)/],
    [
      "v1alpha1 claims",
      { ...AGENT, template: "kept" },
      { agentSandbox: "v1alpha1" },
      /Suspend ends|List has/,
    ],
    [
      "gVisor pods with snapshots",
      { ...SNAPSHOTS, runtimeClass: "gvisor" },
      SNAPSHOTS,
      /Suspend ends|forks|List has|NOT_FOUND|a port/,
    ],
    [
      "claims with snapshots",
      { ...AGENT, ...SNAPSHOTS, template: "plain" },
      { ...BETA, ...SNAPSHOTS },
      /Suspend ends/,
    ],
  ] as const)("the contract, as %s", (_, config, has, names) => {
    let running: RunningProvider;
    beforeAll(async () => {
      const standIn = await startKubernetes(has);
      addTemplate(standIn, "kept", { volume: true });
      addTemplate(standIn, "plain");
      vi.stubEnv("GESTALT_STATE_DIR", standIn.folder);
      running = await startProvider(provider, { ...standIn.config, ...config });
      vi.unstubAllEnvs();
      return () => running.close().then(standIn.stop);
    });
    const shared = async () => ({ ...running, close: async () => {} });
    for (const { name, run } of runtimeContract(shared, { readOnlyFolder: "/usr" })) {
      if (!names.test(name)) continue;
      test.concurrent(name, ({ expect }) => expect(run()).resolves.toBeUndefined(), 120_000);
    }
  });

  test("a pod is confined, and no request's URL has a command or its variables", async () => {
    const { create, sh, cluster, urls } = await kubernetesRig({ runtimeClass: "gvisor" });
    await create(`${"a".repeat(63)}_`);
    expect(cluster.all("Pod")[0]?.spec).toMatchObject({
      automountServiceAccountToken: false,
      runtimeClassName: "gvisor",
      securityContext: { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } },
      containers: [
        {
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } },
          resources: { limits: { cpu: "1000m", memory: "2147483648" } },
        },
      ],
    });
    const script = 'echo "$KEY"; cat /proc/[0-9]*/cmdline 2>/dev/null';
    const output = await sh(`${"a".repeat(63)}_`, script, { env: { KEY: "hunter2" } });
    expect(output.match(/hunter2/g)).toHaveLength(1);
    expect(urls.join()).toContain("/exec?");
    expect(urls.join()).not.toMatch(/hunter2|cmdline/);
  });

  test("a lost connection fails its command and kills it, and the next command works", async () => {
    const { create, sh, hangUp } = await kubernetesRig();
    await create("a");
    const lost = sh("a", "echo $$ >pid; echo up; exec sleep 300", { onOutput: hangUp });
    await expect(lost).rejects.toMatchObject(refusal("unavailable", "hung up"));
    expect(await sh("a", 'while [ -e "/proc/$(cat pid)" ]; do sleep 0.01; done; echo gone')).toBe(
      "gone\n",
    );
  });

  test("a reader that stalls holds the command back", async () => {
    const { create, sh } = await kubernetesRig();
    await create("a");
    let resume = () => {};
    const stalled = new Promise<void>((resolve) => {
      resume = resolve;
    });
    const flood = "for i in $(seq 64); do echo $i >at; head -c 1048576 /dev/zero; done; : >end";
    const writing = sh("a", flood, { onOutput: () => stalled });
    const settle = 'until [ -s at ] && [ "$(cat at)" = "$was" ]; do was=$(cat at); sleep 0.3; done';
    await sh("a", settle);
    expect(await sh("a", "ls")).toBe("at\n");
    resume();
    await writing;
    expect(await sh("a", "ls")).toBe("at\nend\n");
  });

  test("replicas share the sandboxes of one name, and no other's", async () => {
    const { create, sh, backendWith } = await kubernetesRig({ sharedAs: "ours" });
    await create("a");
    expect(await sh("a", "echo hi", {}, backendWith())).toBe("hi\n");
    const other = backendWith({ sharedAs: "theirs" });
    await other.destroy("a");
    expect((await other.list?.())?.sandboxes).toEqual([]);
    expect((await backendWith().list?.())?.sandboxes).toEqual(["a"]);
  });

  test("a template with no volume is not suspended, as its files would be lost", async () => {
    const rig = await kubernetesRig({ ...AGENT, template: "plain" }, BETA);
    addTemplate(rig, "plain");
    expect(await rig.create("a")).toEqual({ workdir: "/app" });
    await rig.sh("a", "echo kept >file");
    await expect(rig.backend.suspend?.("a")).rejects.toThrow("would lose /app");
    expect(await rig.sh("a", "cat file")).toBe("kept\n");
  });

  test("a sandbox starts from the snapshot that it names, or does not start", async () => {
    const { create, sh, backend, cluster } = await kubernetesRig(SNAPSHOTS, SNAPSHOTS);
    await create("a");
    await sh("a", ": >private");
    await backend.snapshot?.("a", "s");
    await create("fresh");
    expect(await sh("fresh", "ls")).toBe("");
    cluster.faults.restores = "latest";
    await expect(create("b")).rejects.toThrow("may be another user's");
    cluster.faults.restores = "nothing";
    await expect(create("b", { snapshot: "s" })).rejects.toThrow("did not restore");
    await Promise.all([backend.destroy("a"), backend.destroy("fresh")]);
    await backend.deleteSnapshot?.("s");
    await vi.waitFor(() => expect(cluster.all()).toEqual([]));
  });

  test("no snapshot is taken that a warm pool would keep from being restored", async () => {
    const config = { ...AGENT, ...SNAPSHOTS, template: "warm" };
    const rig = await kubernetesRig(config, { ...BETA, ...SNAPSHOTS });
    addTemplate(rig, "warm", { replicas: 2 });
    await rig.create("a");
    await expect(rig.backend.snapshot?.("a", "s")).rejects.toThrow("has 0 replicas");
  });
});
