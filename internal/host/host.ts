import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ProviderStatus } from "../../sdk/client/schemas/admin.js";
import { GestaltError } from "../../sdk/errors.js";
import { type ProviderKindName, STATE_DIR_VARIABLE } from "../../sdk/provider/protocol.js";
import { type Channel, listen, type RpcServer } from "../../sdk/rpc/index.js";
import type { Deployment, PreparedProvider } from "../artifacts/types.js";
import { systemResolver } from "../config/addresses.js";
import { stateFolderOf } from "../config/state-folder.js";
import type { Limits, ProviderEntry } from "../config/types.js";
import type { Telemetry } from "../telemetry/index.js";
import { type Binding, dependenciesOf, storageBindings } from "./bindings.js";
import { type Spawn, spawner } from "./child.js";
import { Confinement } from "./confinement/index.js";
import { EgressProxy, type EgressRule } from "./egress/proxy.js";
import { scrubbed } from "./environment.js";
import type { Greeting } from "./handshake.js";
import { Pool } from "./hosted/pool.js";
import { Runtimes } from "./hosted/runtimes.js";
import type { Launcher } from "./launcher.js";
import { localLauncher } from "./local-launcher.js";
import { ProviderChannel } from "./provider-channel.js";
import { ProviderOutput } from "./provider-output.js";
import { Reaper } from "./reaper.js";
import type { Supervised } from "./supervised.js";
import { Supervisor, type SupervisorOptions } from "./supervisor.js";

/** A socket's whole path may have 103 bytes on macOS, and ours add up to 43 to the folder's. */
const MAX_TEMP_PATH_BYTES = 60;
/** Callers stop before what they call, so that they can finish their work. The rest stop last. */
const STOP_FIRST: readonly ProviderKindName[][] = [["workflow", "agent"], ["plugin"], ["runtime"]];

/** A provider, as the rest of the daemon sees it. */
export interface HostedProvider {
  readonly provider: PreparedProvider;
  /** Stays usable across restarts of the process. */
  readonly channel: Channel;
  /** Undefined until the provider has started once. */
  greeting(): Greeting | undefined;
  /** Why it cannot serve, while it cannot. */
  trouble(): string | undefined;
  /** Hides, in its output from now on, secrets that it is about to be sent. */
  conceal(secrets: readonly string[]): void;
}

/** How the first try at starting a provider went. */
export interface FirstStart {
  readonly hosted: HostedProvider;
  /** Such as `plugin "notes"`. */
  readonly label: string;
  readonly error: GestaltError | undefined;
}

/** What the host has for each provider. `bindings` and `variables` are whole once it is launched. */
interface Slot {
  readonly provider: PreparedProvider;
  readonly directory: string;
  readonly output: ProviderOutput;
  readonly bindings: Binding[];
  readonly variables: Record<string, string>;
}

/** Every provider process of a deployment, and the sockets that they call the daemon on. */
export class Host {
  readonly spawn: Spawn;
  readonly egress: EgressProxy;
  readonly confinement: Confinement;
  readonly runtimes: Runtimes;
  readonly #all: (Slot & { readonly supervisor: Supervised; readonly hosted: HostedProvider })[];
  readonly #directory: string;
  readonly #stateDirectory: string;
  readonly #reaper: Reaper;
  readonly #servers: RpcServer[] = [];
  #announceReady = () => {};

  constructor(
    { config, providers }: Pick<Deployment, "config" | "providers">,
    telemetry: Telemetry,
    environment: NodeJS.ProcessEnv,
  ) {
    const temp = Buffer.byteLength(tmpdir()) <= MAX_TEMP_PATH_BYTES ? tmpdir() : "/tmp";
    this.#directory = mkdtempSync(join(temp, "gestaltd-"));
    this.#stateDirectory = join(stateFolderOf(config), "runtimes");
    this.#reaper = new Reaper(this.#directory);
    this.egress = new EgressProxy(telemetry.audit, systemResolver);
    this.confinement = new Confinement({
      ...{ config, environment, directory: this.#directory },
      ...{ proxy: this.egress, reaper: this.#reaper },
    });
    const launcher = localLauncher(environment, this.#reaper, this.confinement);
    this.spawn = spawner(this.#directory, scrubbed(environment), this.#reaper, this.confinement);
    const daemonReady = new Promise<void>((resolve) => {
      this.#announceReady = resolve;
    });
    this.runtimes = new Runtimes(config, launcher, environment, this.#directory);
    const shared = { limits: config.server.limits, telemetry, daemonReady };
    this.#all = providers.map((provider, at) => {
      const output = new ProviderOutput(provider.entry, telemetry);
      const directory = join(this.#directory, String(at));
      const slot: Slot = { provider, directory, output, bindings: [], variables: {} };
      const supervisor = this.#supervise(slot, launcher, shared);
      const channel = new ProviderChannel(supervisor, telemetry);
      if (provider.entry.kind === "runtime") {
        slot.bindings.push(this.runtimes.add({ supervisor, channel, output }));
        slot.variables[STATE_DIR_VARIABLE] = join(this.#stateDirectory, provider.entry.name);
      }
      const greeting = () => supervisor.greeting;
      const conceal = (secrets: readonly string[]) => output.handed.add(secrets);
      const hosted = { provider, channel, greeting, conceal, trouble: () => supervisor.trouble };
      return { ...slot, supervisor, hosted };
    });
  }

  ofKind(kind: ProviderKindName): HostedProvider[] {
    return this.#all
      .map(({ hosted }) => hosted)
      .filter(({ provider }) => provider.entry.kind === kind);
  }

  /** Undefined unless that sandbox holds a hosted provider. */
  egressRule(runtime: string, sandboxId: string): EgressRule | undefined {
    return this.runtimes.egressRule(runtime, sandboxId);
  }

  channelOf(kind: ProviderKindName, name: string): Channel {
    return this.#find(kind, name).hosted.channel;
  }

  /**
   * Starts every process at once, and a hosted one when its runtime is up. Each is configured when
   * its dependencies are up. `callbacks` gives the daemon's own services that an entry may call.
   */
  async launch(callbacks: (entry: ProviderEntry) => Binding[]): Promise<void> {
    for (const { provider, bindings } of this.#all) {
      const storage = storageBindings(provider.entry, (kind, name) => this.channelOf(kind, name));
      bindings.push(...storage, ...callbacks(provider.entry));
    }
    const hosted = this.#all.filter(({ provider }) => provider.entry.execution);
    this.runtimes.offerToRelay(hosted.flatMap(({ bindings }) => bindings));
    await Promise.all(
      this.#all.map(async (slot) => {
        mkdirSync(slot.directory, { mode: 0o700 });
        await this.#serve(slot);
        slot.supervisor.start();
      }),
    );
  }

  /**
   * Resolves when all but the plugins are up. It rejects when one of those cannot start, or when any
   * provider's runtime cannot host it.
   */
  async essentialsStarted(): Promise<void> {
    await Promise.all(this.#all.map(({ provider }) => this.runtimes.check(provider.entry)));
    await Promise.all(
      this.#essentials.map(async ({ firstStart }) => {
        const error = await firstStart;
        if (error) throw error;
      }),
    );
  }

  /** Resolves when every provider has had its first start. */
  allStarted(): Promise<FirstStart[]> {
    return Promise.all(
      this.#all.map(async ({ supervisor, hosted }) => {
        const error = await supervisor.firstStart;
        return { hosted, label: supervisor.label, error };
      }),
    );
  }

