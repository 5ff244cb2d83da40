import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type RunningProvider, runtimeContract, startProvider } from "gestaltd/testing";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { provider } from "../../providers/runtime/docker/provider.js";
import { dockerRig, listening } from "../support/docker-rig.js";
import { describeNeeding, PODMAN } from "../support/needs.js";
import { type Podman, startPodman } from "../support/podman.js";
import { scratchFolder } from "../support/scratch-folder.js";

const refusal = (code: string, part: string) => ({ code, message: expect.stringContaining(part) });

describeNeeding("runtime/docker", [PODMAN], () => {
  let podman: Podman;
  beforeAll(async () => {
    podman = await startPodman();
  });
  afterAll(() => podman?.stop());

  describe("the contract", () => {
    let running: RunningProvider;
    beforeAll(async () => {
      const state = fs.mkdtempSync(join(tmpdir(), "gestalt-"));
      vi.stubEnv("GESTALT_STATE_DIR", state);
      running = await startProvider(provider, podman.config);
      vi.unstubAllEnvs();
      return () => running.close().then(() => fs.rmSync(state, { recursive: true }));
    });
    const shared = async () => ({ ...running, close: async () => {} });
    for (const { name, run } of runtimeContract(shared, { readOnlyFolder: "/sys" })) {
      test.concurrent(name, ({ expect }) => expect(run()).resolves.toBeUndefined(), 120_000);
    }
  });

  describe("a container", () => {
    test("has no network, no privileges, an init, and none of the image's programs running", async () => {
      const changes = ['ENTRYPOINT ["touch", "/tmp/ran"]', "USER 1000", "ENV FROM_IMAGE=yes"];
      const image = await podman.importImage("opinions", { changes });
      const box = await (await dockerRig(podman)).create({ image });
      const facts = await box.sh(`grep -E '^(CapBnd|NoNewPrivs)' /proc/self/status | xargs
        ls /sys/class/net; ls /tmp; touch mine; stat -c %u mine; echo "$FROM_IMAGE <$HTTP_PROXY>"
        orphan=$(true & echo $!); while [ -e /proc/$orphan ]; do sleep 0.01; done`);
      expect(facts).toBe("CapBnd: 0000000000000000 NoNewPrivs: 1\nlo\n1000\nyes <>\n");
    });

    test("is held to its limits, and a command that has used up its processes is still killed", async () => {
      const limits = { memoryBytes: 2 ** 26, maxProcesses: 48, cpus: 0.5, diskBytes: 2 ** 30 };
      const { backend, create } = await dockerRig(podman, limits);
      expect((await backend.describe()).limits).toEqual([
        { name: "memory", enforced: true, detail: "64 MiB, by cgroup" },
        { name: "processes", enforced: true, detail: "48, by cgroup" },
        { name: "disk", enforced: false, detail: expect.stringContaining("no quota") },
      ]);
      const box = await create();
      expect((await box.run("dd if=/dev/zero of=/dev/null bs=100M count=1")).exitCode).toBe(137);
      const cpu = await box.sh(`sleep 301 >/dev/null &
        cat /sys/fs/cgroup/cpu.max 2>/dev/null || cat /sys/fs/cgroup/cpu/cpu.cfs_quota_us`);
      expect(cpu).toMatch(/^50000\s/);
      await box.cancel(
        "(for i in $(seq 100); do sleep 302 & done) 2>/dev/null; echo full; exec sleep 302",
      );
      expect((await box.sh("ps -o args")).match(/sleep 30\d$/gm)).toEqual(["sleep 301"]);
    });

    test("is stopped by suspend, and revived by a command whatever stopped it", async () => {
      const { backend, create } = await dockerRig(podman);
      const box = await create();
      await box.sh("echo kept >file");
      await backend.suspend(box.id);
      expect((await box.container.inspect()).State).toMatchObject({ Running: false, Pid: 0 });
      expect(await box.sh("cat file")).toBe("kept\n");
      await box.container.kill();
      expect(await box.sh("cat file")).toBe("kept\n");
      await box.container.pause();
      expect(await box.sh("cat file")).toBe("kept\n");
      await box.run("kill -9 -1");
      await expect.poll(async () => (await box.container.inspect()).State.Running).toBe(false);
      expect(await box.sh("cat file")).toBe("kept\n");
    });

    test("belongs to one entry, whose ids another may use too", async () => {
      const [ours, theirs] = [await dockerRig(podman), await dockerRig(podman)];
      const box = await ours.create();
      await ours.backend.snapshot(box.id, "snap");
      expect(await theirs.backend.list()).toEqual({ sandboxes: [], snapshots: [] });
      await theirs.backend.destroy(box.id);
      await theirs.backend.deleteSnapshot("snap");
      expect(await ours.backend.list()).toEqual({ sandboxes: [box.id], snapshots: ["snap"] });
      const name = `${ours.names.snapshotRepository}:snapshot-snap`;
      await expect(theirs.create({ image: name })).rejects.toMatchObject(
        refusal("permission_denied", "is a snapshot"),
      );
      await ours.backend.deleteSnapshot("snap");
    });
  });

  describe("a command", () => {
    test.each(["busybox", "dash", "bash"])(
      "is killed with all that it detached, and nothing else, where sh is %s",
      async (shell) => {
        const programs = [`/bin/${shell}`].filter(() => shell !== "busybox");
        const image = await podman.importImage(`sh-${shell}`, { programs, shell });
        const box = await (await dockerRig(podman)).create({ image });
        expect((await box.run("", { argv: ["-c", "true"] })).exitCode).toBe(127);
        await box.sh("setsid sleep 301 >/dev/null &");
        await box.cancel(`(env -i setsid sh -c 'sleep 302 & : >up' <&- >&- 2>&- &)
        until [ -e up ]; do sleep 0.01; done; echo up; sleep 303`);
        expect(await box.run("trap 'kill 0' EXIT; sleep 304 & echo done")).toMatchObject({
          stdout: "done\n",
          stderr: "",
        });
        const running = await box.sh("ps -o args");
        expect(running.match(/sleep 30\d$/gm)).toEqual(["sleep 301"]);
        expect(running.match(/exec 3>&2/g), "only this command's wrapper").toHaveLength(1);
      },
    );

    test("is slowed by its reader, and loses nothing", async () => {
      const box = await (await dockerRig(podman)).create();
      let size = 0;
      let meanwhile = "";
      await box.sh("head -c 30000000 /dev/zero; : >finished", {
        async onOutput(_, bytes) {
          if (size === 0) meanwhile = await box.sh("sleep 0.5; ls");
          size += bytes.length;
        },
      });
      expect({ size, meanwhile }).toEqual({ size: 30_000_000, meanwhile: "" });
    });

    test("that reads its input slowly, or never, holds up the writer", async () => {
      const box = await (await dockerRig(podman)).create();
      let megabytes = 0;
      async function* stdin() {
        while (++megabytes < 200) yield Buffer.alloc(2 ** 20);
      }
      expect(await box.sh("sleep 1; echo done", { stdin: stdin() })).toBe("done\n");
      expect(megabytes).toBeLessThan(50);
    });
  });

  describe("snapshots", () => {
    test("hold no variables, and their images go with their last fork", async () => {
      const { backend, create, names } = await dockerRig(podman);
      const images = () => podman.docker.listImages({ all: true, filters: names.filters });
      const origin = await create({ egress: true });
      await origin.sh("echo one >file", { env: { TOKEN: "hush" } });
      await backend.snapshot(origin.id, "first");
      const fork = await create({ snapshot: "first" });
      await backend.snapshot(fork.id, "second");
      const further = await create({ snapshot: "second" });
      await Promise.all(["first", "second"].map(backend.deleteSnapshot));
      for (const { id } of [origin, fork]) await backend.destroy(id);
      const seen = await further.sh("cat file; env");
      expect(seen).toMatch(/^one\n/);
      expect(seen).not.toMatch(/hush|proxy/i);
      await backend.destroy(further.id);
      expect(await images()).toEqual([]);
    });

    test("are refused where they would lack a volume, which suspend keeps and destroy removes", async () => {
      const image = await podman.importImage("volume", { changes: ["VOLUME /data"] });
      const { backend, create } = await dockerRig(podman, { image });
      const box = await create();
      await box.sh("echo kept >/data/file");
      await backend.suspend(box.id);
      await expect(backend.snapshot(box.id, "snap")).rejects.toThrow("would lack /data");
      expect(await box.sh("cat /data/file")).toBe("kept\n");
      await backend.destroy(box.id);
      expect((await podman.docker.listVolumes()).Volumes).toEqual([]);
    });
  });

  describe("images", () => {
    test("that cannot serve are refused, and leave nothing behind", async () => {
      const { backend, create } = await dockerRig(podman);
      await expect(create({ image: "localhost/absent" })).rejects.toMatchObject(
        refusal("failed_precondition", 'no image "localhost/absent:latest"'),
      );
      const shellless = await podman.importImage("shellless", { without: ["bin/sh"] });
      await expect(create({ image: shellless })).rejects.toThrow("/bin/sh");
      const changes = ["ENV PATH=/nowhere"];
      const bare = await podman.importImage("bare", {
        programs: ["/bin/dash"],
        changes,
        shell: "dash",
      });
      await expect(create({ image: bare, egress: true })).rejects.toMatchObject(
        refusal("failed_precondition", "the image needs one of"),
      );
      expect((await backend.list()).sandboxes).toEqual([]);
    });

    test("are pulled as the policy says", async () => {
      const { repository, manifestsServed } = await startRegistry();
      const missing = await dockerRig(podman, { pull: "missing", image: repository });
      await Promise.all([missing.create(), missing.create()]);
      const pulls = manifestsServed();
      expect(await (await missing.create()).sh("echo pulled")).toBe("pulled\n");
      expect(manifestsServed()).toBe(pulls);
      await (await dockerRig(podman, { pull: "always", image: repository })).create();
      expect(manifestsServed()).toBe(2 * pulls);
      await expect(missing.create({ image: `${repository}:absent` })).rejects.toThrow(
        "cannot pull",
      );
    });
  });
});

