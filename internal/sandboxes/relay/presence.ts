import { GestaltError } from "../../../sdk/errors.js";
import type { Home } from "../../store/index.js";
import type { MachineRecord, MachineRecords } from "../../store/machine-records.js";
import { conflict, ElsewhereError } from "../errors.js";

/** How often a replica says that it still has a machine. */
export const RENEW_MS = 10_000;
const STALE_MS = 3 * RENEW_MS;
const KEEP_ABSENT_MS = 7 * 86_400_000;
const MAX_ABSENT = 10;

/** Names are each owner's own. */
export interface MachineId {
  readonly owner: string;
  readonly entry: string;
  readonly name: string;
}

export interface Arrival extends MachineId {
  readonly instance: string;
}

const isSame = (one: MachineRecord, { entry, name }: MachineId) =>
  one.entry === entry && one.name === name;
const isKept = ({ seenAt }: MachineRecord) => seenAt + KEEP_ABSENT_MS > Date.now();

/** What the database says of who has which machines, and which replica each is connected to. */
export class Presence {
  readonly #records: MachineRecords;
  readonly #home: () => Home;
  readonly #isHere: (id: MachineId) => boolean;

  constructor(records: MachineRecords, home: () => Home, isHere: (id: MachineId) => boolean) {
    this.#records = records;
    this.#home = home;
    this.#isHere = isHere;
  }

  async namesOf(owner: string, entry: string): Promise<string[]> {
    const machines = (await this.#records.of(owner)).filter(isKept);
    return machines.flatMap((one) => (one.entry === entry ? one.name : [])).sort();
  }

  /** Throws if the name is taken, or the owner has `most` machines connected to that entry. */
  arrive(arrival: Arrival, most: number): Promise<void> {
    const { owner, entry, name, instance } = arrival;
    const isConnected = (one: MachineRecord) =>
      this.#isElsewhere(one) || this.#isHere({ ...one, owner });
    return this.#records.update(owner, (machines) => {
      const earlier = machines.find((one) => isSame(one, arrival));
      if (earlier && earlier.instance !== instance && isConnected(earlier))
        throw conflict(`another machine of yours is connected as "${name}"; choose a --name`);
      const others = machines.filter((one) => one !== earlier && isKept(one));
      const connected = others.filter(isConnected);
      if (connected.filter((one) => one.entry === entry).length >= most) {
        throw new GestaltError(
          "resource_exhausted",
          `you have as many machines connected as runtime.providers.${entry}.config.maxMachinesPerSubject allows, which is ${most}; stop one first`,
        );
      }
      const absent = others.filter((one) => !connected.includes(one));
      const recent = absent.sort((a, b) => b.seenAt - a.seenAt).slice(0, MAX_ABSENT);
      const arrived = { entry, name, instance, home: this.#home(), seenAt: Date.now() };
      return [...connected, ...recent, arrived];
    });
  }

  /** Writes whether it is connected here now, unless it has moved to another replica. */
  note(id: MachineId): Promise<void> {
    return this.#records.update(id.owner, (machines) =>
      machines.map((one) => {
        if (!isSame(one, id) || this.#isElsewhere(one)) return one;
        return { ...one, home: this.#isHere(id) ? this.#home() : undefined, seenAt: Date.now() };
      }),
    );
  }

  /** Why a machine that is not connected here cannot be called. */
  async absenceOf(id: MachineId): Promise<GestaltError> {
    const known = (await this.#records.of(id.owner)).find((one) => isSame(one, id));
    if (known && this.#isElsewhere(known)) {
      return new ElsewhereError(
        `machine "${id.name}" is connected to another replica (${known.home?.host}), and not to this one (${this.#home().host}); send the call to that replica`,
      );
    }
    const seen = known ? `, and was last seen at ${new Date(known.seenAt).toISOString()}` : "";
    const message = `machine "${id.name}" is not connected${seen}; run "gestalt relay" on it`;
    return new GestaltError("unavailable", message);
  }

  forget(owner: string): Promise<void> {
    return this.#records.update(owner, () => []);
  }

  #isElsewhere({ home, seenAt }: MachineRecord): boolean {
    return home !== undefined && home.id !== this.#home().id && seenAt + STALE_MS > Date.now();
  }
}
