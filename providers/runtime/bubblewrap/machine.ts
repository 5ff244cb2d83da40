import {
  chmodSync,
  chownSync,
  lchownSync,
  lstatSync,
  readdirSync,
  readFileSync,
  realpathSync,
  writeFileSync,
} from "node:fs";
import { release, tmpdir, userInfo } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import { GestaltError } from "gestaltd/sdk";
import { Cgroups } from "./cgroups.js";
import type { Config } from "./config.js";
import { attempt, findBwrap, runProgram, systemProgram } from "./programs.js";
import { seccompFilter } from "./seccomp.js";
import {
  HOME,
  isWithin,
  OWN_FOLDER,
  PIPES,
  place,
  type ResolvedMount,
  SYSTEM_PATHS,
  surroundingsOf,
  View,
  WORKDIR,
} from "./view.js";

const HOSTNAME = "sandbox";

/** What this machine offers to sandboxes. Making one throws `unavailable` if something is missing. */
export class Machine {
  readonly config: Config;
  readonly programs: Readonly<Record<"bwrap" | "nsenter" | "setsid" | "env" | "mkfifo", string>>;
  readonly cgroups: Cgroups;
  readonly seccompFile: string;
  /** Only since Linux 5.14 does RLIMIT_NPROC count the processes of each user namespace apart. */
  readonly countsProcessesApart = release().localeCompare("5.14", "en", { numeric: true }) >= 0;
  /** What goes in uid_map and gid_map. An id means the same inside as outside. */
  readonly idMaps: { readonly uid: string; readonly gid: string };
  /** A shell that reads standard input, as the sandbox's user. */
  readonly firstProgram: readonly string[];
  readonly #isRoot = process.getuid?.() === 0;
  readonly #folder: string;
  readonly #stateFolder: string;

  /** `newFolder` gives an empty one that lasts as long as this process. */
  constructor(config: Config, stateFolder: string, newFolder: () => string) {
    const filter = seccompFilter();
    if (process.platform !== "linux" || !filter) {
      throw new GestaltError(
        "unavailable",
        "bubblewrap sandboxes need Linux on x64 or arm64; use the docker runtime here",
      );
    }
    this.config = config;
    this.programs = {
      bwrap: findBwrap(config.bwrapPath),
      nsenter: systemProgram("nsenter", "util-linux"),
      setsid: systemProgram("setsid", "util-linux"),
      env: systemProgram("env", "coreutils"),
      mkfifo: systemProgram("mkfifo", "coreutils"),
    };
    const uid = this.#isRoot ? config.uid : process.getuid?.();
    const gid = this.#isRoot ? config.uid : process.getgid?.();
    // Root maps every id that it has, since bwrap must reach what it mounts, whoever owns the way there.
    const mapOf = (file: string, id: number | undefined) =>
      this.#isRoot
        ? readFileSync(`/proc/self/${file}`, "utf8").replace(/^ *(\d+) +\d+ +(\d+)$/gm, "$1 $1 $2")
        : `${id} ${id} 1`;
    this.idMaps = { uid: mapOf("uid_map", uid), gid: mapOf("gid_map", gid) };
    const changeUser = this.#isRoot
      ? [
          systemProgram("setpriv", "util-linux"),
          `--reuid=${uid}`,
          `--regid=${gid}`,
          "--clear-groups",
          "--inh-caps=-all",
          "--bounding-set=-all",
        ]
      : [];
    this.firstProgram = [...changeUser, "/bin/sh", "-s"];
    this.#stateFolder = stateFolder;
    this.#folder = newFolder();
    this.seccompFile = this.#write("seccomp", filter);
    this.#write("empty", "");
    this.#write("passwd", `root:x:0:0::/:/bin/false\nsandbox:x:${uid}:${gid}::${HOME}:/bin/sh\n`);
    this.#write("group", `root:x:0:\nsandbox:x:${gid}:\n`);
    this.#write("hosts", `127.0.0.1 localhost ${HOSTNAME}\n::1 localhost\n`);
    this.cgroups = new Cgroups(config);
  }

