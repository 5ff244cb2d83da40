import { GestaltError, hasCode, toGestaltError } from "../../../sdk/errors.js";
import { IndexedDBBackup } from "../../../sdk/gen/gestalt/ext/v1/backup_pb.js";
import { type Channel, type Client, createClient } from "../../../sdk/rpc/index.js";
import type { Deployment } from "../../artifacts/index.js";
import type { Environment } from "../../config/types.js";
import { Host } from "../../host/index.js";
import { createTelemetry, silenced } from "../../telemetry/index.js";
import type { Page } from "./format.js";

/** For one page, read or written. */
export const STEP_TIMEOUT_MS = 120_000;

/** The database of one indexeddb provider, with every scope in it. */
export interface Database {
  readonly provider: string;
  readonly rpc: Client<typeof IndexedDBBackup>;
}

export const databaseOf = (provider: string, channel: Channel): Database => ({
  provider,
  rpc: createClient(IndexedDBBackup, channel),
});

/** Runs these indexeddb providers and nothing else. `work` gets the daemon's own first. */
export async function withDatabases<T>(
  { config, providers: prepared }: Deployment,
  wanted: readonly string[],
  env: Environment,
  work: (databases: Database[]) => Promise<T>,
): Promise<T> {
  const isOwn = (name: string) => Number(name === config.server.indexeddb);
  const names = wanted.toSorted((a, b) => isOwn(b) - isOwn(a));
  if (names.length === 0) {
    throw new GestaltError("invalid_argument", "--skip leaves no indexeddb provider");
  }
  const providers = names.map((name) => {
    const found = prepared.find(({ entry }) => entry.kind === "indexeddb" && entry.name === name);
    if (found) return found;
    throw new GestaltError(
      "not_configured",
      `the release of indexeddb provider "${name}" is not prepared; run "gestaltd init"`,
    );
  });
  const host = new Host({ config, providers }, createTelemetry(silenced(config)), env);
  try {
    await host.launch(() => []);
    await host.essentialsStarted();
    return await work(names.map((name) => databaseOf(name, host.channelOf("indexeddb", name))));
  } finally {
    await host.stop();
  }
}

/** A misspelt name would otherwise let through what was meant to be left out. */
export function checkSkipped(skip: readonly string[], known: readonly string[]): void {
  const unknown = skip.find((name) => !known.includes(name));
  if (unknown === undefined) return;
  throw new GestaltError(
    "invalid_argument",
    `--skip names "${unknown}", which is no indexeddb provider; choose from: ${[...new Set(known)].join(", ")}`,
  );
}

/** The error of a call, with the name of the provider that it came from. */
export function failureOf({ provider }: Database, thrown: unknown): GestaltError {
  const label = `indexeddb provider "${provider}"`;
  if (hasCode(thrown, "unimplemented")) {
    return new GestaltError(
      "unimplemented",
      `${label} does not support backups; copy its data with its database's own tools, and pass --skip ${provider}`,
    );
  }
  const error = toGestaltError(thrown);
  if (error.message.startsWith(label)) return error;
  return new GestaltError(error.code, `${label}: ${error.message}`, { cause: error });
}

/** How much each provider's database holds. */
export class Tally {
  readonly byProvider = new Map<string, { stores: number; records: number }>();
  #store: Page["store"] | undefined;

  constructor(databases: readonly Database[]) {
    for (const { provider } of databases) this.byProvider.set(provider, { stores: 0, records: 0 });
  }

  add({ store, records }: Page): void {
    const counts = this.byProvider.get(store.provider);
    if (!counts) return;
    if (store.name !== this.#store?.name || store.provider !== this.#store.provider)
      counts.stores++;
    counts.records += records.length;
    this.#store = store;
  }
}
