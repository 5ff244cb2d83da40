import type { Duplex } from "node:stream";
import type { V1Pod } from "@kubernetes/client-node";
import { type Command, GestaltError } from "gestaltd/sdk";
import { type Bridge, startBridge } from "../containers/bridge/index.js";
import { runCommand } from "../containers/command.js";
import { type StartShell, sh } from "../containers/shell.js";
import { within } from "../containers/waiting.js";
import { type Mark, Warden } from "../containers/warden.js";
import type { Cluster } from "./cluster.js";
import { forward } from "./ports.js";
import { ask, shellsIn } from "./shell.js";

/** This, and one more exec, fit in the time that the SDK allows a kill. */
const KILL_TIMEOUT_MS = 6000;
const KILL_REPEAT_MS = 250;

/** Kills all but the session of pid 1, which has the container's own program. */
const END_COMMANDS = sh`exec 2>/dev/null
look() {
  stat=
  while read -r line; do stat=#{line##*) }; done <"/proc/$1/stat"
  set -- $stat
  state=$1 session=$4
}
look 1
spared=$session again=1
while [ "$again" ]; do
  again=
  for pid in /proc/[0-9]*; do
    pid=#{pid#/proc/}
    look "$pid"
    [ "$pid" != $$ ] && [ "$session" != "$spared" ] && [ "$state" != Z ] && kill -9 "$pid" && again=1
  done
done
:`;

/** A way into a running pod. It lasts as long as its warden's connection. */
interface Attachment {
  readonly pod: string;
  readonly shells: StartShell;
  readonly workdir: string;
  readonly warden: Warden;
  /** Under gVisor or Kata a pod has a network stack of its own, which a port-forward misses. */
  readonly hasRuntimeClass: boolean;
  bridge?: Promise<Bridge | undefined>;
}

const shellsOf = (cluster: Cluster, { metadata, spec }: V1Pod) =>
  shellsIn(cluster, metadata?.name ?? "", spec?.containers[0]?.name ?? "");

export const endCommands = (cluster: Cluster, pod: V1Pod) =>
  ask(shellsOf(cluster, pod), END_COMMANDS);

/** Runs commands as `runtime/docker` does, since an exec cannot be killed through this API either. */
export class Attachments {
  readonly #cluster: Cluster;
  readonly #podOf: (id: string) => Promise<V1Pod>;
  readonly #open = new Map<string, Promise<Attachment>>();
  readonly #lane: number;
  #isClosed = false;

  constructor(cluster: Cluster, lane: number, podOf: (id: string) => Promise<V1Pod>) {
    this.#cluster = cluster;
    this.#lane = lane;
    this.#podOf = podOf;
  }

  to(id: string): Promise<Attachment> {
    const known = this.#open.get(id);
    if (known) return known;
    const opening = this.#attach(id);
    const forget = () => this.#open.get(id) === opening && this.#open.delete(id);
    this.#open.set(id, opening);
    opening.then(({ warden }) => warden.ended).then(forget, forget);
    return opening;
  }

  /** Hangs up, which ends the commands that still run. Background processes go on. */
  detach(id: string): void {
    this.#open
      .get(id)
      ?.then(({ warden }) => warden.close())
      .catch(() => {});
    this.#open.delete(id);
  }

  close(): void {
    this.#isClosed = true;
    for (const id of [...this.#open.keys()]) this.detach(id);
  }

  async exec(id: string, command: Command): Promise<number> {
    const { shells, warden, workdir } = await this.#toUnless(id, command.signal);
    const { cwd = "." } = command;
    return runCommand(
      {
        startShell: shells,
        watch: (mark) => warden.watch(mark),
        async release(mark, pid) {
          warden.forget(mark);
          if (pid) warden.release(mark, pid);
        },
        kill: (mark, ended) => this.#kill(id, shells, mark, ended),
      },
      { ...command, cwd: cwd.startsWith("/") ? cwd : `${workdir}/${cwd}` },
    );
  }

  async connect(id: string, port: number): Promise<Duplex> {
    const attachment = await this.to(id);
    if (!attachment.hasRuntimeClass) return forward(this.#cluster, attachment, port);
    const start = () =>
      startBridge({
        lane: this.#lane,
        startShell: attachment.shells,
        run: (command) => this.exec(id, command),
        openEgress: undefined,
      });
    const bridge = Promise.resolve(attachment.bridge).then((it) => (it?.isAlive ? it : start()));
    attachment.bridge = bridge.catch(() => undefined);
    return (await bridge).connect(port);
  }

  /** A pod that is starting again may take minutes, which a cancel must not wait for. */
  #toUnless(id: string, signal: AbortSignal): Promise<Attachment> {
    return new Promise((resolve, reject) => {
      const giveUp = () => reject(signal.reason);
      signal.addEventListener("abort", giveUp);
      this.to(id)
        .then(resolve, reject)
        .finally(() => signal.removeEventListener("abort", giveUp));
    });
  }

  async #attach(id: string): Promise<Attachment> {
    if (this.#isClosed) throw new GestaltError("unavailable", "the runtime is closing");
    const pod = await this.#podOf(id);
    const shells = shellsOf(this.#cluster, pod);
    const workdir = pod.spec?.containers[0]?.workingDir || (await ask(shells, 'printf %s "$PWD"'));
    const attachment: Attachment = {
      ...{ pod: pod.metadata?.name ?? "", shells, workdir, warden: await Warden.start(shells) },
      hasRuntimeClass: !!pod.spec?.runtimeClassName,
    };
    void attachment.warden.ended.then(async () => (await attachment.bridge)?.close());
    return attachment;
  }

  /** It repeats the kill, since the cluster may not have started the command yet. */
  async #kill(id: string, shells: StartShell, mark: Mark, ended: Promise<unknown>): Promise<void> {
    const hasEnded = ended.then(() => true);
    const deadline = Date.now() + KILL_TIMEOUT_MS;
    const strike = async () => {
      while (Date.now() < deadline) {
        const { warden } = await this.to(id);
        if ((await warden.kill(mark)) && (await within(KILL_REPEAT_MS, hasEnded))) return true;
      }
      return false;
    };
    try {
      if (await within(KILL_TIMEOUT_MS, strike())) return;
    } catch (error) {
      const code = error instanceof GestaltError && error.code;
      // Its pod has gone or stopped.
      if (code === "not_found" || code === "failed_precondition") return;
      throw error;
    }
    await ask(shells, END_COMMANDS);
    console.error(`ended every command in the sandbox "${id}", as one would not die`);
  }
}
