import type { Runtime as RuntimeInfo } from "../../sdk/client/schemas/sandboxes.js";
import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import { Sandbox, type SandboxCapabilities } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { type Client, createClient } from "../../sdk/rpc/index.js";
import type { ProviderEntry } from "../config/types.js";
import type { HostedProvider } from "../host/index.js";
import { invalid } from "./errors.js";

const CAPABILITIES_TIMEOUT_MS = 10_000;
const CAPABILITIES_KEPT_MS = 60_000;

/** As much of a `HostedProvider` as is needed here. */
export interface RuntimeProvider extends Pick<HostedProvider, "channel" | "conceal"> {
  readonly provider: { readonly entry: Pick<ProviderEntry, "name" | "isDefault" | "egress"> };
}

/** One runtime provider. */
export class Runtime {
  readonly name: string;
  readonly isDefault: boolean;
  /** The most that a sandbox may reach. Undefined for no such bound. */
  readonly ceiling: readonly string[] | undefined;
  readonly client: Client<typeof Sandbox>;
  readonly conceal: HostedProvider["conceal"];
  #known: { readonly capabilities: SandboxCapabilities; readonly until: number } | undefined;

  constructor({ provider: { entry }, channel, conceal }: RuntimeProvider) {
    this.name = entry.name;
    this.isDefault = entry.isDefault;
    this.ceiling = entry.egress.allowedHosts;
    this.client = createClient(Sandbox, channel);
    this.conceal = conceal;
  }

  /** One that was unavailable is asked each time, so that it serves as soon as it is put right. */
  async capabilities(): Promise<SandboxCapabilities> {
    const known = this.#known;
    return known && known.until > Date.now() ? known.capabilities : this.#ask();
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
  readonly all: readonly Runtime[];

  constructor(hosted: readonly RuntimeProvider[]) {
    this.all = hosted.map((one) => new Runtime(one));
  }

  find(name: string): Runtime | undefined {
    return this.all.find((one) => one.name === name);
  }

  checkConfigured(): void {
    if (this.all.length > 0) return;
    throw new GestaltError(
      "not_configured",
      "no runtime is configured; add one under runtime.providers, such as runtime/bubblewrap",
    );
  }

  /** The runtime that holds a stored sandbox or snapshot. */
  holding({ id, provider }: { readonly id: string; readonly provider: string }): Runtime {
    const runtime = this.find(provider);
    if (runtime) return runtime;
    const message = `runtime "${provider}" holds ${id}, and is no longer configured`;
    throw new GestaltError("not_configured", message);
  }

  /** The runtime that a caller named, or else the default, or else the only one. */
  choose(name: string | undefined): Runtime {
    const { all } = this;
    const fallback = all.find(({ isDefault }) => isDefault || all.length === 1);
    const runtime = name === undefined ? fallback : this.find(name);
    if (runtime) return runtime;
    const choices = `choose from ${all.map((one) => one.name).join(", ")}`;
    if (name === undefined)
      throw invalid("provider", `is required, as no runtime is the default; ${choices}`);
    throw new GestaltError("not_found", `there is no runtime ${JSON.stringify(name)}; ${choices}`);
  }
}
