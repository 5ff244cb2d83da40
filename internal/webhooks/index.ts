import type { PreparedPlugin } from "../artifacts/index.js";
import type { Broker } from "../broker/index.js";
import type { Identity } from "../identity/index.js";
import type { Keys } from "../identity/keys.js";
import { Sealer } from "../identity/sealer.js";
import type { PluginRegistry } from "../plugins/index.js";
import { SEALED, type Store } from "../store/index.js";
import type { Log, Provenance, Telemetry } from "../telemetry/index.js";
import { Backlog } from "./backlog.js";
import { type Answer, type Delivery, Reception } from "./reception.js";
import { Runs } from "./runs.js";
import { Targets } from "./targets.js";
import { type Webhook, webhooksOf } from "./webhook.js";

export type { Input, Received, Webhook } from "./webhook.js";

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
  readonly all: readonly Webhook[];
  /** With an `ack`, it resolves once the delivery is committed, and otherwise once it has run. */
  receive(webhook: Webhook, from: Provenance, delivery: Delivery): Promise<Answer>;
  /** Begins background work, once the store is prepared and the plugins have started. */
  start(): void;
  /** Waits up to `drainMs` for deliveries in progress, while the plugins still serve. */
  stop(drainMs: number): Promise<void>;
}

export function createWebhooks(dependencies: WebhooksDependencies): Webhooks {
  const { prepared, plugins, identity, store, keys, telemetry } = dependencies;
  const { log } = telemetry;
  const webhooks = prepared.flatMap(webhooksOf);
  const records = store.webhooks;
  const shared = {
    records,
    targets: new Targets(dependencies),
    runs: new Runs(records, telemetry),
  };
  const sealer = new Sealer(keys, SEALED.webhookDelivery);
  const backlog = new Backlog({ ...shared, webhooks, sealer, log });
  const failures = identity.limiters.failedAuthentication;
  const reception = new Reception({ ...shared, plugins, backlog, failures, telemetry });
  return {
    all: webhooks,
    receive: (...request) => reception.receive(...request),
    start() {
      for (const webhook of webhooks) warnOfCatalog(webhook, plugins, log);
      backlog.start();
    },
    stop: (drainMs) => backlog.stop(drainMs),
  };
}

function warnOfCatalog(webhook: Webhook, plugins: PluginRegistry, log: Log): void {
  const { id, method, path, target } = webhook;
  const plugin = plugins.get(webhook.plugin);
  const catalog = plugin.catalog();
  const warn = (fault: string) =>
    log.warn({ provider: plugin.name, kind: "plugin" }, `webhook ${id} ${fault}`);
  if (catalog && !catalog.has(target) && !plugin.discovers?.())
    warn(`has the target "${target}", which its plugin does not have`);
  const shadowed = catalog?.get(path.slice(1));
  const isSafe = shadowed?.readOnly || shadowed?.method === "GET";
  if (shadowed && (method === "POST" || (method === "GET" && isSafe)))
    warn(
      `takes ${method} ${path} from the operation "${shadowed.id}"; to keep both, change its path`,
    );
}
