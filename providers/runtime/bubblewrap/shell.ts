// The text that a sandbox's shell is sent. The shell is wholly inside the sandbox, so what it forks has
// the sandbox's isolation from birth, and a caller's variables reach nothing that runs outside.
import type { Command } from "gestaltd/sdk";
import { rlimitCommands } from "./limits.js";
import type { Machine } from "./machine.js";
import { PROXY_PORT } from "./network.js";
import { HOME, OWN_FOLDER, PIPES, WORKDIR } from "./view.js";

export const READY = "ready";
/** A command's status pipe has one of these lines, and then its exit code. */
export const STARTED = "started";
export const NO_FOLDER = "no-folder";

const PATH = `${OWN_FOLDER}/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin:${HOME}/.local/bin`;
const PROXY = `http://127.0.0.1:${PROXY_PORT}`;
const DIRECT = "localhost,127.0.0.1,::1";
const PROXY_VARIABLES = {
  ...{ HTTP_PROXY: PROXY, HTTPS_PROXY: PROXY, NO_PROXY: DIRECT },
  ...{ http_proxy: PROXY, https_proxy: PROXY, no_proxy: DIRECT },
};
/** Names that dash or bash would refuse, or give a value of its own. */
const SHELLS_OWN =
  /^(_|BASH.*|DIRSTACK|E?UID|EPOCH.*|FUNCNAME|GROUPS|HISTCMD|LINENO|OPTIND|PIPESTATUS|PPID|S?RANDOM|SECONDS|SHELLOPTS|SHLVL)$/;

const quote = (text: string) => `'${text.replaceAll("'", "'\\''")}'`;
const exports = (variables: readonly (readonly [string, string])[]) =>
  variables.map(([name, value]) => `export ${name}=${quote(value)}`).join("\n");

/**
 * `launch MARK STATUS STDOUT STDERR [STDIN]` runs the function `job` on those pipes.
 *
 * - The mark is the job's limit of file locks, which Linux ignores and every descendant inherits.
 * - `&` would leave SIGINT ignored for good. So `detach` forks in the foreground, and the child
 *   kills the parent that the shell is waiting for.
 * - `command eval` lets the shell outlive a fork that fails.
 * - Input comes through `cat`, since opening /dev/stdin blocks on a named pipe that has ended.
 */
const FUNCTIONS = `
report() { echo $? >&3; }
attend() {
  trap report EXIT
  (
    ulimit -$locks $1 || exit
    echo 1000 >/proc/self/oom_score_adj
    exec >${PIPES}/$3 2>${PIPES}/$4
    job
  )
  exit
}
detach() {
  exec </dev/null
  cd -P /proc/self || exit
  (
    kill -9 "\${PWD#/proc/}"
    cd /
    [ $# -eq 5 ] || attend "$@"
    trap report EXIT
    exec <${PIPES}/$5
    cat 3>&- | attend "$@"
  )
  exit
}
launch() {
  {
    command eval '(detach "$@")'
    [ $? -gt 128 ] || report
  } 3>${PIPES}/$2 || exit
}`;

export function prelude(machine: Machine, egress: boolean): string {
  const variables = {
    PATH,
    HOME,
    USER: "sandbox",
    LANG: "C.UTF-8",
    ...(egress && PROXY_VARIABLES),
  };
  return `exec 3>&- 4>&- 5>&- 6>&-
umask 022
trap : HUP INT TERM
ulimit -x >/dev/null 2>&1 && locks=x || locks=w
ulimit -u >/dev/null 2>&1 && processes=u || processes=p
${rlimitCommands(machine)
  .map((command) => `${command} || exit`)
  .join("\n")}
${exports(Object.entries(variables))}
${FUNCTIONS}
echo ${READY}
exec >/dev/null 2>&1
`;
}

export interface Job extends Pick<Command, "argv" | "cwd" | "env"> {
  readonly mark: number;
  /** The names of its pipes, in the order that `launch` takes them. */
  readonly pipes: readonly string[];
  readonly mayWrite: boolean;
}

export function jobText(
  { programs }: Machine,
  { argv, cwd = "", env, mark, pipes, mayWrite }: Job,
): string {
  const isPlain = ([name]: [string, string]) =>
    /^[A-Za-z_]\w*$/.test(name) && !SHELLS_OWN.test(name);
  // Each of the others travels whole in a variable of ours, which `env` unpacks.
  const carriers = Object.entries(env)
    .filter((variable) => !isPlain(variable))
    .map(([name, value], at) => [`GESTALT_CARRIED_${at}`, `${name}=${value}`] as const);
  const unpack = [
    ...carriers.map(([name]) => `-u ${name}`),
    "--",
    ...carriers.map(([name]) => `\${${name}}`),
  ];
  const words = [
    ...(carriers.length > 0 ? [programs.env, "-S", unpack.join(" ")] : []),
    // With a session of its own, a command's `kill 0` reaches no other.
    ...[programs.setsid, "--", ...argv],
  ];
  return `job() {
cd -P ${quote(cwd.startsWith("/") ? cwd : `${WORKDIR}/${cwd}`)} || { echo ${NO_FOLDER} >&3; exit; }
unset OLDPWD
${mayWrite ? "" : "ulimit -f 0"}
echo ${STARTED} >&3
${exports([...Object.entries(env).filter(isPlain), ...carriers])}
exec ${words.map(quote).join(" ")} 3>&-
}
launch ${mark} ${pipes.join(" ")}
`;
}
