import type { Duplex } from "node:stream";
import type { ContainerInspectInfo } from "dockerode";
import { type Command, GestaltError } from "gestaltd/sdk";
import { type Bridge, proxyVariables, startBridge } from "../containers/bridge/index.js";
import { runCommand, type Supervisor } from "../containers/command.js";
import { textOf } from "../containers/errors.js";
import { LABELS, type Names } from "../containers/names.js";
import type { StartShell } from "../containers/shell.js";
import { Queue, within } from "../containers/waiting.js";
import { bridgeMark, type Mark, Warden } from "../containers/warden.js";
import { type Engine, ignoring, Refusal } from "./engine.js";
import { shellsIn } from "./shell.js";

/** Twice this, and a stop, fit in the time that the SDK allows a kill. */
const KILL_TIMEOUT_MS = 3000;
const KILL_REPEAT_MS = 250;
const FIRST_REPAIR_MS = 500;
const LAST_REPAIR_MS = 30_000;

type Action = "start" | "stop" | "unpause";

interface Surroundings {
  readonly engine: Engine;
  readonly names: Names;
  openEgress(id: string): Duplex;
}

/**
 * One sandbox's container, and what this process keeps running in it: a warden, and a bridge for
 * connections. The engine holds all that lasts, so either can be started again at any time.
 */
