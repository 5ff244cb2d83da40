import { randomUUID } from "node:crypto";
import { GestaltError, messageOf, toGestaltError } from "../../../sdk/errors.js";
import type { CallOptions } from "../../../sdk/rpc/index.js";
import type { VerifiedBackup } from "./contents.js";
import { type Database, failureOf, STEP_TIMEOUT_MS, Tally } from "./databases.js";
import { type Page, readBackup } from "./format.js";

type Call = <T>(
  database: Database,
  send: (rpc: Database["rpc"], options: CallOptions) => Promise<T>,
) => Promise<T>;

/**
 * Fills empty databases. The first one, the daemon's own, is marked as partly restored before the
 * others and until after them, so no daemon starts on a mixture.
 */
export async function restoreInto(
  databases: readonly Database[],
  backup: Pick<VerifiedBackup, "source" | "checksum">,
  signal: AbortSignal,
): Promise<Tally> {
  const call: Call = (database, send) =>
    send(database.rpc, { signal, deadline: Date.now() + STEP_TIMEOUT_MS }).catch((error) => {
      throw failureOf(database, error);
    });
  const targets = await Promise.all(
    databases.map(async (database) => ({
      ...database,
      state: await call(database, (rpc, options) => rpc.getRestoreState({}, options)),
    })),
  );
  const [first] = targets;
  if (!first) throw new GestaltError("invalid_argument", "--skip leaves nothing to restore");
  const tally = new Tally(databases);
  const finish = async (restoreId: string, unfinished: readonly Database[]) => {
    for (const database of unfinished.toReversed())
      await call(database, (rpc, options) => rpc.finishRestore({ restoreId }, options));
  };

  const seal = JSON.stringify([backup.checksum, ...databases.map(({ provider }) => provider)]);
  const unfinished = targets.filter(({ state }) => state.restoreId !== "");
  const earlier = first.state.restoreId;
  const isOnlyLeftToFinish =
    first.state.seal === seal &&
    targets.every(({ state }) =>
      state.restoreId === "" ? state.occupiedStore !== "" : state.restoreId === earlier,
    );
  if (isOnlyLeftToFinish) {
    await readBackup(backup.source, (page) => tally.add(page));
    await finish(earlier, unfinished);
    return tally;
  }

  for (const { provider, state } of targets) {
    if (state.restoreId !== "" || state.occupiedStore === "") continue;
    throw new GestaltError(
      "already_exists",
      `indexeddb provider "${provider}" already has data, in "${state.occupiedStore}"; restore into an empty database`,
    );
  }
  const restoreId = randomUUID();
  await call(first, (rpc, options) => rpc.beginRestore({ restoreId }, options));
  try {
    for (const database of targets.slice(1))
      await call(database, (rpc, options) => rpc.beginRestore({ restoreId }, options));
    for (const database of targets) await clear(call, database, restoreId);
    const { checksum } = await readBackup(backup.source, async (page) => {
      const database = targets.find(({ provider }) => provider === page.store.provider);
      if (!database) return;
      const request = { restoreId, page: wirePageOf(page) };
      await call(database, (rpc, options) => rpc.restorePage(request, options));
      tally.add(page);
    });
    if (checksum !== backup.checksum) {
      throw new GestaltError("data_loss", `${backup.source.name} changed while it was read`);
    }
    // A database that is finished has data, and would otherwise keep this from being repeated.
    await call(first, (rpc, options) => rpc.sealRestore({ restoreId, seal }, options));
    await finish(restoreId, targets);
    return tally;
  } catch (cause) {
    throw new GestaltError(
      toGestaltError(cause).code,
      `${messageOf(signal.reason ?? cause)}. The restore is unfinished, and no daemon starts on this data until it is repeated`,
      { cause },
    );
  }
}

/** Of an earlier attempt's records, and of the empty stores that `doctor` leaves. */
async function clear(call: Call, database: Database, restoreId: string): Promise<void> {
  for (let more = true; more; ) {
    ({ more } = await call(database, (rpc, options) =>
      rpc.clearForRestore({ restoreId }, options),
    ));
  }
}

function wirePageOf({ store: { name, indexes, notNull }, records }: Page) {
  const columns = notNull.map((name) => ({ name, notNull: true }));
  return { store: name, schema: { indexes, columns }, records: [...records] };
}
