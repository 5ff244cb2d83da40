import type { PreparedPlugin } from "../artifacts/index.js";
import type { Broker } from "../broker/index.js";
import type { Identity } from "../identity/index.js";
import type { Keys } from "../identity/keys.js";
import type { PluginRegistry } from "../plugins/index.js";
import type { Store } from "../store/index.js";
import type { Telemetry } from "../telemetry/index.js";

export interface WebhooksDependencies {
  readonly prepared: readonly PreparedPlugin[];
  readonly plugins: PluginRegistry;
  readonly broker: Broker;
  readonly identity: Identity;
  readonly store: Store;
  readonly keys: Keys;
  readonly telemetry: Telemetry;
}

export interface Webhooks {
  /** Begins background work, once the store is prepared and the plugins have started. */
  start(): void;
  /** Waits up to `drainMs` for deliveries in progress, while the plugins still serve. */
  stop(drainMs: number): Promise<void>;
}

export function createWebhooks(_dependencies: WebhooksDependencies): Webhooks {
  return { start() {}, async stop() {} };
}
