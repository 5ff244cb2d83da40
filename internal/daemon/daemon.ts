import { within } from "../../sdk/async/within.js";
import { hostServiceVariable } from "../../sdk/provider/protocol.js";
import { agentManagerService, createAgents, sessionsPlugin } from "../agents/index.js";
import type { Deployment } from "../artifacts/index.js";
import { Broker, pluginInvokerService, SchemaChecker } from "../broker/index.js";
import type { ProviderEntry } from "../config/types.js";
import { type Binding, type FirstStart, Host, scopedIndexedDBClient } from "../host/index.js";
import type { HttpDependencies, HttpServer } from "../http/server.js";
import { InvocationTokens } from "../identity/invocation-tokens.js";
import { deriveKeys } from "../identity/keys.js";
import { ExecutablePlugin, PluginRegistry } from "../plugins/index.js";
import { DAEMON_DB, Store } from "../store/index.js";
import type { Telemetry } from "../telemetry/index.js";

/** How long a plugin that is slow to start may keep the daemon from serving the others. */
const PLUGIN_GRACE_MS = 10_000;

/** Everything that a config describes, built, started and stopped as one. */
export class Daemon {
  readonly #host: Host;
  readonly #store: Store;
  readonly #tokens: InvocationTokens;
  readonly #services: HttpDependencies;
  #phase: "starting" | "serving" | "stopping" = "starting";
  #announceStart = () => {};
  #listening: Promise<HttpServer> | undefined;

  constructor(deployment: Deployment, telemetry: Telemetry, environment: NodeJS.ProcessEnv) {
    const config = deployment.config.server;
    // Secrets providers did their work while the config was loaded.
    const providers = deployment.providers.filter(({ entry }) => entry.kind !== "secrets");
    const host = new Host({ ...deployment, providers }, telemetry, environment);
    const store = new Store(
      scopedIndexedDBClient(host.channelOf("indexeddb", config.indexeddb), DAEMON_DB),
    );
    const keys = deriveKeys(config.encryptionKey);
    const schemas = new SchemaChecker();
    const plugins = new PluginRegistry();
    const broker = new Broker(plugins, schemas, telemetry, config.limits.operationTimeoutMs);
    const agents = createAgents({
      hosted: host.ofKind("agent"),
      store,
      plugins,
      broker,
      schemas,
      keys,
      telemetry,
    });
    this.#tokens = new InvocationTokens(keys);
    for (const hosted of host.ofKind("plugin"))
      plugins.add(new ExecutablePlugin(hosted, this.#tokens));
    if (host.ofKind("agent").length > 0) plugins.add(sessionsPlugin(agents));
    const started = new Promise<void>((resolve) => {
      this.#announceStart = resolve;
    });
    const troubles = () =>
      this.#phase === "serving" ? host.troubles() : [`the daemon is ${this.#phase}`];
    this.#host = host;
    this.#store = store;
    this.#services = { config, telemetry, schemas, plugins, broker, agents, started, troubles };
  }

  /** Resolves to the port once the daemon serves. After a failure, `stop` cleans up. */
  async start(): Promise<number> {
    this.#listening = this.#launch();
    const { port } = await this.#listening;
    await this.#host.essentialsStarted();
    await this.#store.prepare();
    await within(PLUGIN_GRACE_MS, this.#host.allStarted());
    this.#host.beginBackgroundWork();
    if (this.#phase === "starting") this.#phase = "serving";
    this.#announceStart();
    return port;
  }

  /**
   * In place of `start`: starts the providers alone. It opens no port, migrates nothing, and lets no
   * provider begin background work, so it is safe beside a daemon that serves the same storage.
   */
  async probe(): Promise<FirstStart[]> {
    await this.#host.launch((entry) => this.#callbacks(entry));
    return this.firstStarts();
  }

  /** Resolves when every provider has had its first start. */
  firstStarts(): Promise<FirstStart[]> {
    return this.#host.allStarted();
  }

  async stop(): Promise<void> {
    const drainMs = this.#phase === "serving" ? this.#services.config.limits.drainTimeoutMs : 0;
    this.#phase = "stopping";
    const http = await this.#listening?.catch(() => undefined);
    await http?.close(drainMs);
    await this.#host.stop();
  }

  /** The providers start first, so that they load while the HTTP server does. */
  async #launch(): Promise<HttpServer> {
    await this.#host.launch((entry) => this.#callbacks(entry));
    const { serveHttp } = await import("../http/server.js");
    return serveHttp(this.#services);
  }

  /** The daemon's services that a provider may call. */
  #callbacks({ kind, name, invokes }: ProviderEntry): Binding[] {
    const { agents, broker, schemas } = this.#services;
    if (kind === "agent")
      return [
        { variables: [hostServiceVariable("AGENT_HOST")], services: [agents.hostService(name)] },
      ];
    if (kind !== "plugin") return [];
    const holder = { plugin: name, permits: invokes };
    return [
      {
        variables: [hostServiceVariable("PLUGIN_INVOKER"), hostServiceVariable("AGENT_MANAGER")],
        services: [
          pluginInvokerService(holder, this.#tokens, broker),
          agentManagerService(holder, this.#tokens, agents, schemas),
        ],
      },
    ];
  }
}
