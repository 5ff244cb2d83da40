import { messageOf } from "../../sdk/errors.js";
import type { PluginSpec } from "../artifacts/index.js";
import type { ServerConfig } from "../config/types.js";
import type { Upstream } from "../host/index.js";
import type { Identity } from "../identity/index.js";
import type { Keys } from "../identity/keys.js";
import type { PluginRegistry } from "../plugins/index.js";
import type { Store } from "../store/index.js";
import type { Telemetry } from "../telemetry/index.js";
import { Attempts } from "./attempts.js";
import { Connector } from "./connector.js";
import type { CredentialSource } from "./credential.js";
import { AuthorizationServers } from "./oauth/authorization-servers.js";
import { OAuthFlow } from "./oauth/flow.js";
import { Registrations } from "./oauth/registrations.js";
import { Refresher } from "./refresher.js";
import { Resolver } from "./resolver.js";
import { type ConnectionStatus, statusOf } from "./status.js";
import { Vault } from "./vault.js";

export type { Progress } from "./connector.js";
export type { Handover } from "./oauth/flow.js";

const PRUNE_EVERY_MS = 5 * 60_000;

export interface ConnectionsDependencies {
  readonly config: ServerConfig;
  /** By plugin. A built-in plugin has none. */
  readonly specs: ReadonlyMap<string, PluginSpec>;
  readonly upstreamOf: (plugin: string) => Upstream;
  /** It is filled later, before the first call. */
  readonly plugins: PluginRegistry;
  readonly identity: Identity;
  readonly store: Store;
  readonly keys: Keys;
  readonly telemetry: Telemetry;
}

export interface Connections extends CredentialSource {
  readonly connector: Pick<Connector, "connectManual" | "pending" | "select" | "disconnect">;
  readonly oauth: OAuthFlow;
  /** Gives the function that says how a subject stands with each plugin. */
  statusesOf(subjectId: string): Promise<(plugin: string) => ConnectionStatus>;
  /** Deletes all that a subject has connected. */
  forget(subjectId: string): Promise<void>;
  /** Begins background work, once the store is prepared. */
  start(): void;
  /** Waits for writes that must not be lost, while the store still serves. */
  stop(): Promise<void>;
}

export function createConnections(dependencies: ConnectionsDependencies): Connections {
  const { specs, upstreamOf, plugins, identity, store, keys, telemetry } = dependencies;
  const { log, metrics } = telemetry;
  const vault = new Vault(store, keys);
  const registrations = new Registrations(store, keys);
  const servers = new AuthorizationServers({ specs, upstreamOf, registrations, metrics });
  const refresher = new Refresher({ vault, log, exchange: (...call) => servers.refresh(...call) });
  const resolver = new Resolver(specs, vault, refresher);
  const shared = { specs, vault, attempts: new Attempts(store, keys), activity: identity.activity };
  const connector = new Connector({ ...shared, upstreamOf, plugins });
  const storesAny = [...specs.values()].some(({ connections }) =>
    [...connections.values()].some(({ mode }) => mode === "user"),
  );

  async function canLogIn(subjectId: string, site: string): Promise<boolean> {
    const { provider } = identity;
    const accounts = store.identity.accounts.index("by_user");
    if (!provider || !(await accounts.get([subjectId, provider.name]))) return false;
    return (await provider.describe(`${site}/api/v1/auth/login/callback`)).loginSupported;
  }

  let pruning: NodeJS.Timeout | undefined;
  const prune = () =>
    store.connections.prune(Date.now()).catch((error) => {
      log.warn(`cannot delete expired attempts to connect: ${messageOf(error)}`);
    });

  return {
    resolve: (caller, plugin, choice) => resolver.resolve(caller, plugin, choice),
    connector,
    oauth: new OAuthFlow({ ...shared, servers, connector, canLogIn }),
    async statusesOf(subjectId) {
      const records = storesAny ? await vault.of(subjectId) : [];
      return (name) =>
        statusOf(
          specs.get(name),
          records.filter(({ plugin }) => plugin === name),
        );
    },
    forget: (subjectId) => store.connections.forget(subjectId),
    start() {
      pruning = setInterval(prune, PRUNE_EVERY_MS).unref();
    },
    async stop() {
      clearInterval(pruning);
      await refresher.stop();
    },
  };
}
