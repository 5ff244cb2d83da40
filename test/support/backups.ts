import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { backUp } from "../../internal/daemon/backup/backup.js";
import { type Database, databaseOf } from "../../internal/daemon/backup/databases.js";
import { type BackupSource, readBackup } from "../../internal/daemon/backup/format.js";
import { restoreInto } from "../../internal/daemon/backup/restore.js";
import { RecordSchema } from "../../sdk/gen/gestalt/provider/v1/indexeddb_pb.js";
import { IndexedDB } from "../../sdk/indexeddb/index.js";
import { type AnyRecord, fromRecord } from "../../sdk/indexeddb/values.js";
import type { JsonObject } from "../../sdk/json.js";
import type { Provider } from "../../sdk/provider/provider.js";
import { decode } from "../../sdk/rpc/index.js";
import { startProvider } from "../../sdk/testing/index.js";

export const NEVER = new AbortController().signal;

/** A storage provider in this process, until the test ends. */
export async function openDatabase(provider: Provider, config: JsonObject = {}, name = "main") {
  const { channel, close } = await startProvider(provider, config);
  onTestFinished(close);
  return { ...databaseOf(name, channel), db: new IndexedDB(channel), channel, close };
}

export const sourceOf = (bytes: Uint8Array): BackupSource => ({
  name: "the file",
  async *from(offset) {
    yield bytes.subarray(offset);
  },
});

/** `meanwhile` runs once the snapshots are taken, and before the backup is read from them. */
export async function backupOf(
  databases: readonly Database[],
  { stopped = false, meanwhile = async () => {} } = {},
): Promise<Buffer> {
  let file = Buffer.alloc(0);
  const write = async (bytes: AsyncIterable<Uint8Array>) => {
    await meanwhile();
    file = await buffer(bytes);
  };
  await backUp(databases, write, { stopped, signal: NEVER });
  return file;
}

export async function restoreFrom(file: Uint8Array, databases: readonly Database[]) {
  const source = sourceOf(file);
  const { checksum } = await readBackup(source, () => {});
  return restoreInto(databases, { source, checksum }, NEVER);
}

/** Each store's declaration and records, by `<provider> <store>`. */
export async function contentsOf(file: Uint8Array) {
  const stores: Record<string, { store: object; records: AnyRecord[] }> = {};
  await readBackup(sourceOf(file), ({ store, records }) => {
    const key = `${store.provider} ${store.name}`;
    stores[key] ??= { store, records: [] };
    stores[key].records.push(
      ...records.map((bytes) => fromRecord<AnyRecord>(decode(RecordSchema, bytes))),
    );
  });
  return stores;
}