  /** The options of bwrap that make a sandbox. */
  sandboxOptions(files: string, pipes: string, mounts: readonly ResolvedMount[]): string[] {
    const view = this.#viewOf([...SYSTEM_PATHS, ...this.config.readOnlyPaths]);
    const secrets = [surroundingsOf(this.#stateFolder).runtimes, ...this.config.hiddenPaths];
    for (const mount of mounts) view.mount(mount, secrets);
    const node = realpathSync(process.execPath);
    const tmpfs = (path: string) => [
      "--perms",
      "1777",
      "--size",
      `${this.config.tmpBytes}`,
      "--tmpfs",
      path,
    ];
    // bwrap would follow the sandbox's symlinks to make a mount point in a folder that it has written.
    const own = (name: string, path: string) =>
      mounts.some((mount) => isWithin(mount.path, path) || isWithin(mount.real, path))
        ? tmpfs(path)
        : place("--bind", join(files, name), path);
    return [
      ...["--unshare-user", "--unshare-pid", "--unshare-net", "--unshare-ipc", "--unshare-uts"],
      ...["--unshare-cgroup-try", "--hostname", HOSTNAME, "--new-session", "--die-with-parent"],
      ...capabilities(this.#isRoot ? ["SETUID", "SETGID", "SETPCAP"] : []),
      ...["--proc", "/proc", "--dev", "/dev", ...tmpfs("/dev/shm"), ...tmpfs("/tmp")],
      ...[...own("workspace", WORKDIR), ...own("home", HOME), ...place("--ro-bind", pipes, PIPES)],
      ...["passwd", "group", "hosts"].flatMap((name) =>
        place("--ro-bind", join(this.#folder, name), `/etc/${name}`),
      ),
      ...view.args,
      ...place(
        view.accessAt(node) === "hidden" ? "--ro-bind" : "--symlink",
        node,
        `${OWN_FOLDER}/bin/node`,
      ),
      ...["--remount-ro", "/dev", "--remount-ro", "/", "--chdir", "/"],
    ];
  }

  /**
   * Runs a program on a sandbox's files. It can read them whatever their modes, and a symlink that
   * misleads it finds only system folders. `binds` are arguments of bwrap.
   */
  runConfined(
    binds: readonly string[],
    argv: readonly string[],
    goodStatuses?: number[],
  ): Promise<string> {
    const args = [
      ...(this.#isRoot ? [] : ["--unshare-user"]),
      ...["--unshare-pid", "--unshare-net", "--unshare-ipc", "--die-with-parent"],
      ...capabilities(["DAC_OVERRIDE", "FOWNER", "CHOWN", "FSETID"]),
      // The C library needs /proc to set a mode without following a symlink.
      ...["--proc", "/proc", ...this.#viewOf(SYSTEM_PATHS).args, ...binds, "--", ...argv],
    ];
    return runProgram(this.programs.bwrap, args, goodStatuses);
  }

  /** Gives a new folder to the sandbox's user. */
  handOver(folder: string): void {
    if (this.#isRoot) chownSync(folder, this.config.uid, this.config.uid);
  }

  /** Root's `write` mounts, and the sockets directly in them, are of no use until the sandbox owns them. */
  lend(mounts: readonly ResolvedMount[]): void {
    if (!this.#isRoot) return;
    for (const { real } of mounts.filter(({ access }) => access === "write")) {
      const entries = attempt(() => readdirSync(real, { withFileTypes: true })) ?? [];
      const sockets = entries
        .filter((entry) => entry.isSocket())
        .map(({ name }) => join(real, name));
      for (const path of [real, ...sockets]) {
        const stat = lstatSync(path, { throwIfNoEntry: false });
        const isClosed = stat?.uid === 0 && (stat.mode & 0o002) === 0;
        if (isClosed) attempt(() => lchownSync(path, this.config.uid, this.config.uid));
      }
    }
  }

  #viewOf(paths: readonly string[]): View {
    const home = attempt(() => userInfo().homedir);
    // A system account's "home" may be a system folder, which it does not own.
    const ownsHome = home && attempt(() => lstatSync(home).uid) === process.getuid?.();
    // The daemon gives each provider a temporary folder inside the one that has all its sockets.
    const sockets = basename(dirname(tmpdir())).startsWith("gestaltd-") ? [dirname(tmpdir())] : [];
    const { config, runtimes } = surroundingsOf(this.#stateFolder);
    const secrets = [
      ...(ownsHome ? [home] : []),
      config,
      runtimes,
      ...sockets,
      ...this.config.hiddenPaths,
    ];
    const view = new View(join(this.#folder, "empty"));
    for (const path of paths) view.show(resolve(path), "read", secrets);
    return view;
  }

  #write(name: string, content: string | Uint8Array): string {
    const file = join(this.#folder, name);
    writeFileSync(file, content);
    chmodSync(file, 0o644);
    return file;
  }
}

const capabilities = (names: readonly string[]) => [
  ...["--cap-drop", "ALL"],
  ...names.flatMap((name) => ["--cap-add", `CAP_${name}`]),
];
