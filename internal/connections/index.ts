import { GestaltError } from "../../sdk/errors.js";
import type { PluginSpec } from "../artifacts/index.js";
import type { ServerConfig } from "../config/types.js";
import type { Upstream } from "../host/index.js";
import type { Identity } from "../identity/index.js";
import type { Keys } from "../identity/keys.js";
import type { PluginRegistry } from "../plugins/index.js";
import type { Store } from "../store/index.js";
import type { Telemetry } from "../telemetry/index.js";
import { type CredentialSource, NO_CREDENTIAL } from "./credential.js";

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
  /** Deletes all that a subject has connected. */
  forget(subjectId: string): Promise<void>;
  /** Begins background work, once the store is prepared. */
  start(): void;
  /** Waits for writes that must not be lost, while the store still serves. */
  stop(): Promise<void>;
}

export function createConnections(_dependencies: ConnectionsDependencies): Connections {
  return {
    resolve(_caller, plugin, { connection, instance }) {
      if (!connection && !instance) return NO_CREDENTIAL;
      throw new GestaltError(
        "invalid_argument",
        `plugin "${plugin}" has no connections or instances to choose from`,
      );
    },
    async forget() {},
    start() {},
    async stop() {},
  };
}
