import { randomInt } from "node:crypto";
import { GestaltError } from "gestaltd/sdk";
import { type Shell, type StartShell, sh } from "./shell.js";
import { within } from "./waiting.js";

const START_TIMEOUT_MS = 20_000;

/**
 * What tells one command's processes from all others: a limit on resident memory, in KiB, which
 * Linux does not enforce. Every descendant inherits it, whatever its session, parent or environment
 * becomes, cannot raise it, and shows it in /proc.
 */
export type Mark = number;

const BRIDGE_MARK: Mark = 2 ** 40;
export const bridgeMark = (lane: number): Mark => BRIDGE_MARK - lane;
export const newMark = (): Mark => randomInt(BRIDGE_MARK + 1, 2 * BRIDGE_MARK);

/**
 * It uses only what is built into the shell, so it works in a container that can fork no more.
 * Killing each process's group too catches those that fork meanwhile. The second round at the end
 * is for a command that the engine was still starting.
 */
const SCRIPT = sh`trap '' HUP INT PIPE QUIT TERM
exec 2>/dev/null
marked() {
  while read -r _ name _ _ hard _; do
    [ "$name" = resident ] && { [ "$hard" = "$2" ]; return; }
  done <"/proc/$1/limits"
  return 1
}
reap() {
  again=1
  while [ "$again" ]; do
    again=
    for pid in /proc/[0-9]*; do
      pid=#{pid#/proc/} stat=
      marked "$pid" "$1" || continue
      while read -r line; do stat=#{line##*) }; done <"/proc/$pid/stat"
      group=#{stat#* * }
      [ "#{group%% *}" -gt 1 ] && kill -9 "-#{group%% *}"
      kill -9 "$pid"
      [ "#{stat%% *}" = Z ] || again=1
    done
  done
}
watched=' '
printf .
while read -r order mark pid; do
  case $order in
  watch) watched="$watched$mark " ;;
  forget) case $watched in *" $mark "*) watched="#{watched%% $mark *} #{watched#* $mark }" ;; esac ;;
  release) marked "$pid" "$mark" || [ ! -e /proc/self/limits ] && kill -9 "$pid" ;;
  kill) reap "$mark"; printf . ;;
  esac
done
for pause in 2 0; do
  for mark in $watched; do reap "$mark"; done
  [ "$watched" = ' ' ] || sleep $pause
done`;

/**
 * A shell in the container that kills commands, for which the Engine API has no call. When its input
 * closes, as it does if this process dies, it kills every command that it still watches.
 */
export class Warden {
  readonly ended: Promise<void>;
  readonly #shell: Shell;
  readonly #waiting: ((done: boolean) => void)[] = [];
  #isAlive = true;
  #complaint = "";

  static async start(startShell: StartShell): Promise<Warden> {
    const warden = new Warden(await startShell(SCRIPT, []));
    if (await within(START_TIMEOUT_MS, warden.#answer())) return warden;
    warden.close();
    const reason = warden.#complaint.trim() || "it said nothing";
    throw new GestaltError("failed_precondition", `/bin/sh does not run in the sandbox: ${reason}`);
  }

  private constructor(shell: Shell) {
    this.#shell = shell;
    this.ended = this.#listen();
  }

  get isAlive(): boolean {
    return this.#isAlive;
  }

  watch(mark: Mark): void {
    this.#order("watch", mark);
  }

  forget(mark: Mark): void {
    this.#order("forget", mark);
  }

  /** Kills that one process, if it has the mark. */
  release(mark: Mark, pid: number): void {
    this.#order("release", mark, pid);
  }

  /** Resolves to true when no process has the mark, or to false if the warden ended first. */
  kill(mark: Mark): Promise<boolean> {
    this.#order("kill", mark);
    return this.#answer();
  }

  close(): void {
    this.#isAlive = false;
    this.#shell.input.destroy();
  }

  #order(order: string, mark: Mark, pid = 0): void {
    if (this.#isAlive) this.#shell.input.write(`${order} ${mark * 1024} ${pid}\n`);
  }

  async #answer(): Promise<boolean> {
    return this.#isAlive && new Promise((resolve) => this.#waiting.push(resolve));
  }

  async #listen(): Promise<void> {
    for await (const { bytes } of this.#shell.output) {
      const text = bytes.toString();
      if (/[^.]/.test(text) || text.length > this.#waiting.length) {
        this.#complaint = text.slice(0, 500);
        break;
      }
      for (const answer of this.#waiting.splice(0, text.length)) answer(true);
    }
    this.close();
    for (const answer of this.#waiting.splice(0)) answer(false);
  }
}
