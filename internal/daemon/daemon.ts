import { isIPv6 } from "node:net";
import { within } from "../../sdk/async/within.js";
import type { NamedAgentInfo } from "../../sdk/client/schemas/agents.js";
import { unlessNotFound } from "../../sdk/errors.js";
import { createAccess } from "../access/index.js";
import { createAgents, sessionsPlugin } from "../agents/index.js";
import type { Deployment } from "../artifacts/index.js";
import { Broker, SchemaChecker } from "../broker/index.js";
import { stateFolderOf } from "../config/state-folder.js";
import { createConnections } from "../connections/index.js";
import { type FirstStart, Host } from "../host/index.js";
import type { Listeners } from "../http/management-listener.js";
import { portUrlOf } from "../http/ports/address.js";
import type { HttpDependencies } from "../http/server.js";
import { createIdentity } from "../identity/index.js";
import { InvocationTokens } from "../identity/invocation-tokens.js";
import { adoptKey, checkKeys } from "../identity/key-rotation.js";
import type { Keys } from "../identity/keys.js";
import { PluginRegistry } from "../plugins/index.js";
import { createSandboxes, type Sandboxes, sandboxPlugin } from "../sandboxes/index.js";
import { OwnerKeys } from "../sandboxes/owner-keys.js";
import { isRelay, Relays } from "../sandboxes/relay/index.js";
import { secretsPlugin } from "../secrets/index.js";
import { AuditLog, type Store } from "../store/index.js";
import { createGit } from "../tasks/git/index.js";
import { createTasks } from "../tasks/index.js";
import type { Telemetry } from "../telemetry/index.js";
import { createWebhooks } from "../webhooks/index.js";
import { createExecutions, type Executor } from "../workflows/execution/index.js";
import { createAuthorities, createWorkflows } from "../workflows/index.js";
import { createWorkspaces, type Workspaces } from "../workspaces/index.js";
import { settingsOf, userAdministration } from "./administration.js";
import { callbacksOf } from "./callbacks.js";
import { reviewIsolation } from "./isolation.js";
import { openPlugin, warnOfCatalogs } from "./plugins.js";
import { recordsOf } from "./records.js";
import { outlastsLoading } from "./secrets.js";
import { lazyTurnMcp } from "./turn-mcp.js";
import { Upstreams } from "./upstreams.js";

/** How long a plugin that is slow to start may keep the daemon from serving the others. */
const PLUGIN_GRACE_MS = 10_000;

/** Everything that a config describes, built, started and stopped as one. */
export class Daemon {
  /** Known once `start` has resolved, if there is a management listener. */
  managementPort: number | undefined;
  readonly #host: Host;
  readonly #store: Store;
  readonly #keys: Keys;
  readonly #stopping = new AbortController();
  readonly #tokens: InvocationTokens;
  readonly #ownerKeys: OwnerKeys;
  readonly #executions: Executor;
  readonly #services: HttpDependencies;
  readonly #closeUpstreams: () => Promise<void>;
  readonly #reviewIsolation: () => void;
  #phase: "starting" | "serving" | "stopping" = "starting";
  #announceStart = () => {};
  #listening: Promise<Listeners> | undefined;

