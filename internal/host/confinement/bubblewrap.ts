import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { isAbsolute, join, relative, sep } from "node:path";

const PROBE_TIMEOUT_MS = 10_000;
const NAMESPACES = [
  ...["--unshare-user", "--unshare-net", "--unshare-pid", "--unshare-ipc"],
  ...["--cap-drop", "ALL", "--die-with-parent"],
];
/** Root needs no capability to write the kernel's settings, some of which name programs to run. */
const SYSTEM = ["--dev", "/dev", "--proc", "/proc", "--ro-bind", "/proc/sys", "/proc/sys"];
/** Under /run, and yet files: a container's secrets, and NixOS's programs. */
const KEPT_IN_RUN = ["/run/secrets", "/run/current-system"];

/** What a confined program sees of the machine's files. */
export interface View {
  /** The daemon's temporary folder, which has every provider's sockets. */
  readonly sockets: string;
  /** The program's own folder in that one. */
  readonly home: string;
  /** Whether it sees all other files and sockets as they are, and may write. */
  readonly isWritable: boolean;
  /** Where its code is. */
  readonly folders: readonly string[];
  /** Words of its command that may be paths. A manifest chooses them, so they open no socket. */
  readonly hints: readonly string[];
}

/** Why this system cannot confine a program, and what to do about it. Undefined if it can. */
export function isolationTrouble({ PATH }: NodeJS.ProcessEnv): string | undefined {
  if (process.platform !== "linux") return "only Linux can confine a local program";
  const args = [...NAMESPACES, "--ro-bind", "/", "/", ...SYSTEM, process.execPath, "--version"];
  const { error, status, stderr } = spawnSync("bwrap", args, {
    ...{ cwd: "/", env: { PATH }, encoding: "utf8" },
    ...{ timeout: PROBE_TIMEOUT_MS, killSignal: "SIGKILL" },
  });
  if (status === 0) return undefined;
  if (error && "code" in error && error.code === "ENOENT")
    return 'bubblewrap is missing; install the package "bubblewrap"';
  const said = error?.message ?? stderr.trim().split("\n")[0];
  return `bubblewrap cannot make namespaces (${said}); allow user namespaces for the daemon's user`;
}

/** A later mount covers an earlier one. */
export function bubblewrapArguments(view: View): string[] {
  const home = realpathSync(view.home);
  const sockets = realpathSync(view.sockets);
  return [
    ...NAMESPACES,
    ...[view.isWritable ? "--bind" : "--ro-bind", "/", "/", ...SYSTEM],
    ...(view.isWritable ? [] : withoutSockets(view, sockets)),
    ...["--tmpfs", sockets, "--bind", home, home],
    // The way to it may lead through a link in a folder that was emptied.
    ...(home === view.home ? [] : ["--bind", home, view.home]),
  ];
}

/** Empties the folders where sockets usually are, but for what it needs, and covers those elsewhere. */
function withoutSockets({ folders, hints }: View, ours: string): string[] {
  const temporary = existing(["/tmp", "/var/tmp", tmpdir()]).sort();
  const emptied = [...existing(["/run", "/var/run"]), ...temporary];
  const needed = [...folders, ...KEPT_IN_RUN].filter(existsSync);
  const kept = [...needed, ...existing([...needed, ...hints])].flatMap((path) => {
    const folder = emptied.findLast((one) => isUnder(one, path));
    if (!folder) return [];
    // A project in /tmp has its packages beside it or above it.
    const [top = ""] = relative(folder, path).split(sep);
    if (temporary.includes(folder)) return join(folder, top);
    return needed.some((one) => isUnder(one, path)) || statOf(path)?.isFile() ? path : [];
  });
  const isUnderAny = (all: string[], path: string) => all.some((one) => isUnder(one, path));
  const visible = listeningSockets().filter(
    (path) => !isUnder(ours, path) && (isUnderAny(kept, path) || !isUnderAny(emptied, path)),
  );
  return [
    ...emptied.flatMap((folder) => ["--tmpfs", folder]),
    ...[...new Set(kept)].flatMap((path) => ["--ro-bind", path, path]),
    // A read-only mount does not keep anyone from connecting to a socket.
    ...visible.flatMap((path) => ["--ro-bind", "/dev/null", path]),
  ];
}

const statOf = (path: string) => statSync(path, { throwIfNoEntry: false });

/** The paths of the sockets that this network namespace serves now. */
function listeningSockets(): string[] {
  const table = readFileSync("/proc/net/unix", "utf8");
  const paths = [...table.matchAll(/^(?:\S+ +){7}(\/.*)$/gm)].map(([, path = ""]) => path);
  return existing([...new Set(paths)]).filter(
    (path) => !isUnder("/dev", path) && statOf(path)?.isSocket(),
  );
}

/** Their real paths, each once. */
function existing(paths: readonly string[]): string[] {
  const found = paths.filter(isAbsolute).flatMap((path) => {
    try {
      return realpathSync(path);
    } catch {
      return [];
    }
  });
  return [...new Set(found)];
}

const isUnder = (folder: string, path: string) => `${path}${sep}`.startsWith(join(folder, sep));
