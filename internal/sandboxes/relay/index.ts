import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { WebSocket } from "ws";
import { KeyedQueue } from "../../../sdk/async/keyed-queue.js";
import { within } from "../../../sdk/async/within.js";
import { GestaltError, hasCode, messageOf } from "../../../sdk/errors.js";
import type { Access } from "../../access/index.js";
import type { ProviderEntry } from "../../config/types.js";
import type { EgressRule, Host } from "../../host/index.js";
import type { Caller, Principal } from "../../identity/caller.js";
import type { Store } from "../../store/index.js";
import type { Telemetry } from "../../telemetry/index.js";
import { admit } from "../admission.js";
import { invalid, stopping } from "../errors.js";
import { homeOf } from "../homes.js";
import { unknownRuntime } from "../runtimes.js";
import { checkedEgress } from "./bounds.js";
import { MachineFleet } from "./fleet.js";
import { Line } from "./line.js";
import { Link } from "./link.js";
import { type MachineId, Presence, RENEW_MS } from "./presence.js";
import { CLOSE } from "./protocol.js";

/** How soon a machine is cut off once its owner may no longer have it. */
const CONFIRM_MS = 500;
const DRAIN_POLL_MS = 20;
const FAREWELL_MS = 1000;

/** Such an entry has no process: its backends are the machines that dial in. */
export const isRelay = ({ kind, source }: ProviderEntry) =>
  kind === "runtime" && "firstParty" in source && source.firstParty === "relay";

export interface RelaysDependencies {
  readonly entries: readonly ProviderEntry[];
  readonly stateFolder: string;
  readonly access: Access;
  readonly store: Store;
  readonly telemetry: Telemetry;
  readonly proxy: Host["egress"];
  egressRule(runtime: string, sandboxId: string): Promise<EgressRule | undefined>;
}

/** A machine's request to join. */
export interface Handshake {
  readonly machine: string;
  readonly instance: string;
  readonly provider?: string | undefined;
  readonly socket: Socket;
  /** Answers it, with the backend's name. It throws if the request is no WebSocket's. */
  upgrade(backend: string): WebSocket;
  /** The caller as they are now. It rejects once their credential has ended. */
  confirm(): Promise<Principal>;
}

/** The machines that run `gestalt relay`: who may connect one, and for how long. */
export class Relays {
  readonly fleets: readonly MachineFleet[];
  readonly #parts: RelaysDependencies;
  readonly #presence: Presence;
  readonly #arrivals = new KeyedQueue();
  readonly #attending = new Set<Promise<void>>();
  #isClosing = false;

