import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import type { ProviderStatus } from "../../sdk/client/schemas/admin.js";
import { GestaltError } from "../../sdk/errors.js";
import { type ProviderKindName, STATE_DIR_VARIABLE } from "../../sdk/provider/protocol.js";
import { type Channel, listen, type RpcServer } from "../../sdk/rpc/index.js";
import type { Deployment, PreparedProvider } from "../artifacts/types.js";
import { systemResolver } from "../config/addresses.js";
import type { ProviderEntry } from "../config/types.js";
import type { Telemetry } from "../telemetry/index.js";
import { type Binding, dependenciesOf, storageBindings } from "./bindings.js";
import { type Spawn, spawner } from "./child.js";
import { EgressProxy, type EgressRule } from "./egress/proxy.js";
import { scrubbed } from "./environment.js";
import type { Greeting } from "./handshake.js";
import { localLauncher } from "./local-launcher.js";
import { ProviderChannel } from "./provider-channel.js";
import { Reaper } from "./reaper.js";
import { Supervisor } from "./supervisor.js";

/** A socket's whole path may have 103 bytes on macOS, and ours add up to 40 to the folder's. */
const MAX_TEMP_PATH_BYTES = 60;
/** Callers stop before what they call, so that they can finish their work. The rest stop last. */
const STOP_FIRST: readonly ProviderKindName[] = ["agent", "plugin", "runtime"];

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

/** Every provider process of a deployment, and the sockets that they call the daemon on. */
export class Host {
  readonly spawn: Spawn;
  readonly egress: EgressProxy;
  readonly #all: { readonly supervisor: Supervisor; readonly hosted: HostedProvider }[];
  readonly #directory: string;
  readonly #stateDirectory: string;
  readonly #reaper: Reaper;
  readonly #variables = new Map<PreparedProvider, Record<string, string>>();
  readonly #servers: RpcServer[] = [];
  #announceReady = () => {};

  constructor(
    { config, providers }: Pick<Deployment, "config" | "providers">,
    telemetry: Telemetry,
    environment: NodeJS.ProcessEnv,
  ) {
    const temp = Buffer.byteLength(tmpdir()) <= MAX_TEMP_PATH_BYTES ? tmpdir() : "/tmp";
    this.#directory = mkdtempSync(join(temp, "gestaltd-"));
    this.#stateDirectory = join(dirname(config.files[0] ?? ""), ".gestaltd/runtimes");
    this.#reaper = new Reaper(this.#directory);
    const launcher = localLauncher(environment, this.#reaper);
    this.egress = new EgressProxy(telemetry.audit, systemResolver);
    this.spawn = spawner(this.#directory, scrubbed(environment), this.#reaper);
    const daemonReady = new Promise<void>((resolve) => {
      this.#announceReady = resolve;
    });
    this.#all = providers.map((provider, at) => {
      const supervisor = new Supervisor({
        provider,
        limits: config.server.limits,
        telemetry,
        daemonReady,
        dependencies: () =>
          Promise.all(
            dependenciesOf(provider).map((key) => this.#find(...key).supervisor.firstStart),
          ),
        launch: (onOutput) => {
          const variables = this.#variables.get(provider) ?? {};
          return launcher.launch({
            provider,
            directory: this.#directoryOf(at),
            variables,
            onOutput,
          });
        },
      });
      const channel = new ProviderChannel(supervisor, telemetry);
      const greeting = () => supervisor.greeting;
      const conceal = (secrets: readonly string[]) => supervisor.handed.add(secrets);
      return {
        supervisor,
        hosted: { provider, channel, greeting, conceal, trouble: () => supervisor.trouble },
      };
    });
  }

  ofKind(kind: ProviderKindName): HostedProvider[] {
    return this.#all
      .map(({ hosted }) => hosted)
      .filter(({ provider }) => provider.entry.kind === kind);
  }

  /** Undefined unless that sandbox holds a hosted provider. */
  egressRule(_runtime: string, _sandboxId: string): EgressRule | undefined {
    return undefined;
  }

  channelOf(kind: ProviderKindName, name: string): Channel {
    return this.#find(kind, name).hosted.channel;
  }

  /**
   * Starts every process at once; each is configured when its dependencies are up. `callbacks`
   * gives the daemon's own services that an entry may call.
   */
  async launch(callbacks: (entry: ProviderEntry) => Binding[]): Promise<void> {
    await Promise.all(
      this.#all.map(async ({ supervisor }, at) => {
        const { provider } = supervisor;
        const storage = storageBindings(provider.entry, (kind, name) => this.channelOf(kind, name));
        mkdirSync(this.#directoryOf(at), { mode: 0o700 });
        const { kind, name } = provider.entry;
        this.#variables.set(provider, {
          ...(await this.#serve(at, [...storage, ...callbacks(provider.entry)])),
          ...(kind === "runtime" && { [STATE_DIR_VARIABLE]: join(this.#stateDirectory, name) }),
        });
        supervisor.start();
      }),
    );
  }

  /** Resolves when all but the plugins are up, and rejects when one of those cannot start. */
  async essentialsStarted(): Promise<void> {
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
    for (const kind of STOP_FIRST) {
      await Promise.all(
        supervisors.filter((one) => one.provider.entry.kind === kind).map((one) => one.stop()),
      );
    }
    await lastWrites?.();
    await Promise.all(supervisors.map((one) => one.stop()));
    await Promise.all(this.#servers.map((server) => server.close()));
    this.egress.close();
    await this.#reaper.close();
    rmSync(this.#directory, { recursive: true, force: true });
  }

  get #essentials(): Supervisor[] {
    return this.#all
      .map(({ supervisor }) => supervisor)
      .filter(({ provider }) => provider.entry.kind !== "plugin");
  }

  #directoryOf(at: number): string {
    return join(this.#directory, String(at));
  }

  async #serve(at: number, bindings: readonly Binding[]): Promise<Record<string, string>> {
    const served = bindings.map(async ({ variables, services }, index) => {
      const socketPath = join(this.#directoryOf(at), `host-${index}.sock`);
      this.#servers.push(await listen(socketPath, services));
      return variables.map((variable) => [variable, socketPath]);
    });
    return Object.fromEntries((await Promise.all(served)).flat());
  }

  #find(kind: ProviderKindName, name: string) {
    const found = this.#all.find(
      ({ hosted: { provider } }) => provider.entry.kind === kind && provider.entry.name === name,
    );
    if (found) return found;
    throw new GestaltError("not_configured", `there is no ${kind} provider "${name}"`);
  }
}
