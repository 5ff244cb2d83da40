import { GestaltError } from "../../../sdk/errors.js";
import type { Channel } from "../../../sdk/rpc/index.js";
import type { ProviderEntry } from "../../config/types.js";
import type { Caller } from "../../identity/caller.js";
import { type Fleet, Runtime } from "../runtimes.js";
import { absentChannel, channelTo } from "./channels.js";
import type { Line } from "./line.js";
import type { Link } from "./link.js";
import type { MachineId, Presence } from "./presence.js";
import { CLOSE } from "./protocol.js";

const DEFAULTS = { maxMachines: 100, maxMachinesPerSubject: 5 };

interface Connection {
  readonly line: Line;
  readonly link: Link;
  /** Each connection has its own, so that nothing is believed of a machine after it has left. */
  readonly runtime: Runtime;
}

const keyOf = (owner: string, name: string) => `${name} ${owner}`;

/** The machines of one entry, as backends. No way to one leaves out its owner. */
export class MachineFleet implements Fleet {
  readonly entry: string;
  readonly maxPerSubject: number;
  readonly #max: number;
  readonly #egress: ProviderEntry["egress"];
  readonly #presence: Presence;
  readonly #connections = new Map<string, Connection>();

  constructor({ name, config, egress }: ProviderEntry, presence: Presence) {
    this.entry = name;
    this.maxPerSubject = Number(config.maxMachinesPerSubject ?? DEFAULTS.maxMachinesPerSubject);
    this.#max = Number(config.maxMachines ?? DEFAULTS.maxMachines);
    this.#egress = egress;
    this.#presence = presence;
  }

  get connections(): Connection[] {
    return [...this.#connections.values()];
  }

  connectionOf(owner: string, name: string): Connection | undefined {
    return this.#connections.get(keyOf(owner, name));
  }

  backendOf(name: string): string {
    return `${this.entry}/${name}`;
  }

  checkRoom({ owner, name }: MachineId): void {
    if (this.#connections.size < this.#max || this.connectionOf(owner, name)) return;
    throw new GestaltError(
      "resource_exhausted",
      `as many machines are connected as runtime.providers.${this.entry}.config.maxMachines allows, which is ${this.#max}`,
    );
  }

  /** It takes the place of a connection that the same machine has given up. */
  add({ owner, name }: MachineId, line: Line, link: Link): void {
    const key = keyOf(owner, name);
    const connection = { line, link, runtime: this.#runtimeOf(name, channelTo(name, link)) };
    this.#connections.get(key)?.line.close(CLOSE.tryAgain, "the machine connected again");
    this.#connections.set(key, connection);
    void line.ended.then(() => {
      if (this.#connections.get(key) === connection) this.#connections.delete(key);
    });
  }

  async backendsOf({ subject: { id: owner } }: Caller): Promise<Runtime[]> {
    const names = await this.#presence.namesOf(owner, this.entry);
    return names.map((name) => this.#memberOf(owner, name));
  }

  find(backend: string, owner?: string): Runtime | undefined {
    const name = this.#nameIn(backend);
    return name && owner !== undefined ? this.#memberOf(owner, name) : undefined;
  }

  async absenceOf(backend: string, owner: string): Promise<GestaltError | undefined> {
    const name = this.#nameIn(backend);
    if (this.connectionOf(owner, name)) return undefined;
    return this.#presence.absenceOf({ owner, entry: this.entry, name });
  }

  connected(): Runtime[] {
    return this.connections.map(({ runtime }) => runtime);
  }

  #nameIn(backend: string): string {
    return backend.slice(this.entry.length + 1);
  }

  #memberOf(owner: string, name: string): Runtime {
    const absence = () => this.#presence.absenceOf({ owner, entry: this.entry, name });
    return this.connectionOf(owner, name)?.runtime ?? this.#runtimeOf(name, absentChannel(absence));
  }

  #runtimeOf(name: string, channel: Channel): Runtime {
    const entry = { name: this.backendOf(name), isDefault: false, egress: this.#egress };
    // A machine has no output in the daemon's log, so there is nothing to conceal.
    return new Runtime({ provider: { entry }, channel, conceal() {}, isPersonal: true });
  }
}
