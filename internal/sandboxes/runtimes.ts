import type { Runtime as RuntimeInfo } from "../../sdk/client/schemas/sandboxes.js";
import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import { Sandbox, type SandboxCapabilities } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { type Client, createClient } from "../../sdk/rpc/index.js";
import type { ProviderEntry } from "../config/types.js";
import type { HostedProvider } from "../host/index.js";
import type { Caller } from "../identity/caller.js";
import { conflict, invalid } from "./errors.js";

const CAPABILITIES_TIMEOUT_MS = 10_000;
const CAPABILITIES_KEPT_MS = 60_000;

/** As much of a `HostedProvider` as is needed here. */
export interface RuntimeProvider extends Pick<HostedProvider, "channel" | "conceal"> {
  readonly provider: { readonly entry: Pick<ProviderEntry, "name" | "isDefault" | "egress"> };
  /** It is one subject's machine, or runs on each caller's own key. */
  readonly isPersonal?: boolean | undefined;
  /** Throws why this caller cannot make a sandbox there, such as `not_connected`. */
  readonly admit?: ((caller: Caller) => Promise<void>) | undefined;
}

/** An entry that stands for several backends, each a `Runtime` that is named `<entry>/<name>`. */
export interface Fleet {
  readonly entry: string;
  /** Those that this caller may use, with any that are down. */
  backendsOf(caller: Caller): Promise<readonly Runtime[]>;
  /** The one that a record of this owner's names, whoever asks. Two owners may use one name. */
  find(name: string, owner?: string): Runtime | undefined;
  /** For members that dial in: why that one is not connected to this replica, if it is not. */
  absenceOf?(name: string, owner: string): Promise<GestaltError | undefined>;
  /** Those that can be reached now, to be swept for strays. */
  connected?(): readonly Runtime[];
}

/** The entry of `runtime.providers` that a backend's name belongs to. */
export const entryOf = (name: string) => name.split("/", 1)[0] ?? name;

/** One backend: a runtime provider, or a member of a fleet. */
export class Runtime {
  readonly name: string;
  /** What is measured of it counts only for the subject who measured it. */
  readonly isPersonal: boolean;
  readonly isDefault: boolean;
  /** The most that a sandbox may reach. Undefined for no such bound. */
  readonly ceiling: readonly string[] | undefined;
  readonly client: Client<typeof Sandbox>;
  readonly conceal: HostedProvider["conceal"];
  readonly admit: RuntimeProvider["admit"];
  #known: { readonly capabilities: SandboxCapabilities; readonly until: number } | undefined;

  constructor({
    provider: { entry },
    channel,
    conceal,
    isPersonal = false,
    admit,
  }: RuntimeProvider) {
    this.name = entry.name;
    this.isPersonal = isPersonal;
    this.isDefault = entry.isDefault;
    this.ceiling = entry.egress.allowedHosts;
    this.client = createClient(Sandbox, channel);
    this.conceal = conceal;
    this.admit = admit;
  }

  /** One that was unavailable is asked each time, so that it serves as soon as it is put right. */
  async capabilities(): Promise<SandboxCapabilities> {
    const known = this.#known;
    return known && known.until > Date.now() ? known.capabilities : this.#ask();
  }

  /** After a failure, so that it is asked again what it can do. */
  doubt(): void {
    this.#known = undefined;
  }

  async require(capability: "suspend" | "snapshot" | "ports"): Promise<void> {
    const capabilities = await this.capabilities();
    if (capabilities[capability]) return;
    if (capabilities.unavailable) throw this.unavailable(capabilities);
    const what = { suspend: "suspend", snapshot: "take a snapshot of", ports: "reach a port of" };
    throw new GestaltError(
      "unimplemented",
      `runtime "${this.name}" cannot ${what[capability]} a sandbox`,
    );
  }

  unavailable({ unavailable }: SandboxCapabilities): GestaltError {
    const message = `runtime "${this.name}" cannot make sandboxes: ${unavailable}`;
    return new GestaltError("unavailable", message);
  }

  async describe(): Promise<RuntimeInfo> {
    const head = { name: this.name, default: this.isDefault || undefined };
    try {
      const { unavailable, limits, hostnameEgress: egress, ...can } = await this.#ask();
      const { suspend, snapshot, ports, images, templates } = can;
      return {
        ...head,
        status: unavailable ? "unavailable" : "ready",
        reason: unavailable || undefined,
        capabilities: { suspend, snapshot, ports, images, templates, egress },
        limits: limits.map(({ name, enforced, detail }) => ({ name, enforced, detail })),
      };
    } catch (error) {
      return { ...head, status: "unavailable", reason: messageOf(error) };
    }
  }

