import { spawnSync } from "node:child_process";
import { readFileSync, realpathSync, statSync } from "node:fs";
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
  /** Whether it may write elsewhere too. */
  readonly isWritable: boolean;
  /** Paths that it may need to read. What is no path of an existing file is passed over. */
  readonly needs: readonly string[];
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
export function bubblewrapArguments({ sockets, home, isWritable, needs }: View): string[] {
  // A store that wrote to an emptied folder would lose its data, so it sees them as they are.
  const temporary = isWritable ? [] : existing(["/tmp", "/var/tmp", tmpdir()]).sort();
  const emptied = isWritable ? [] : [...existing(["/run", "/var/run"]), ...temporary];
  const kept = existing([...needs, ...KEPT_IN_RUN]).flatMap((path) => {
    const folder = emptied.findLast((one) => isUnder(one, path));
    if (!folder) return [];
    // A project in /tmp has its packages beside it or above it.
    const [top = ""] = relative(folder, path).split(sep);
    return temporary.includes(folder) ? join(folder, top) : path;
  });
  const [realSockets, realHome] = [realpathSync(sockets), realpathSync(home)];
  const isUnderAny = (folders: string[], path: string) => folders.some((one) => isUnder(one, path));
  const visible = listeningSockets().filter(
    (path) => !isUnder(realSockets, path) && (isUnderAny(kept, path) || !isUnderAny(emptied, path)),
  );
  return [
    ...NAMESPACES,
    ...[isWritable ? "--bind" : "--ro-bind", "/", "/", ...SYSTEM],
    ...emptied.flatMap((folder) => ["--tmpfs", folder]),
    ...[...new Set(kept)].flatMap((path) => ["--ro-bind", path, path]),
    // A read-only mount does not keep anyone from connecting to a socket.
    ...visible.flatMap((path) => ["--ro-bind", "/dev/null", path]),
    ...["--tmpfs", realSockets, "--bind", realHome, realHome],
    ...(home === realHome || !isUnderAny(emptied, home) ? [] : ["--bind", realHome, home]),
  ];
}

/** The paths of the sockets that this network namespace serves now. */
function listeningSockets(): string[] {
  const table = readFileSync("/proc/net/unix", "utf8");
  const paths = [...table.matchAll(/^(?:\S+ +){7}(\/.*)$/gm)].map(([, path = ""]) => path);
  return existing([...new Set(paths)]).filter(
    (path) => !isUnder("/dev", path) && statSync(path, { throwIfNoEntry: false })?.isSocket(),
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