  constructor(deployment: Deployment, telemetry: Telemetry, environment: NodeJS.ProcessEnv) {
    const config = deployment.config.server;
    const providers = deployment.providers.filter(
      ({ entry }) => outlastsLoading(entry, config) && !isRelay(entry),
    );
    const host = new Host({ ...deployment, providers }, telemetry, environment);
    const { store, keys } = recordsOf(host, config);
    const identity = createIdentity({
      config,
      hosted: host.ofKind("authentication"),
      store,
      keys,
      telemetry,
    });
    const schemas = new SchemaChecker();
    const plugins = new PluginRegistry();
    const access = createAccess({
      config,
      hosted: host.ofKind("authorization"),
      users: identity.users,
      plugins,
      audit: telemetry.audit,
      workflows: deployment.config.workflows,
    });
    const specs = new Map(deployment.plugins.map(({ entry, spec }) => [entry.name, spec]));
    const upstreams = new Upstreams(deployment.plugins, telemetry.audit);
    const upstreamOf = upstreams.of;
    const shared = { config, specs, plugins, identity, store, keys, telemetry };
    const connections = createConnections({ ...shared, upstreamOf });
    const broker = new Broker(
      access.catalogs,
      schemas,
      connections,
      telemetry,
      config.limits.operationTimeoutMs,
    );
    const agents = createAgents({
      hosted: host.ofKind("agent"),
      store,
      access,
      plugins,
      broker,
      schemas,
      keys,
      authenticator: identity.authenticator,
      telemetry,
      onArchived: (sessionId) => sandboxes.endWithSession(sessionId),
      namedAgentsOf: (provider, caller) => workspaces.describe(provider, caller),
    });
    const stateFolder = stateFolderOf(deployment.config);
    const relays: Relays = new Relays({
      ...{ stateFolder, access, store, telemetry, proxy: host.egress },
      entries: deployment.providers.map(({ entry }) => entry).filter(isRelay),
      egressRule: (runtime, id) => workspaces.egressRule(runtime, id),
    });
    this.#ownerKeys = new OwnerKeys(host.ofKind("runtime"), specs, connections, store.sandboxes);
    const sandboxes: Sandboxes = createSandboxes({
      ...{
        ...shared,
        access,
        stateFolder,
        hosted: this.#ownerKeys.runtimes,
        fleets: relays.fleets,
      },
      sessionState: async (caller, id) => (await agents.sessions.get(caller, id)).state,
    });
    const workspaces: Workspaces = createWorkspaces({
      ...{ agents, sandboxes, plugins: deployment.plugins, credentials: connections },
      serveMcp: lazyTurnMcp(config, schemas, telemetry.log),
      log: telemetry.log,
      stopping: this.#stopping.signal,
    });
    const git = createGit({
      ...{ access, sandboxes, connections, upstreamOf, environment, telemetry },
      ...{ config: deployment.config, specs, spawn: host.spawn },
    });
    const { checkouts } = git;
    const tasks = createTasks({ ...shared, access, agents, sandboxes, workspaces, checkouts });
    const { authenticator } = identity;
    const authorities = createAuthorities({ config: deployment.config, store, authenticator });
    this.#executions = createExecutions({ authorities, store, plugins, broker, agents, telemetry });
    const workflows = createWorkflows({
      ...{ config: deployment.config, hosted: host.ofKind("workflow") },
      ...{ executions: this.#executions, access, agents, schemas, specs, store, telemetry },
    });
    this.#tokens = new InvocationTokens(keys, identity.authenticator);
    const parts = { host, upstreamOf, tokens: this.#tokens, credentials: connections };
    const opened = deployment.plugins.map((one) =>
      openPlugin(one, { ...parts, log: telemetry.log }),
    );
    for (const { plugin } of opened) plugins.add(plugin);
    this.#closeUpstreams = async () => {
      await Promise.all(opened.map((one) => one.close()));
      await upstreams.close();
    };
    for (const warning of deployment.warnings) telemetry.log.warn(warning);
    if (host.ofKind("agent").length > 0) plugins.add(sessionsPlugin(agents));
    if (host.ofKind("runtime").length + relays.fleets.length > 0)
      plugins.add(sandboxPlugin(sandboxes, (token) => this.#portUrl(token)));
    if (config.fetchableSecrets.length > 0)
      plugins.add(secretsPlugin({ config, access, host, environment, telemetry }));
    const started = new Promise<void>((resolve) => {
      this.#announceStart = resolve;
    });
    const troubles = () =>
      this.#phase === "serving" ? host.troubles() : [`the daemon is ${this.#phase}`];
    this.#reviewIsolation = () => reviewIsolation(deployment, host.confinement, telemetry.log);
    this.#host = host;
    this.#store = store;
    this.#keys = keys;
    this.#services = {
      config,
      telemetry,
      schemas,
      identity,
      access,
      plugins,
      broker,
      connections,
      webhooks: createWebhooks({ ...shared, broker, prepared: deployment.plugins }),
      agents,
      sandboxes,
      relays,
      workspaces,
      tasks,
      workflows,
      git,
      host,
      mounts: deployment.mounts,
      users: userAdministration(
        identity,
        access,
        // Removing a sandbox may need its owner's connection.
        [workflows, tasks, sandboxes, connections, relays],
        config,
      ),
      inspection: {
        settings: settingsOf(deployment),
        auditLog: new AuditLog(store.audit, config.auditLog, telemetry),
        providers: () => host.statuses(),
      },
      started,
      troubles,
    };
  }

  /** Resolves to the port once the daemon serves. After a failure, `stop` cleans up. */
  async start(): Promise<number> {
    this.#reviewIsolation();
    this.#listening = this.#launch();
    const { port, managementPort } = await this.#listening;
    this.managementPort = managementPort;
    await this.#host.essentialsStarted();
    await this.#store.prepare();
    await adoptKey(this.#store, this.#keys);
    await within(PLUGIN_GRACE_MS, this.#host.allStarted());
    const { plugins, workflows, config, telemetry } = this.#services;
    warnOfCatalogs(plugins.all(), config, telemetry.log);
    // First, so that no provider runs what the config no longer has.
    await workflows.start();
    if (workflows.providerCount > 0) this.#executions.start();
    this.#host.beginBackgroundWork();
    this.#services.identity.keepPruning(this.#stopping.signal);
    this.#services.inspection.auditLog.keepPruning();
    this.#services.connections.start();
    this.#services.webhooks.start();
    this.#services.sandboxes.start();
    this.#services.tasks.start();
    if (this.#phase === "starting") this.#phase = "serving";
    this.#announceStart();
    return port;
  }

  /**
   * In place of `start`: starts the providers alone. It opens no port, migrates nothing, and lets no
   * provider begin background work, so it is safe beside a daemon that serves the same storage.
   */
  async probe(): Promise<FirstStart[]> {
    await this.#launchProviders();
    return this.firstStarts();
  }

  /** After `probe`: throws if the config lacks an encryption key that the database needs. */
  async checkKeys(): Promise<void> {
    // A database that was never prepared has no such store, and needs no key.
    await unlessNotFound(checkKeys(this.#store, this.#keys));
  }

  /** After `probe`: throws if a workflow of the config names what its plugin lacks. */
  checkWorkflows(): Promise<void> {
    return this.#services.workflows.check();
  }

  /** After `probe`: the agents that a provider offers by name, for a caller with no connections. */
  namedAgents(provider: string, waitMs: number): Promise<NamedAgentInfo[]> {
    return this.#services.workspaces.describe(provider, undefined, waitMs);
  }

  /** Resolves when every provider has had its first start. */
  firstStarts(): Promise<FirstStart[]> {
    return this.#host.allStarted();
  }

  async stop(): Promise<void> {
    const drainMs = this.#phase === "serving" ? this.#services.config.limits.drainTimeoutMs : 0;
    this.#phase = "stopping";
    this.#stopping.abort();
    const http = await this.#listening?.catch(() => undefined);
    const { webhooks, connections, sandboxes, tasks, workflows, inspection } = this.#services;
    await Promise.all([
      http?.close(drainMs),
      this.#services.relays.close(drainMs),
      webhooks.stop(drainMs),
      tasks.stop(),
      workflows.stop(),
      this.#executions.stop(drainMs),
    ]);
    await sandboxes.stop();
    await this.#host.stop(async () => {
      await connections.stop();
      await this.#closeUpstreams();
      await inspection.auditLog.close();
    });
  }

  /** The providers start first, so that they load while the HTTP server does. */
  async #launch(): Promise<Listeners> {
    await this.#launchProviders();
    const { serveHttp } = await import("../http/server.js");
    return serveHttp(this.#services);
  }

  async #launchProviders(): Promise<void> {
    await this.#host.launch((entry) =>
      callbacksOf(
        entry,
        this.#services,
        this.#host,
        this.#tokens,
        this.#executions,
        this.#ownerKeys,
      ),
    );
  }

  /** For a tool, which has no request to say how the daemon is reached. */
  async #portUrl(token: string): Promise<string> {
    const { config } = this.#services;
    const { host } = config.public;
    const name = ["0.0.0.0", "::"].includes(host) ? "localhost" : host;
    const origin = `http://${isIPv6(name) ? `[${name}]` : name}:${(await this.#listening)?.port}`;
    return portUrlOf(config, () => config.baseUrl ?? origin)(token);
  }
}
