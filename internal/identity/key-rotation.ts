import { randomUUID } from "node:crypto";
import { GestaltError, hasCode, messageOf, unlessNotFound } from "../../sdk/errors.js";
import { SEALED, type SealedField, type Store } from "../store/index.js";
import { untilUncontended } from "./contention.js";
import type { Keys } from "./keys.js";
import { keyIdOf, Sealer } from "./sealer.js";

const DISCARD = '"gestaltd keys rotate --discard-unreadable"';

export interface Rotation {
  readonly resealed: number;
  readonly discarded: number;
}

const idsOf = async (keys: Keys) => (await keys("key check")).map(({ id }) => id);

/** Throws unless the config has every key that the database's secrets may be sealed with. */
export async function checkKeys({ identity }: Store, keys: Keys): Promise<void> {
  const [known, used] = await Promise.all([idsOf(keys), identity.keys.getAllKeys()]);
  if (used.every((id) => known.includes(id))) return;
  throw new GestaltError(
    "failed_precondition",
    `this database was used with an encryption key that the config does not have; restore it as server.encryptionKey, or add it to server.previousEncryptionKeys. If it is lost, ${DISCARD} deletes what it encrypted`,
  );
}

/** Notes that secrets may be sealed with the current key from now on. */
export async function registerKey({ identity }: Store, keys: Keys): Promise<void> {
  const [id = ""] = await idsOf(keys);
  if (!(await identity.keys.get(id))) await identity.keys.put({ id });
}

/** `checkKeys` and `registerKey` as one step: of replicas that start together with unrelated keys, one wins. */
export async function adoptKey(store: Store, keys: Keys): Promise<void> {
  const { db, identity } = store;
  const [id = ""] = await idsOf(keys);
  const stamp = { store: identity.revision.name, id: "encryption_keys" };
  for (;;) {
    const seen = await identity.revision.get(stamp.id);
    await checkKeys(store, keys);
    if (await identity.keys.get(id)) return;
    try {
      await db.batch({
        preconditions: [
          { ...stamp, ...(seen ? { fields: { value: seen.value } } : { absent: true }) },
        ],
        writes: [
          { store: identity.keys.name, put: { id } },
          { store: stamp.store, put: { id: stamp.id, value: randomUUID() } },
        ],
      });
      return;
    } catch (error) {
      if (!hasCode(error, "failed_precondition")) throw error;
    }
  }
}

/**
 * Seals every stored secret with the current key, after which the others are not needed. It can be
 * stopped and repeated, and can run beside daemons that have the same current key.
 */
export async function rotateKeys(
  store: Store,
  keys: Keys,
  { discardUnreadable = false } = {},
): Promise<Rotation> {
  if (!discardUnreadable) await checkKeys(store, keys);
  await registerKey(store, keys);
  const [current] = await idsOf(keys);
  const counts = { resealed: 0, discarded: 0 };
  for (const sealed of Object.values(SEALED)) {
    const sealer = new Sealer(keys, sealed);
    const records = store.db.objectStore(sealed.store);
    // A store that was never made holds nothing.
    if (!(await unlessNotFound(records.count()))) continue;
    for await (const { id, [sealed.field]: value } of records.scan()) {
      if (typeof value !== "string" || keyIdOf(value) === current) continue;
      try {
        if (await reseal(store, sealed, sealer, id)) counts.resealed++;
      } catch (error) {
        if (!hasCode(error, "data_loss")) throw error;
        if (!discardUnreadable)
          throw new GestaltError("data_loss", `${messageOf(error)}; ${DISCARD} deletes it`);
        if (await discard(store, sealed, id, value)) counts.discarded++;
      }
    }
  }
  for (const id of await store.identity.keys.getAllKeys())
    if (id !== current) await store.identity.keys.delete(id);
  return counts;
}

/** False if the record has gone meanwhile. A transaction keeps what others write, such as a refresh. */
function reseal({ db }: Store, { store, field }: SealedField, sealer: Sealer, id: string) {
  return untilUncontended(() =>
    db.transaction([store], "readwrite", async (transaction) => {
      const records = transaction.objectStore(store);
      const record = await records.get(id);
      const value = record?.[field];
      if (typeof value !== "string") return false;
      await records.put({
        ...record,
        id,
        [field]: await sealer.seal(id, await sealer.open(id, value)),
      });
      return true;
    }),
  );
}

/** False if someone has replaced the unreadable value meanwhile. */
async function discard({ db }: Store, { store, field }: SealedField, id: string, value: string) {
  try {
    const preconditions = [{ store, id, fields: { [field]: value } }];
    await db.batch({ preconditions, writes: [{ store, delete: id }] });
    return true;
  } catch (error) {
    if (hasCode(error, "failed_precondition")) return false;
    throw error;
  }
}
