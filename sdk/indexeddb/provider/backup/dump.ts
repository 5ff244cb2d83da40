import type { MessageInitShape } from "@bufbuild/protobuf";
import type { StorePageSchema } from "../../../gen/gestalt/ext/v1/backup_pb.js";
import type { IndexedDBBackend } from "../backend.js";
import { backendReader } from "../reader.js";
import { invalid } from "../schema.js";
import { partlyRestored, readMark } from "./mark.js";
import { allRecordsOf, eachStore, pagesOf } from "./stores.js";

/** Records and declarations only: a restore builds the indexes anew. */
export async function* dump(
  backend: IndexedDBBackend,
  isStopped: boolean,
): AsyncGenerator<MessageInitShape<typeof StorePageSchema>> {
  if (!backend.snapshot && !isStopped) throw invalid("this database can take no snapshot");
  const snapshot = await backend.snapshot?.();
  try {
    const reader = backendReader(snapshot ?? backend);
    if (await readMark(reader)) throw partlyRestored();
    yield {};
    for await (const [store, { indexes, notNull }] of eachStore(reader)) {
      const schema = {
        // The records may not fit an index that is being built. Whoever declared it does so again.
        indexes: indexes
          .filter(({ building }) => !building)
          .map(({ name, keyPath, unique }) => ({ name, keyPath: [...keyPath], unique })),
        columns: notNull.map((name) => ({ name, notNull: true })),
      };
      for await (const entries of pagesOf(reader, allRecordsOf(store))) {
        yield { store, schema, records: entries.map(({ value }) => value) };
      }
    }
  } finally {
    await snapshot?.close();
  }
}
