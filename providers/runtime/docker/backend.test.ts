import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { hostname, release } from "node:os";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { describe, expect, onTestFinished, test } from "vitest";
import { newSandbox } from "../../../test/support/docker-rig.js";
import { scratchFolder } from "../../../test/support/scratch-folder.js";
import { dockerBackend } from "./backend.js";
import { type Config, withDefaults } from "./config.js";
import type { EngineInfo } from "./engine.js";
import { limitsOf, traitsOf } from "./traits.js";

const DOCKER: EngineInfo = {
  ...{ Name: hostname(), KernelVersion: release(), OSType: "linux", NCPU: 2, CgroupVersion: "2" },
  ...{ MemoryLimit: true, SwapLimit: true, PidsLimit: true, CpuCfsQuota: true },
  ...{ Driver: "overlayfs", DefaultRuntime: "runc", Runtimes: { runc: {}, runsc: {} } },
};

function backendOf(config: Config = {}, folder = scratchFolder()) {
  const socketPath = join(folder, "engine.sock");
  const egress = { open: () => new PassThrough() };
  const backend = dockerBackend({ host: `unix://${socketPath}`, ...config }, folder, egress);
  onTestFinished(backend.close);
  /** Starts an engine that has nothing, and resolves to the requests that it gets. */
  async function startEngine(MinAPIVersion = "1.24") {
    const paths: string[] = [];
    const server = createServer(({ url = "" }, response) => {
      paths.push(url);
      const replies = { version: { MinAPIVersion }, _ping: "OK", info: DOCKER };
      const [, reply] = Object.entries(replies).find(([name]) => url.endsWith(`/${name}`)) ?? [];
      const failure = '{"status":"Pulling"}\r\n{"errorDetail":{"message":"no space left"}}\r\n';
      if (url.includes("/images/create")) response.end(failure);
      else response.writeHead(reply ? 200 : 404).end(JSON.stringify(reply ?? { message: "none" }));
    });
    await once(server.listen(socketPath), "listening");
    onTestFinished(() => void server.close().closeAllConnections());
    return paths;
  }
  return { backend, startEngine };
}

test.each<[Config, string]>([
  [{ host: "/var/run/docker.sock" }, "host must be like"],
  [{ host: "ssh://me@docker.example" }, "host must be like"],
  [{ host: "tcp://docker.example:2376/path", tls: {} }, "host must be like"],
  [{ host: "tcp://docker.example:2375" }, "needs tls"],
  [{ tls: {} }, "only for a tcp://"],
  [{ host: "tcp://127.0.0.1:1", tls: { cert: "cert.pem" } }, "both cert and key"],
  [{ host: "tcp://127.0.0.1:1", tls: { cert: "cert.pem", key: "key.pem" } }, "not as paths"],
  [{ host: "tcp://127.0.0.1:1", tls: { ca: "ca.pem" } }, "not a path"],
  [{ image: "Node 22" }, "not the name of an image"],
  [{ allowedImages: ["a//b"] }, "not the name of an image"],
])("the config %j is refused", (config, reason) => {
  expect(() => backendOf(config)).toThrow(reason);
});

test("a damaged owner is not replaced, which would orphan its containers", () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, "owner"), "");
  expect(() => backendOf({}, folder)).toThrow("owner is damaged");
});

test.each([
  ["1.24", "/v1.41/info"],
  ["1.44", "/v1.44/info"],
])(
  "a missing engine is explained, and one that needs API %s is used once it is up",
  async (oldest, path) => {
    const { backend, startEngine } = backendOf();
    expect((await backend.describe()).unavailable).toMatch(/engine\.sock.*ENOENT.*start Docker/);
    await expect(backend.destroy("a")).rejects.toMatchObject({ code: "unavailable" });
    const paths = await startEngine(oldest);
    expect((await backend.describe()).unavailable).toBeUndefined();
    expect(paths).toContain(path);
  },
);

test("only allowed images are asked for, and each by one tag", async () => {
  const allowedImages = ["python:3.13", "registry.example/team/*"];
  const { backend, startEngine } = backendOf({ image: "base", allowedImages });
  const paths = await startEngine();
  const create = (image?: string) => backend.create(newSandbox({ image }));
  for (const image of [
    "../containers/x",
    "a?force=1",
    "a b",
    "registry.example/team/../x",
    "a".repeat(401),
  ])
    await expect(create(image)).rejects.toMatchObject({ code: "invalid_argument" });
  for (const image of ["python", "python:3.13-slim", "registry.example/teams/x"])
    await expect(create(image)).rejects.toMatchObject({ code: "permission_denied" });
  for (const image of [undefined, "python:3.13", "registry.example/team/x"])
    await expect(create(image)).rejects.toThrow(/cannot pull .*: no space left/);
  const pulled = paths.flatMap((path) =>
    new URLSearchParams(path.split("?")[1]).getAll("fromImage"),
  );
  expect(pulled).toEqual(["base:latest", "python:3.13", "registry.example/team/x:latest"]);
});

describe("what an engine is said to do", () => {
  const settings = withDefaults({ diskBytes: 2 ** 30, cpus: 8 });
  const on = (filesystem: string) => [["Backing Filesystem", filesystem]];

  test.each<[Partial<EngineInfo>, string]>([
    [{}, "memory processes"],
    [{ Driver: "overlay2", DriverStatus: on("extfs") }, "memory processes"],
    [{ Driver: "overlay2", DriverStatus: on("xfs") }, "memory processes disk"],
    [{ Driver: "zfs", MemoryLimit: false }, "processes disk"],
    [{ SecurityOptions: ["name=rootless"], CgroupVersion: "1" }, ""],
  ])("%j enforces: %s", (changes, expected) => {
    const info = { ...DOCKER, ...changes };
    const enforced = traitsOf(settings, info).limits?.filter((limit) => limit.enforced);
    const { Memory, PidsLimit, StorageOpt } = limitsOf(settings, info);
    const asked = [Memory && "memory", PidsLimit && "processes", StorageOpt && "disk"];
    expect(enforced?.map(({ name }) => name).join(" ")).toBe(expected);
    expect(asked.filter(Boolean).join(" ")).toBe(expected);
  });

  test("no more cores are asked for than it has, which Docker would refuse", () => {
    expect(limitsOf(settings, DOCKER).NanoCpus).toBe(2e9);
  });

  test("mounts need this machine's kernel, name and users", () => {
    const others = [
      { Name: "other" },
      { KernelVersion: "0" },
      { SecurityOptions: ["name=userns"] },
    ];
    const mounts = [{}, ...others].map((it) => traitsOf(settings, { ...DOCKER, ...it }).mounts);
    expect(mounts).toEqual([true, false, false, false]);
  });

  test("an OCI runtime that would not be used makes it unavailable", () => {
    const why = (ociRuntime: string, changes = {}) =>
      traitsOf({ ...settings, ociRuntime }, { ...DOCKER, ...changes }).unavailable;
    expect(why("runsc")).toBeUndefined();
    expect(why("kata")).toContain("one of runc, runsc");
    expect(why("runsc", { BuildahVersion: "1" })).toContain("containers.conf");
    expect(why("runsc", { BuildahVersion: "1", DefaultRuntime: "runsc" })).toBeUndefined();
  });
});