  /** Tells the providers that the daemon is ready for their calls. */
  beginBackgroundWork(): void {
    this.#announceReady();
  }

  /** Why the daemon cannot serve. A plugin that is down is no such reason. */
  troubles(): string[] {
    return this.#essentials.flatMap(({ label, trouble }) =>
      trouble ? [`${label}: ${trouble}`] : [],
    );
  }

  statuses(): ProviderStatus[] {
    return this.#all.map(({ supervisor }) => supervisor.status());
  }

  /** `lastWrites` runs once agents and plugins have stopped, while storage still serves. */
  async stop(lastWrites?: () => Promise<unknown>): Promise<void> {
    const supervisors = this.#all.map(({ supervisor }) => supervisor);
    for (const kinds of STOP_FIRST) {
      await Promise.all(
        supervisors
          .filter((one) => kinds.includes(one.provider.entry.kind))
          .map((one) => one.stop()),
      );
    }
    await this.runtimes.close();
    await lastWrites?.();
    await Promise.all(supervisors.map((one) => one.stop()));
    await Promise.all(this.#servers.map((server) => server.close()));
    this.egress.close();
    await this.#reaper.close();
    rmSync(this.#directory, { recursive: true, force: true });
  }

  get #essentials(): Supervised[] {
    return this.#all
      .map(({ supervisor }) => supervisor)
      .filter(({ provider }) => provider.entry.kind !== "plugin");
  }

  #supervise(
    { provider, directory, output, bindings, variables }: Slot,
    launcher: Launcher,
    shared: Pick<SupervisorOptions, "telemetry" | "daemonReady"> & { readonly limits: Limits },
  ): Supervised {
    const { entry } = provider;
    const { execution } = entry;
    const request = { provider, directory, variables };
    const options: SupervisorOptions = {
      ...{ ...shared, provider, output },
      restarts: entry.kind === "plugin" ? "always" : "once-started",
      dependencies: () =>
        Promise.all(
          dependenciesOf(provider).map((key) => this.#find(...key).supervisor.firstStart),
        ),
      launch: (onOutput) => launcher.launch({ ...request, onOutput }),
    };
    if (!execution) return new Supervisor(options);
    const runtime = () => this.runtimes.named(execution.runtime);
    // Once an instance has had the pool's drainTimeout, it is stopped as any provider is.
    const { startupTimeoutMs, healthCheckIntervalMs } = execution.pool ?? shared.limits;
    const limits = { ...shared.limits, startupTimeoutMs, healthCheckIntervalMs };
    return new Pool({
      ...{ ...options, limits },
      launchable: (signal) => runtime().admit(entry, signal),
      launch: (onOutput) => runtime().launch({ ...request, onOutput, bindings, output, limits }),
    });
  }

  async #serve({ directory, bindings, variables }: Slot): Promise<void> {
    const served = bindings.map(async (binding, index) => {
      const socketPath = join(directory, `host-${index}.sock`);
      this.#servers.push(await listen(socketPath, binding.services));
      for (const variable of binding.variables) variables[variable] = socketPath;
    });
    await Promise.all(served);
  }

  #find(kind: ProviderKindName, name: string) {
    const found = this.#all.find(
      ({ hosted: { provider } }) => provider.entry.kind === kind && provider.entry.name === name,
    );
    if (found) return found;
    throw new GestaltError("not_configured", `there is no ${kind} provider "${name}"`);
  }
}
