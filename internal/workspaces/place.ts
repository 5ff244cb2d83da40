import { GestaltError } from "../../sdk/errors.js";
import type { Caller } from "../identity/caller.js";
import type { Sandboxes } from "../sandboxes/index.js";

/** Where things are, as a sandbox sees them. */
export interface Place {
  readonly workdir: string;
  readonly home: string;
  /** The origin of its proxy, which also answers for the daemon. */
  readonly gateway: string;
  /** What every program of the workspace is given. */
  readonly env: Readonly<Record<string, string>>;
}

/** A runtime's own HOME may be the workdir, where an agent's files would be taken for its work. */
const FIND_PLACE = `umask 077
for base in "$HOME" "$TMPDIR" /var/tmp /tmp; do
  case "$base/" in / | "$1"/*) continue ;; esac
  home="$base/.gestalt-agent"
  mkdir -p "$home" 2>/dev/null && [ -w "$home" ] && exec printf '%s\\n' "$home" "$HTTP_PROXY" "$NO_PROXY"
done
exit 1`;

const WRITE_FILE = 'umask 077 && mkdir -p "$(dirname "$1")" && rm -f "$1" && cat >"$1"';

export async function findPlace(
  sandboxes: Sandboxes,
  caller: Caller,
  { id, workdir = "" }: { readonly id: string; readonly workdir?: string | undefined },
  signal: AbortSignal,
): Promise<Place> {
  const argv = ["sh", "-c", FIND_PLACE, "sh", workdir];
  const { stdout } = await sandboxes.exec(caller, id, { argv, autoResume: true }, signal);
  const [home, proxy = "", direct] = stdout.split("\n");
  const lacking = (what: string) =>
    new GestaltError("failed_precondition", `sandbox ${id} has no ${what}, which an agent needs`);
  if (!home) throw lacking("writable folder outside its workdir");
  if (!URL.canParse(proxy)) throw lacking("HTTP_PROXY");
  const { origin, hostname } = new URL(proxy);
  const env = { HOME: home, ...(!direct && { NO_PROXY: hostname, no_proxy: hostname }) };
  return { workdir, home, gateway: origin, env };
}

/** The content goes by standard input, which is in no process's arguments and no transcript. */
export async function writePrivateFile(
  sandboxes: Sandboxes,
  caller: Caller,
  { sandboxId, place }: { readonly sandboxId: string; readonly place: Place },
  [path, content]: readonly [string, string],
  signal: AbortSignal,
): Promise<void> {
  const name = JSON.stringify(path.slice(0, 200));
  if (path.split("/").some((part) => ["", ".", ".."].includes(part)))
    throw new GestaltError("invalid_argument", `the file ${name} must be a path under the home`);
  const argv = ["sh", "-c", WRITE_FILE, "sh", `${place.home}/${path}`];
  const command = { argv, stdin: content, autoResume: true };
  const { exitCode, stderr } = await sandboxes.exec(caller, sandboxId, command, signal);
  if (exitCode === 0) return;
  const why = stderr.trim().slice(0, 500);
  throw new GestaltError("failed_precondition", `cannot write ${name} in the sandbox: ${why}`);
}