/** A registry on loopback with one image, of BusyBox. */
async function startRegistry() {
  const root = scratchFolder({ "bin/sh": fs.readFileSync("/bin/busybox") });
  const layer = execFileSync("tar", ["-C", root, "--mode=755", "-c", "."], { maxBuffer: 2 ** 24 });
  const blobs = new Map<string, Buffer>();
  const describeBlob = (kind: string, bytes: Buffer) => {
    const digest = `sha256:${createHash("sha256").update(bytes).digest("hex")}`;
    blobs.set(`/v2/tiny/blobs/${digest}`, bytes);
    return { mediaType: `application/vnd.oci.image.${kind}`, digest, size: bytes.length };
  };
  const layers = [describeBlob("layer.v1.tar", layer)];
  const rootfs = { type: "layers", diff_ids: layers.map(({ digest }) => digest) };
  const architecture = process.arch === "x64" ? "amd64" : process.arch;
  const settings = Buffer.from(JSON.stringify({ os: "linux", architecture, rootfs }));
  const manifest = { schemaVersion: 2, config: describeBlob("config.v1+json", settings), layers };
  let served = 0;
  const port = await listening(
    createHttpServer(({ url = "" }, response) => {
      if (url === "/v2/" || blobs.has(url)) return response.end(blobs.get(url));
      if (url !== "/v2/tiny/manifests/latest") return response.writeHead(404).end();
      served++;
      response.setHeader("content-type", "application/vnd.oci.image.manifest.v1+json");
      return response.end(JSON.stringify(manifest));
    }),
  );
  return { repository: `127.0.0.1:${port}/tiny`, manifestsServed: () => served };
}
