import { type ChildProcess, spawn } from "node:child_process";
import { chmodSync, closeSync, openSync, writeFileSync } from "node:fs";
import { type Duplex, Readable, Writable } from "node:stream";
import { GestaltError } from "gestaltd/sdk";
import type { Machine } from "./machine.js";
import { Network } from "./network.js";
import { Pipes } from "./pipes.js";
import { Processes } from "./processes.js";
import { messageOf } from "./programs.js";
import { prelude, READY } from "./shell.js";
import type { ResolvedMount } from "./view.js";

const START_TIMEOUT_MS = 20_000;
const MAX_COMPLAINT_LENGTH = 1000;
/** Far above any number of locks that a program might hold its limit against. */
const FIRST_MARK = 1_000_000_000;
const JOIN_CGROUPS = `while [ "$1" != -- ]; do echo 0 >"$1" || exit; shift; done; shift; exec "$@"`;

export interface HolderSpec {
  /** Has the folders `workspace` and `home`. */
  readonly files: string;
  /** An empty folder, which the holder removes. */
  readonly scratch: string;
  readonly mounts: readonly ResolvedMount[];
  readonly openEgress: (() => Duplex) | undefined;
}

/** One life of a sandbox: bwrap, its namespaces, and the shell inside that forks each command. */
export class Holder {
  readonly machine: Machine;
  readonly spec: HolderSpec;
  readonly pipes: Pipes;
  /** Resolves when no process is left, and all that the holder had is given back. */
  readonly ended: Promise<void>;
  readonly #child: ChildProcess;
  #inside: { readonly processes: Processes; readonly network: Network } | undefined;
  #state: "starting" | "running" | "ending" = "starting";
  #mark = FIRST_MARK;

