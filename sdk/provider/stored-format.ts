import { GestaltError } from "../errors.js";
import type { IndexedDB } from "../indexeddb/index.js";

/** Stamps a new database with its format, and refuses one from a later release before any write. */
export async function checkStoredFormat(db: IndexedDB, version: number): Promise<void> {
  await db.createObjectStore("format");
  const formats = db.objectStore<{ id: string; version: number }>("format");
  const stored = await formats.get("format");
  if (!stored) await formats.put({ id: "format", version });
  else if (stored.version > version) {
    throw new GestaltError(
      "failed_precondition",
      `the stored data has format ${stored.version}, and this release reads up to ${version}; upgrade gestaltd`,
    );
  }
}
