import type { Duplex } from "node:stream";
import {
  type Command,
  Egress,
  GestaltError,
  type NewSandbox,
  type RuntimeBackend,
  type RuntimeTraits,
} from "gestaltd/sdk";
import { sweepCgroups } from "./cgroups.js";
import { startCommand } from "./command.js";
import { type Config, sizeText } from "./config.js";
import { DiskWatch } from "./disk-watch.js";
import { Holder, type HolderSpec } from "./holder.js";
import { describeLimits } from "./limits.js";
import { Machine } from "./machine.js";
import { nothingListens } from "./network.js";
import { messageOf } from "./programs.js";
import {
  copyFiles,
  flush,
  makeEmptyFiles,
  readSettings,
  removeTree,
  Store,
  writeSettings,
} from "./store.js";
import { resolveMounts } from "./view.js";

export class Bubblewrap implements RuntimeBackend {
  readonly #config: Config;
  readonly #stateFolder: string;
  readonly #store: Store;
  readonly #disk: DiskWatch;
  readonly #egress = new Egress();
  readonly #holders = new Map<string, Holder>();
  readonly #turns = new Map<string, Promise<unknown>>();
  #found: Machine | undefined;
  #trial: Promise<void> | undefined;
  #sweeping: Promise<void> | undefined;
  #closed = false;

  constructor(config: Config, stateFolder: string) {
    this.#config = config;
    this.#stateFolder = stateFolder;
    this.#store = new Store(stateFolder);
    this.#disk = new DiskWatch(stateFolder, config.diskBytes);
  }