  static async start(machine: Machine, spec: HolderSpec): Promise<Holder> {
    const holder = new Holder(machine, spec);
    let complaint = "";
    holder.#child.stderr?.on("data", (bytes) => {
      complaint = `${complaint}${bytes}`.slice(0, MAX_COMPLAINT_LENGTH);
    });
    const timer = setTimeout(() => void holder.stop(), START_TIMEOUT_MS);
    try {
      await Promise.all([holder.#enter(), holder.pipes.stock()]);
      if (holder.#state === "ending") throw new Error("it ended as it started");
      holder.#state = "running";
      return holder;
    } catch (error) {
      await holder.stop();
      throw cannotStart(complaint.trim() || messageOf(error));
    } finally {
      clearTimeout(timer);
    }
  }

  private constructor(machine: Machine, spec: HolderSpec) {
    this.machine = machine;
    this.spec = spec;
    chmodSync(spec.scratch, 0o755);
    this.pipes = new Pipes(spec.scratch, machine.programs.mkfifo);
    const options = machine.sandboxOptions(spec.files, spec.scratch, spec.mounts);
    // On its command line, this machine's paths would head every `ps` in the sandbox.
    const files = ["--info-fd", "3", "--userns-block-fd", "4", "--seccomp", "5", "--args", "6"];
    const bwrap = [machine.programs.bwrap, ...files, "--", ...machine.firstProgram];
    const cgroup = machine.cgroups.create();
    const filter = openSync(machine.seccompFile, "r");
    const args = ["-c", JOIN_CGROUPS, "sh", ...cgroup.joinFiles, "--", ...bwrap];
    const child = spawn("/bin/sh", args, {
      ...{ env: {}, cwd: "/" },
      stdio: ["pipe", "pipe", "pipe", "pipe", "pipe", filter, "pipe"],
    });
    closeSync(filter);
    this.#child = child;
    const exited = new Promise((resolve) => child.on("error", resolve).once("exit", resolve));
    for (const stream of child.stdio) stream?.on("error", () => {});
    const optionsPipe = child.stdio.at(6);
    if (optionsPipe instanceof Writable) optionsPipe.end(`${options.join("\0")}\0`);
    this.ended = exited.then(async () => {
      this.#state = "ending";
      await Promise.all([this.#inside?.processes.killAll(), this.#inside?.network.close()]);
      this.pipes.close();
      await cgroup.remove();
      for (const stream of child.stdio) stream?.destroy();
    });
  }

  get isRunning(): boolean {
    return this.#state === "running";
  }

  get network(): Network | undefined {
    return this.#inside?.network;
  }

  send(text: string): void {
    this.#child.stdin?.write(text);
  }

  newMark(): number {
    return this.#mark++;
  }

  /** If the marked processes multiply faster than they can be found, the whole sandbox ends. */
  async killMarked(mark: number): Promise<void> {
    const isDone = await this.#inside?.processes.killMarked(mark).catch(() => false);
    if (!isDone) await this.stop();
  }

  whileFrozen(work: () => Promise<void>): Promise<void> {
    return this.#inside?.processes.whileFrozen(work) ?? work();
  }

  async stop(): Promise<void> {
    // Once it runs, bwrap is left to reap the sandbox's first process, and then ends by itself.
    if (this.#state === "starting" && this.#child.pid) this.#child.kill("SIGKILL");
    this.#state = "ending";
    await this.#inside?.processes.killAll();
    await this.ended;
  }

  /**
   * bwrap waits for us to map the ids. Left to itself it would nest a second user namespace, and the
   * network's helper could then not join the first, which owns the network.
   */
  async #enter(): Promise<void> {
    const [, stdout, , info, unblock] = this.#child.stdio;
    this.send(prelude(this.machine, this.spec.openEgress !== undefined));
    const ready = heard(stdout, new RegExp(`^${READY}\n`));
    const [, pid] = (await heard(info, /"child-pid": *(\d+)\D/)) ?? [];
    if (!pid || !(unblock instanceof Writable))
      throw new Error("bwrap ended before it made the namespaces");
    const init = Number(pid);
    const processes = new Processes(init);
    if (this.#state === "ending") return processes.killAll();
    this.#inside = { processes, network: new Network(init, this.machine.programs.nsenter) };
    if (process.getuid?.() !== 0) writeFileSync(`/proc/${init}/setgroups`, "deny");
    writeFileSync(`/proc/${init}/uid_map`, this.machine.idMaps.uid);
    writeFileSync(`/proc/${init}/gid_map`, this.machine.idMaps.gid);
    unblock.write("\n");
    if (!(await ready)) throw new Error("bwrap ended before the sandbox was ready");
    if (this.spec.openEgress) await this.#inside.network.serveProxy(this.spec.openEgress);
  }
}

/** Resolves to null if the stream closes first. */
function heard(stream: unknown, pattern: RegExp): Promise<RegExpExecArray | null> {
  return new Promise((resolve) => {
    if (!(stream instanceof Readable)) return resolve(null);
    let text = "";
    const listen = (bytes: Buffer) => {
      text += bytes;
      const match = pattern.exec(text);
      if (!match) return;
      stream.off("data", listen).pause();
      resolve(match);
    };
    stream.on("data", listen).once("close", () => resolve(null));
  });
}

const ADVICE = [
  [/Unknown option/, "install bubblewrap 0.8 or later"],
  [
    /mount proc/,
    "in a container, unmask /proc, as Docker's --security-opt systempaths=unconfined does",
  ],
  [
    /namespace|[ug]id.map|setgroups|RTM_NEW|Operation not permitted|make \/ slave/,
    "allow user namespaces: sysctl user.max_user_namespaces must be above 0, and kernel.unprivileged_userns_clone 1 where it exists; AppArmor, or a container's seccomp profile, must let bwrap make them",
  ],
] as const;

function cannotStart(reason: string): GestaltError {
  const [, advice] = ADVICE.find(([pattern]) => pattern.test(reason)) ?? [];
  return new GestaltError(
    "unavailable",
    `cannot start a sandbox (${reason})${advice ? `; ${advice}` : ""}`,
  );
}
