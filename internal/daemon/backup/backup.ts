import { within } from "../../../sdk/async/within.js";
import { GestaltError, hasCode } from "../../../sdk/errors.js";
import type { StorePage } from "../../../sdk/gen/gestalt/ext/v1/backup_pb.js";
import { VERSION } from "../../config/version.js";
import { type Database, failureOf, STEP_TIMEOUT_MS, Tally } from "./databases.js";
import { encodeBackup, type Page } from "./format.js";

export interface BackupOptions {
  /** Nothing writes to the databases, so one that can take no snapshot may be read as it is. */
  readonly stopped?: boolean | undefined;
  readonly signal: AbortSignal;
}

/** Takes all the snapshots at once, and only then hands `write` the bytes of the backup. */
export async function backUp(
  databases: readonly Database[],
  write: (bytes: AsyncIterable<Uint8Array>) => Promise<void>,
  { stopped, signal: stopping }: BackupOptions,
): Promise<Tally> {
  const over = new AbortController();
  const signal = AbortSignal.any([stopping, over.signal]);
  const tally = new Tally(databases);
  try {
    const dumps = await Promise.all(databases.map((one) => openDump(one, { stopped, signal })));
    async function* pages(): AsyncGenerator<Page> {
      for (const dump of dumps) {
        for await (const page of dump) {
          tally.add(page);
          yield page;
        }
      }
      // A mistyped DSN opens a new database, whose backup would then replace a good one.
      if ([...tally.byProvider.values()].every(({ records }) => records === 0)) {
        throw new GestaltError(
          "failed_precondition",
          "there is no data to back up; check that this is the config that the daemon uses",
        );
      }
    }
    const providers = databases.map(({ provider }) => provider);
    const header = { createdAt: new Date().toISOString(), gestaltd: VERSION, providers };
    await write(encodeBackup(header, pages()));
    return tally;
  } finally {
    over.abort();
  }
}

async function openDump(
  database: Database,
  { stopped, signal }: BackupOptions,
): Promise<AsyncIterable<Page>> {
  const { provider, rpc } = database;
  const messages = rpc.dump({ stopped }, { signal })[Symbol.asyncIterator]();
  const next = async (): Promise<StorePage | undefined> => {
    try {
      const result = await within(STEP_TIMEOUT_MS, messages.next());
      if (result) return result.done ? undefined : result.value;
      throw new GestaltError("deadline_exceeded", "it has stopped answering");
    } catch (error) {
      throw failureOf(database, error);
    }
  };
  try {
    await next();
  } catch (error) {
    if (stopped || !hasCode(error, "invalid_argument")) throw error;
    throw new GestaltError(
      "failed_precondition",
      `indexeddb provider "${provider}" can take no snapshot; stop every daemon that uses it, and pass --stopped`,
    );
  }
  return (async function* () {
    for (let page = await next(); page; page = await next()) yield pageOf(provider, page);
  })();
}

function pageOf(provider: string, { store: name, schema, records }: StorePage): Page {
  const { indexes = [], columns = [] } = schema ?? {};
  const store = {
    provider,
    name,
    indexes: indexes.map(({ name, keyPath, unique }) => ({ name, keyPath, unique })),
    notNull: columns.filter(({ notNull }) => notNull).map(({ name }) => name),
  };
  return { store, records };
}
