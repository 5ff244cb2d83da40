import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import Docker from "dockerode";
import { vi } from "vitest";

const PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const BUSYBOX = "/bin/busybox";
const CGROUPS = "/sys/fs/cgroup";
/** No setting moves these three folders. */
const SERVICE = `for folder in /run/containers /run/runc /var/lib/containers; do
  mkdir -p $folder && mount -t tmpfs tmpfs $folder || exit
done
podman system service --time=0 "$0" &
read -r _`;

export interface Podman {
  readonly socketPath: string;
  /** For `runtime/docker`: this engine, an image of BusyBox alone, and no pulling. */
  readonly config: { readonly host: string; readonly image: string; readonly pull: "never" };
  /** To look at the engine behind the provider's back. */
  readonly docker: Docker;
  /** The name of an image with BusyBox, and this process's Node with its libraries. */
  nodeImage(): Promise<string>;
  /** Makes an image from BusyBox and this machine's files, and resolves to its name. */
  importImage(name: string, contents?: ImageContents): Promise<string>;
  /** Ends every container and process of the engine, and removes its storage. */
  stop(): Promise<void>;
}

export interface ImageContents {
  /** Each comes with its libraries, and is on the `PATH`. */
  readonly programs?: readonly string[];
  /** The program in `/bin` that `sh` is, in place of BusyBox. */
  readonly shell?: string;
  /** Paths of the image to leave out, such as `bin/nc`. */
  readonly without?: readonly string[];
  /** Dockerfile instructions, such as `USER 1000`. */
  readonly changes?: readonly string[];
}

/**
 * A Podman service that shares no storage or config with the machine's. It needs root. It runs in
 * process and mount namespaces that end with this process, so a killed test leaves neither behind.
 *
 * @example
 * const podman = await startPodman();
 * const entry = { source: "docker", config: { ...podman.config, image: await podman.nodeImage() } };
 */
export async function startPodman(): Promise<Podman> {
  const folder = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "podman-")));
  const socketPath = join(folder, "api.sock");
  const host = `unix://${socketPath}`;
  const service = spawn(
    "unshare",
    [
      ...["--pid", "--mount-proc", "--kill-child", "catatonit", "--", "sh", "-c"],
      ...[SERVICE, host],
    ],
    { cwd: folder, env: writeSettings(folder), stdio: ["pipe", "ignore", "pipe"] },
  );
  let log = "";
  service.stderr.on("data", (text) => {
    log = (log + text).slice(-4000);
  });
  const ended = once(service, "close");
  const docker = new Docker({ socketPath });

  async function stop() {
    try {
      for (const { Id } of await docker.listContainers({ all: true }))
        await docker.getContainer(Id).remove({ force: true, v: true });
    } finally {
      service.stdin.end();
      await ended;
      fs.rmSync(folder, { recursive: true, force: true });
      removeEmptyCgroups();
    }
  }

  async function importImage(name: string, contents: ImageContents = {}) {
    const root = fs.mkdtempSync(join(folder, "image-"));
    await fillImage(root, contents);
    await run("tar", ["-C", root, "-cf", `${root}.tar`, "."]);
    const repo = `localhost/${name}`;
    const changes = [`ENV PATH=${PATH}`, ...(contents.changes ?? [])];
    const options = { _query: { fromSrc: "-", repo, changes } };
    for await (const _ of await docker.importImage(`${root}.tar`, options));
    await docker.getImage(repo).inspect();
    for (const path of [root, `${root}.tar`]) fs.rmSync(path, { recursive: true });
    return `${repo}:latest`;
  }

  try {
    await vi.waitFor(() => docker.ping(), { timeout: 20_000, interval: 50 });
    const config = { host, image: await importImage("busybox"), pull: "never" } as const;
    let node: Promise<string> | undefined;
    const nodeImage = () => (node ??= importImage("node", { programs: [process.execPath] }));
    return { socketPath, config, docker, nodeImage, importImage, stop };
  } catch (cause) {
    await stop().catch(() => {});
    throw new Error(`Podman did not start:\n${log}`, { cause });
  }
}

/** Returns the whole environment of the service. */
function writeSettings(folder: string): Record<string, string> {
  const write = (name: string, text: string) => {
    fs.writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
  const inside = (name: string) => JSON.stringify(join(folder, name));
  return {
    PATH,
    HOME: folder,
    TMPDIR: folder,
    CONTAINERS_CONF: write(
      "containers.conf",
      `[containers]
      default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]
      [network]
      network_config_dir = ${inside("networks")}
      [engine]
      runtime = "runc"
      cgroup_manager = "cgroupfs"
      events_logger = "none"
      lock_type = "file"
      tmp_dir = ${inside("tmp")}
      image_copy_tmp_dir = ${inside(".")}`,
    ),
    CONTAINERS_STORAGE_CONF: write(
      "storage.conf",
      `[storage]
      driver = "${canOverlay(folder) ? "overlay" : "vfs"}"
      graphroot = ${inside("storage")}
      runroot = ${inside("run")}`,
    ),
    CONTAINERS_REGISTRIES_CONF: write(
      "registries.conf",
      `[[registry]]
      location = "docker.io"
      blocked = true
      [[registry]]
      location = "127.0.0.1"
      insecure = true`,
    ),
  };
}

/** An overlay cannot have its upper layer on another, as it would inside most containers. */
function canOverlay(folder: string): boolean {
  const OVERLAYFS_MAGIC = 0x794c7630;
  return fs.statfsSync(folder).type !== OVERLAYFS_MAGIC;
}

async function fillImage(root: string, contents: ImageContents) {
  const { programs = [], without = [], shell = "busybox" } = contents;
  const copy = (path: string) => fs.cpSync(path, join(root, path), { dereference: true });
  for (const name of ["etc", "root", "tmp", "usr/local/bin"])
    fs.mkdirSync(join(root, name), { recursive: true });
  fs.chmodSync(root, 0o755);
  fs.chmodSync(join(root, "tmp"), 0o1777);
  fs.writeFileSync(join(root, "etc/passwd"), "root:x:0:0:root:/root:/bin/sh\n");
  fs.writeFileSync(join(root, "etc/group"), "root:x:0:\n");
  copy(BUSYBOX);
  for (const applet of (await run(BUSYBOX, ["--list"])).trim().split("\n"))
    if (applet !== "busybox")
      fs.symlinkSync(applet === "sh" ? shell : "busybox", join(root, "bin", applet));
  for (const program of programs) {
    copy(program);
    for (const library of (await run("ldd", [program])).match(/\/\S+/g) ?? []) copy(library);
    if (!PATH.split(":").includes(dirname(program)))
      fs.symlinkSync(program, join(root, "usr/local/bin", program.slice(dirname(program).length)));
  }
  for (const path of without) fs.rmSync(join(root, path));
}

/** Podman leaves these two in each hierarchy. The kernel refuses while another Podman uses them. */
function removeEmptyCgroups(): void {
  for (const hierarchy of ["", ...fs.readdirSync(CGROUPS)]) {
    try {
      fs.rmdirSync(join(CGROUPS, hierarchy, "libpod_parent/conmon"));
    } catch {}
    try {
      fs.rmdirSync(join(CGROUPS, hierarchy, "libpod_parent"));
    } catch {}
  }
}

async function run(command: string, args: string[]): Promise<string> {
  return (await promisify(execFile)(command, args, { env: { PATH }, timeout: 60_000 })).stdout;
}