export class Container {
  readonly #id: string;
  readonly #around: Surroundings;
  readonly #name: string;
  readonly #shells: StartShell;
  readonly #watched = new Set<Mark>();
  readonly #queue = new Queue();
  #warden: Warden | undefined;
  #bridge: Bridge | undefined;
  #hasEgress = false;
  #repair: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(id: string, around: Surroundings) {
    this.#id = id;
    this.#around = around;
    this.#name = around.names.container(id);
    this.#shells = shellsIn(around.engine, this.#name);
  }

  /** Runs work that changes the container's state, after all such work that came before. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    return this.#queue.run(work);
  }

  /** Undefined also for a stranger's container that has our name. */
  async find(): Promise<ContainerInspectInfo | undefined> {
    const found = await this.#around.engine
      .call("inspect a sandbox", (docker) => docker.getContainer(this.#name).inspect())
      .catch(ignoring(404));
    return found?.Config.Labels?.[LABELS.owner] === this.#around.names.owner ? found : undefined;
  }

  async inspect(): Promise<ContainerInspectInfo> {
    const found = await this.find();
    if (found) return found;
    throw new GestaltError("not_found", `there is no sandbox "${this.#id}"`);
  }

  /** Call it in turn. Throws if the container cannot run commands, or have the egress that it should. */
  async open(): Promise<void> {
    await this.#wake();
    if (this.#hasEgress) await this.#attachBridge();
  }

  /** Call it in turn. */
  async stop(): Promise<void> {
    const { State } = await this.inspect();
    if (State.Paused) await this.#ask("unpause");
    this.detach();
    await this.#ask("stop");
  }

  async exec(command: Command): Promise<number> {
    if (!this.#warden?.isAlive) await this.inTurn(() => this.revive());
    const env = { ...(this.#hasEgress && proxyVariables(this.#around.names.lane)), ...command.env };
    return runCommand(this.#supervisor, { ...command, env });
  }

  async connect(port: number): Promise<Duplex> {
    if (this.#bridge?.isAlive) return this.#bridge.connect(port);
    const bridge = await this.inTurn(() => this.#wake().then(() => this.#attachBridge()));
    return bridge.connect(port);
  }

  /** Gives a running container its egress back, and keeps trying. It starts no container. */
  repairEgress(delayMs = 0): void {
    if (this.#repair || this.#isClosed) return;
    const repair = async () => {
      this.#repair = undefined;
      if ((await this.#attachIfRunning()) && this.#hasEgress) await this.#attachBridge();
    };
    const retry = (error: unknown) => {
      console.error(`the sandbox "${this.#id}" has no egress for now: ${textOf(error)}`);
      this.repairEgress(Math.min(2 * delayMs || FIRST_REPAIR_MS, LAST_REPAIR_MS));
    };
    this.#repair = setTimeout(() => this.inTurn(repair).catch(retry), delayMs).unref();
  }

  /** Hangs up, which ends the commands that still run. Background processes go on. */
  detach(): void {
    clearTimeout(this.#repair);
    const [warden, bridge] = [this.#warden, this.#bridge];
    this.#repair = this.#warden = this.#bridge = undefined;
    bridge?.close();
    warden?.close();
  }

  close(): void {
    this.#isClosed = true;
    this.detach();
  }

  /** Call it in turn. Without its bridge a sandbox reaches nothing, but its files stay within reach. */
  async revive(): Promise<void> {
    await this.#wake();
    if (this.#hasEgress) await this.#attachBridge().catch(() => this.repairEgress(FIRST_REPAIR_MS));
  }

  async #wake(): Promise<Warden> {
    const warden = await this.#attachIfRunning();
    if (warden) return warden;
    this.detach();
    await this.#ask((await this.inspect()).State.Paused ? "unpause" : "start");
    return this.#attachWarden().catch(async (error) => {
      if ((await this.inspect()).State.Running) throw error;
      const reason = "the sandbox ended as it started; its image needs a /bin/sh for this machine";
      throw new GestaltError("failed_precondition", reason);
    });
  }

  async #attachIfRunning(): Promise<Warden | undefined> {
    const found = await this.find();
    this.#hasEgress = found?.Config.Labels[LABELS.egress] === "true";
    return found?.State.Running && !found.State.Paused ? this.#attachWarden() : undefined;
  }

  async #attachWarden(): Promise<Warden> {
    if (this.#warden?.isAlive) return this.#warden;
    const warden = await Warden.start(this.#shells);
    for (const mark of this.#watched) warden.watch(mark);
    if (this.#isClosed) warden.close();
    this.#warden = warden;
    return warden;
  }

  async #attachBridge(): Promise<Bridge> {
    if (this.#bridge?.isAlive) return this.#bridge;
    const { lane } = this.#around.names;
    // An earlier one may hold the proxy's port still.
    await within(KILL_TIMEOUT_MS, (await this.#attachWarden()).kill(bridgeMark(lane)));
    const bridge = await startBridge({
      lane,
      startShell: this.#shells,
      // A stray connection must not start a container that has been stopped.
      run: (command) => runCommand({ ...this.#supervisor, startShell: this.#shells }, command),
      openEgress: this.#hasEgress ? () => this.#around.openEgress(this.#id) : undefined,
    });
    void bridge.ended.then(() => {
      if (this.#bridge === bridge && this.#hasEgress) this.repairEgress(FIRST_REPAIR_MS);
    });
    if (this.#isClosed) bridge.close();
    this.#bridge = bridge;
    return bridge;
  }

  readonly #supervisor: Supervisor = {
    startShell: (...request) =>
      this.#shells(...request).catch(async (error) => {
        if (!(error instanceof Refusal)) throw error;
        // It has just stopped, or is paused for a snapshot. A command that is refused has not run.
        await this.inTurn(() => this.revive());
        return this.#shells(...request);
      }),
    watch: (mark) => {
      this.#watched.add(mark);
      this.#warden?.watch(mark);
    },
    release: async (mark, pid) => {
      this.#watched.delete(mark);
      this.#warden?.forget(mark);
      if (pid) (await this.#wardenIfRunning().catch(() => undefined))?.release(mark, pid);
    },
    kill: async (mark, ended) => {
      const strike = () => within(KILL_TIMEOUT_MS, this.#strike(mark, ended)).catch(() => false);
      if (await strike()) return;
      // A snapshot may have had the warden paused.
      await this.inTurn(async () => {});
      if (await strike()) return;
      await this.inTurn(() => this.stop());
      console.error(`stopped the sandbox "${this.#id}", as a command in it would not die`);
    },
  };

  /** It repeats the kill, since the engine may not have started the command yet. */
  async #strike(mark: Mark, ended: Promise<unknown>): Promise<true> {
    const hasEnded = ended.then(() => true);
    while (this.#watched.has(mark)) {
      const warden = await this.#wardenIfRunning();
      if (!warden) break;
      if ((await warden.kill(mark)) && (await within(KILL_REPEAT_MS, hasEnded))) break;
    }
    return true;
  }

  /** Also undefined once we are closed, when the last warden has dealt with all that it watched. */
  async #wardenIfRunning(): Promise<Warden | undefined> {
    if (this.#warden?.isAlive) return this.#warden;
    return this.inTurn(async () => (this.#isClosed ? undefined : this.#attachIfRunning()));
  }

  async #ask(action: Action): Promise<void> {
    await this.#around.engine
      .call(`${action} a sandbox`, (docker) => {
        const container: Record<Action, () => Promise<unknown>> = docker.getContainer(this.#name);
        return container[action]();
      })
      .catch(ignoring(304));
  }
}
