import { isTransient, retry } from "../../sdk/async/retry.js";
import { hasCode } from "../../sdk/errors.js";
import type { ObjectStore, Write } from "../../sdk/indexeddb/index.js";
import { inParts } from "../../sdk/indexeddb/parts.js";

const WRITE_PATIENCE_MS = 10_000;

export interface Versioned {
  readonly id: string;
  /** New with every write. */
  readonly version: string;
}

/**
 * Replaces a record, or gives false if it is no longer as `before`. Undefined stands for no record.
 * It outlasts a restart of the database, and tells its own lost write from another's.
 */
export function swap<Item extends Versioned>(
  records: ObjectStore<Item>,
  id: string,
  before: Item | undefined,
  after: Item | undefined,
  more: readonly Write[] = [],
): Promise<boolean> {
  const { db, name: store } = records;
  const batch = {
    preconditions: [
      before
        ? { store, id, fields: { version: before.version } }
        : { store, id, absent: true as const },
    ],
    writes: [after ? { store, put: after } : { store, delete: id }, ...more],
  };
  const deadline = Date.now() + WRITE_PATIENCE_MS;
  let tries = 0;
  const write = async () => {
    tries++;
    try {
      await db.batch(batch, { deadline });
      return true;
    } catch (error) {
      if (!hasCode(error, "failed_precondition")) throw error;
      return tries > 1 && (await records.get(id, { deadline }))?.version === after?.version;
    }
  };
  return retry(
    new AbortController().signal,
    write,
    (error) => isTransient(error) && Date.now() < deadline,
  );
}

/** Deletes `items`. Gives false, and leaves some or all, if one has changed since it was read. */
export async function deleteUnchanged<Item extends Versioned>(
  { db, name: store }: ObjectStore<Item>,
  items: readonly Item[],
): Promise<boolean> {
  try {
    await inParts(items, (part) =>
      db.batch({
        preconditions: part.map(({ id, version }) => ({ store, id, fields: { version } })),
        writes: part.map(({ id }) => ({ store, delete: id })),
      }),
    );
    return true;
  } catch (error) {
    if (hasCode(error, "failed_precondition")) return false;
    throw error;
  }
}
