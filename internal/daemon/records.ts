import { GestaltError } from "../../sdk/errors.js";
import type { Deployment } from "../artifacts/index.js";
import type { Environment, ServerConfig } from "../config/types.js";
import { Host, scopedIndexedDBClient } from "../host/index.js";
import { deriveKeys, type Keys } from "../identity/keys.js";
import { DAEMON_DB, Store } from "../store/index.js";
import type { Telemetry } from "../telemetry/index.js";

/** The daemon's own records, and the keys to the secrets among them. */
export interface Records {
  readonly store: Store;
  readonly keys: Keys;
}

export function recordsOf(host: Host, config: ServerConfig): Records {
  return {
    store: new Store(
      scopedIndexedDBClient(host.channelOf("indexeddb", config.indexeddb), DAEMON_DB),
    ),
    keys: deriveKeys(config.encryptionKey, config.previousEncryptionKeys),
  };
}

/** Runs only the daemon's storage, for as long as `work` takes. A daemon may be serving meanwhile. */
export async function withRecords<T>(
  { config, providers: all }: Deployment,
  telemetry: Telemetry,
  env: Environment,
  work: (records: Records) => Promise<T>,
): Promise<T> {
  const { indexeddb } = config.server;
  const providers = all.filter(
    ({ entry }) => entry.kind === "indexeddb" && entry.name === indexeddb,
  );
  if (providers.length === 0) {
    throw new GestaltError(
      "not_configured",
      `the release of indexeddb provider "${indexeddb}" is not prepared; run "gestaltd init"`,
    );
  }
  const host = new Host({ config, providers }, telemetry, env);
  try {
    await host.launch(() => []);
    await host.essentialsStarted();
    const records = recordsOf(host, config.server);
    await records.store.prepare();
    return await work(records);
  } finally {
    await host.stop();
  }
}