  async #ask(): Promise<SandboxCapabilities> {
    const deadline = Date.now() + CAPABILITIES_TIMEOUT_MS;
    const capabilities = await this.client.getCapabilities({}, { deadline }).catch((error) => {
      if (!hasCode(error, "unimplemented")) throw error;
      throw new GestaltError("unimplemented", `runtime "${this.name}" can only host providers`);
    });
    const until = Date.now() + CAPABILITIES_KEPT_MS;
    this.#known = capabilities.unavailable ? undefined : { capabilities, until };
    return capabilities;
  }
}

/** The configured runtime providers. */
export class Runtimes {
  /** The entries that are one backend each. */
  readonly all: readonly Runtime[];
  readonly fleets: readonly Fleet[];

  /** A fleet takes the place of the hosted provider of its name. */
  constructor(hosted: readonly RuntimeProvider[], fleets: readonly Fleet[] = []) {
    this.fleets = fleets;
    this.all = hosted.map((one) => new Runtime(one)).filter(({ name }) => !this.#fleetOf(name));
  }

  get entries(): string[] {
    return [...this.all.map(({ name }) => name), ...this.fleets.map(({ entry }) => entry)];
  }

  /** The one that a request gets if it names none and asks for no routing. */
  get default(): Runtime | undefined {
    return this.all.find(({ isDefault }) => isDefault || this.all.length === 1);
  }

  /** Whoever asks, so it is for names that records hold, and not for those that callers give. */
  find(name: string, owner?: string): Runtime | undefined {
    return this.all.find((one) => one.name === name) ?? this.#fleetOf(name)?.find(name, owner);
  }

  /** Every backend that this caller may use. */
  async candidates(caller: Caller): Promise<Runtime[]> {
    const members = await Promise.all(this.fleets.map((fleet) => fleet.backendsOf(caller)));
    return [...this.all, ...members.flat()];
  }

  /** As `choose`, among those that this caller may use. A fleet's name gives their only member. */
  async chooseFor(caller: Caller, name: string | undefined): Promise<Runtime> {
    const fleet = name === undefined ? undefined : this.#fleetOf(name);
    if (!fleet) return this.choose(name);
    const members = await fleet.backendsOf(caller);
    const [match, other] = members.filter((one) => name === fleet.entry || name === one.name);
    if (match && !other) return match;
    if (members.length === 0) throw conflict(`runtime "${fleet.entry}" has no machine of yours`);
    const choices = members.map((one) => one.name);
    if (match) throw invalid("provider", `names several; choose from ${choices.join(", ")}`);
    throw unknownRuntime(name ?? "", choices);
  }

  #fleetOf(name: string): Fleet | undefined {
    return this.fleets.find(({ entry }) => entry === entryOf(name));
  }

  checkConfigured(): void {
    if (this.all.length + this.fleets.length > 0) return;
    throw new GestaltError(
      "not_configured",
      "no runtime is configured; add one under runtime.providers, such as runtime/bubblewrap",
    );
  }

  /** The runtime that holds a stored sandbox or snapshot. */
  holding({ id, provider, owner }: Readonly<Record<"id" | "provider" | "owner", string>>): Runtime {
    const runtime = this.find(provider, owner);
    if (runtime) return runtime;
    const message = `runtime "${provider}" holds ${id}, and is no longer configured`;
    throw new GestaltError("not_configured", message);
  }

  /** The entry that a caller named, or else the default, or else the only one. Never a fleet's. */
  choose(name: string | undefined): Runtime {
    const runtime = name === undefined ? this.default : this.all.find((one) => one.name === name);
    if (runtime) return runtime;
    if (name !== undefined) throw unknownRuntime(name, this.entries);
    const choices = `choose from ${this.entries.join(", ")}`;
    throw invalid("provider", `is required, as no runtime is the default; ${choices}`);
  }
}

export const unknownRuntime = (name: string, choices: readonly string[]) =>
  new GestaltError(
    "not_found",
    `there is no runtime ${JSON.stringify(name)}; choose from ${choices.join(", ")}`,
  );