  constructor(parts: RelaysDependencies) {
    const isHere = ({ entry, owner, name }: MachineId) =>
      this.fleets.some((fleet) => fleet.entry === entry && fleet.connectionOf(owner, name));
    this.#parts = parts;
    this.#presence = new Presence(parts.store.machines, homeOf(parts.stateFolder), isHere);
    this.fleets = parts.entries.map((entry) => new MachineFleet(entry, this.#presence));
  }

  /** Resolves once the machine is connected. Whatever can be refused is refused before the upgrade. */
  async accept(caller: Caller, handshake: Handshake): Promise<void> {
    const { access, telemetry } = this.#parts;
    const fleet = this.#fleetOf(handshake.provider);
    await admit(access.catalogs, telemetry.audit, caller, "create");
    const id = { owner: caller.subject.id, entry: fleet.entry, name: handshake.machine };
    // One at a time, so that each counts those before it.
    await this.#arrivals.run(id.owner, async () => {
      fleet.checkRoom(id);
      await this.#presence.arrive({ ...id, instance: handshake.instance }, fleet.maxPerSubject);
      let line: Line;
      try {
        if (this.#isClosing) throw stopping();
        fleet.checkRoom(id);
        line = new Line(handshake.upgrade(fleet.backendOf(id.name)), handshake.socket);
      } catch (error) {
        await this.#presence.note(id);
        throw error;
      }
      const egress = this.#parts.proxy.service((sandbox) => this.#ruleOf(fleet, id, sandbox));
      fleet.add(id, line, new Link(line, "daemon", checkedEgress(egress)));
      const attending = this.#attend(caller, id, line, handshake);
      this.#attending.add(attending);
      void attending.then(() => this.#attending.delete(attending));
    });
  }

  forget(subjectId: string): Promise<void> {
    return this.#presence.forget(subjectId);
  }

  /** Lets go of each machine once its calls have ended, or after `timeoutMs`. */
  async close(timeoutMs: number): Promise<void> {
    this.#isClosing = true;
    const until = Date.now() + timeoutMs;
    const connections = this.fleets.flatMap((fleet) => fleet.connections);
    await Promise.all(
      connections.map(async ({ line, link }) => {
        while (!link.isIdle && Date.now() < until) await sleep(DRAIN_POLL_MS);
        line.close(CLOSE.goingAway, "the daemon is stopping");
      }),
    );
    await within(FAREWELL_MS, Promise.all(this.#attending));
  }

  #fleetOf(name: string | undefined): MachineFleet {
    const entries = this.fleets.map(({ entry }) => entry);
    const [match, other] = this.fleets.filter(({ entry }) => entry === (name ?? entry));
    if (match && !other) return match;
    if (match) throw invalid("provider", `is required; choose from ${entries.join(", ")}`);
    if (entries.length > 0) throw unknownRuntime(name ?? "", entries);
    throw new GestaltError(
      "not_configured",
      'this daemon takes no relays; add an entry with "source: relay" under runtime.providers',
    );
  }

  /** A machine can send what it likes in its own sandboxes' name, so none reaches an internal address. */
  async #ruleOf(fleet: MachineFleet, { owner, name }: MachineId, sandboxId: string) {
    const rule = await this.#parts.egressRule(fleet.backendOf(name), sandboxId);
    return rule?.subject?.id === owner ? { ...rule, internalHosts: [] } : undefined;
  }

  /** Resolves when the connection has ended, and that is recorded. */
  async #attend(caller: Caller, id: MachineId, line: Line, { confirm }: Handshake): Promise<void> {
    const { access, telemetry } = this.#parts;
    const name = `${id.entry}/${id.name}`;
    const fields = { provider: name, subject_id: id.owner };
    const record = (action: string) =>
      telemetry.audit(caller, {
        ...{ provider: "gestaltd", operation: `relay.${action}`, allowed: true },
        target: { kind: "runtime", id: name },
      });
    const note = () =>
      this.#presence.note(id).catch((error) => {
        telemetry.log.warn(fields, `cannot record where a machine is: ${messageOf(error)}`);
      });
    const check = async () => {
      try {
        await admit(
          access.catalogs,
          telemetry.audit,
          { ...caller, ...(await confirm()) },
          "create",
        );
      } catch (error) {
        if (hasCode(error, "unauthenticated")) line.close(CLOSE.unauthenticated, messageOf(error));
        else if (hasCode(error, "permission_denied", "not_found"))
          line.close(CLOSE.forbidden, "you may no longer make sandboxes");
        else line.close(CLOSE.tryAgain, "the daemon cannot confirm the credential");
      }
    };
    const over = new AbortController();
    const repeat = async (everyMs: number, work: () => Promise<void>) => {
      while (await sleep(everyMs, true, { signal: over.signal }).catch(() => false)) await work();
    };
    record("connect");
    telemetry.log.info(fields, `machine "${name}" is connected`);
    void repeat(CONFIRM_MS, check);
    void repeat(RENEW_MS, note);
    const { reason } = await line.ended;
    over.abort();
    record("disconnect");
    telemetry.log.info({ ...fields, reason }, `machine "${name}" is disconnected`);
    await note();
  }
}