  start(): void {
    sweepCgroups();
    this.#sweeping = this.#store.sweep().catch((error) => {
      console.error(`cannot remove what an earlier process left: ${messageOf(error)}`);
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    const stopped = [...this.#holders.values()].map((holder) => holder.stop());
    await Promise.allSettled([...stopped, ...this.#turns.values(), this.#trial, this.#sweeping]);
    await this.#store.close();
  }

  /** Only success is remembered, so that what is installed or enabled later needs no restart. */
  async describe(): Promise<RuntimeTraits> {
    const traits = { mounts: true, hostnameEgress: true };
    try {
      this.#trial ??= this.#tryOne();
      await this.#trial;
      return { ...traits, limits: describeLimits(this.#machine) };
    } catch (error) {
      this.#trial = undefined;
      return { ...traits, unavailable: messageOf(error) };
    }
  }

  async list(): Promise<{ sandboxes: string[]; snapshots: string[] }> {
    return { sandboxes: this.#store.list("sandbox"), snapshots: this.#store.list("snapshot") };
  }

  create({ id, snapshot, egress, mounts }: NewSandbox): Promise<undefined> {
    return this.#inTurn(id, async () => {
      if (this.#store.has("sandbox", id)) return undefined;
      const machine = this.#machine;
      await this.#store.make("sandbox", id, async (draft) => {
        writeSettings(draft, { egress, mounts: resolveMounts(mounts) });
        if (!snapshot) return makeEmptyFiles(machine, draft);
        // A snapshot that is deleted meanwhile leaves a partial copy, with or without an error.
        const source = () => this.#store.folderOf("snapshot", snapshot);
        await copyFiles(machine, source(), draft).finally(source);
      });
      try {
        await this.#running(id, !snapshot);
      } catch (error) {
        await this.#store.remove("sandbox", id);
        throw error;
      }
      return undefined;
    });
  }

  async exec(id: string, command: Command): Promise<number> {
    const { attend, mayWrite } = await this.#inTurn(
      id,
      async () => {
        // The sandbox may have killed its shell so lately that we have yet to hear of it.
        for (let tries = 0; tries < 2; tries++) {
          const holder = await this.#running(id);
          const mayWrite = await this.#disk.mayWrite(holder);
          command.signal.throwIfAborted();
          holder.machine.lend(holder.spec.mounts);
          const attend = await startCommand(holder, command, mayWrite);
          if (attend) return { attend, mayWrite };
          await holder.stop();
        }
        throw new GestaltError("unavailable", "the sandbox ended before the command could start");
      },
      command.signal,
    );
    const exitCode = await attend();
    if (exitCode !== 0 && !mayWrite) {
      const notice = `the sandbox holds over ${sizeText(this.#config.diskBytes)}, and can write no file until some are deleted\n`;
      await command.onOutput("stderr", Buffer.from(notice));
    }
    return exitCode;
  }

  destroy(id: string): Promise<void> {
    return this.#inTurn(id, async () => {
      await this.#holders.get(id)?.stop();
      if (this.#store.has("sandbox", id)) this.#disk.forget(this.#store.folderOf("sandbox", id));
      await this.#store.remove("sandbox", id);
    });
  }

  suspend(id: string): Promise<void> {
    return this.#inTurn(id, async () => {
      await this.#holders.get(id)?.stop();
      this.#store.folderOf("sandbox", id);
    });
  }

  async resume({ id }: NewSandbox): Promise<void> {
    await this.#inTurn(id, () => this.#running(id));
  }

  async snapshot(id: string, snapshotId: string): Promise<undefined> {
    if (this.#store.has("snapshot", snapshotId)) return undefined;
    await this.#store.make("snapshot", snapshotId, async (draft) => {
      await this.#inTurn(id, () => {
        const files = this.#store.folderOf("sandbox", id);
        const copy = () => copyFiles(this.#machine, files, draft);
        return this.#holders.get(id)?.whileFrozen(copy) ?? copy();
      });
      await flush(draft);
    });
    return undefined;
  }

  deleteSnapshot(snapshotId: string): Promise<void> {
    return this.#store.remove("snapshot", snapshotId);
  }

  async connect(id: string, port: number): Promise<Duplex> {
    const network = this.#holders.get(id)?.network;
    if (network) return network.connect(port);
    this.#store.folderOf("sandbox", id);
    throw nothingListens(port);
  }

  get #machine(): Machine {
    this.#found ??= new Machine(this.#config, this.#stateFolder, () => this.#store.newFolder());
    return this.#found;
  }

  /** Nothing but starting a sandbox shows that the kernel and its security modules allow one. */
  async #tryOne(): Promise<void> {
    const machine = this.#machine;
    const files = this.#store.newFolder();
    try {
      makeEmptyFiles(machine, files);
      const holder = await this.#startHolder({ files, mounts: [], openEgress: undefined });
      await holder.stop();
    } finally {
      await removeTree(files);
    }
  }

  async #startHolder(spec: Omit<HolderSpec, "scratch">): Promise<Holder> {
    const machine = this.#machine;
    const scratch = this.#store.newFolder();
    return Holder.start(machine, { ...spec, scratch }).catch(async (error) => {
      await removeTree(scratch);
      throw error;
    });
  }

  /** Starts the sandbox if it has no process, for whatever reason. */
  async #running(id: string, isEmpty = false): Promise<Holder> {
    const current = this.#holders.get(id);
    if (current?.isRunning) return current;
    await current?.ended;
    const files = this.#store.folderOf("sandbox", id);
    const { egress, mounts } = readSettings(files);
    const openEgress = egress ? () => this.#egress.open(id) : undefined;
    const holder = await this.#startHolder({ files, mounts, openEgress });
    if (this.#closed) {
      await holder.stop();
      throw new GestaltError("unavailable", "the runtime is stopping");
    }
    this.#holders.set(id, holder);
    void holder.ended.then(() => this.#holders.get(id) === holder && this.#holders.delete(id));
    this.#disk.watch(holder, isEmpty);
    return holder;
  }

  /** Orders all that changes one sandbox. A command takes a turn only to start. */
  #inTurn<T>(id: string, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    return new Promise((resolve, reject) => {
      const leave = () => reject(signal?.reason);
      signal?.addEventListener("abort", leave);
      const turn: Promise<unknown> = (this.#turns.get(id) ?? Promise.resolve())
        .then(() => {
          signal?.removeEventListener("abort", leave);
          signal?.throwIfAborted();
          return work();
        })
        .then(resolve, reject)
        .then(() => this.#turns.get(id) === turn && this.#turns.delete(id));
      this.#turns.set(id, turn);
    });
  }
}
