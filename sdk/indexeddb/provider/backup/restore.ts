import { GestaltError } from "../../../errors.js";
import type { StorePage } from "../../../gen/gestalt/ext/v1/backup_pb.js";
import { RecordSchema } from "../../../gen/gestalt/provider/v1/indexeddb_pb.js";
import { decode } from "../../../rpc/index.js";
import { inParts, shrinking } from "../../parts.js";
import type { Database } from "../database.js";
import type { Draft } from "../draft.js";
import { encodeString } from "../keys.js";
import type { Address, Reader } from "../reader.js";
import { idOf, readRows } from "../reads.js";
import {
  checkName,
  EMPTY_SCHEMA,
  extendSchema,
  indexSpace,
  readSchema,
  type StoreSchema,
  writeSchema,
} from "../schema.js";
import { indexKeyOf, recordAddress, select } from "../selection.js";
import { deleteRecord, writeRecord } from "../writes.js";
import { readMark, writeMark } from "./mark.js";
import { allRecordsOf, eachStore } from "./stores.js";

/** Even with the longest keys, this many fit a draft beside a page of records. */
const MAX_STEP_MUTATIONS = 8192;

export async function occupiedStore(reader: Reader): Promise<string | undefined> {
  for await (const [store] of eachStore(reader)) {
    const { entries } = await reader.scan(allRecordsOf(store), false, 2);
    const stamp = store.endsWith("/format") ? encodeString("format") : undefined;
    if (entries.some(({ key }) => key !== stamp)) return store;
  }
  return undefined;
}

/** One attempt to fill a database. Each of its commits holds only if no later one has begun. */
export class Restore {
  readonly #database: Database;
  readonly #restoreId: string;

  constructor(database: Database, restoreId: string) {
    this.#database = database;
    this.#restoreId = restoreId;
  }

  async begin(): Promise<void> {
    const { committer, reader } = this.#database;
    await committer.submit(async (draft) => {
      const store = (await readMark(draft)) ? undefined : await occupiedStore(reader);
      if (store) throw new GestaltError("already_exists", `"${store}" already has records`);
      writeMark(draft, { restoreId: this.#restoreId });
    });
    this.#database.isWhole = false;
  }

  /** False once there is nothing left to delete. */
  async clearSome(): Promise<boolean> {
    for await (const [store, schema] of eachStore(this.#database.reader)) {
      await shrinking(this.#stepSize(schema), (size) =>
        this.#commit(async (draft) => {
          const all = await select(draft, { store });
          const { rows, rest } = await readRows(draft, all, false, size);
          for (const { id } of rows) await deleteRecord(draft, store, id);
          if (!rest) writeSchema(draft, store, null);
        }),
      );
      return true;
    }
    return false;
  }

  async write({ store, schema: wanted, records: encoded }: StorePage): Promise<void> {
    checkName(store, "an object store");
    const stored = await readSchema(this.#database.reader, store);
    const { indexes, notNull } = extendSchema(store, stored ?? EMPTY_SCHEMA, wanted);
    const schema = { indexes: indexes.map((index) => ({ ...index, building: false })), notNull };
    const writePart = async (part: readonly Uint8Array[]) => {
      const records = part.map((bytes) => decode(RecordSchema, bytes));
      const reads = records.flatMap((record) => [
        recordAddress(store, idOf(record)),
        ...indexes.flatMap((index) => {
          const key = index.unique ? indexKeyOf(index, record) : undefined;
          return key === undefined ? [] : { space: indexSpace(store, index), key };
        }),
      ]);
      await this.#commit(async (draft) => {
        // A record may be older than the rule that requires a column.
        writeSchema(draft, store, { ...schema, notNull: [] });
        for (const record of records) await writeRecord(draft, { store, record }, "add");
        writeSchema(draft, store, schema);
      }, reads);
    };
    // A store without records still has its schema.
    await (encoded.length > 0
      ? inParts(encoded, writePart, this.#stepSize(schema))
      : writePart([]));
  }

  seal(seal: string): Promise<void> {
    return this.#commit(async (draft) => writeMark(draft, { restoreId: this.#restoreId, seal }));
  }

  async finish(): Promise<void> {
    await this.#commit(async (draft) => writeMark(draft, null));
    this.#database.isWhole = true;
  }

  #commit(work: (draft: Draft) => Promise<void>, reads?: readonly Address[]): Promise<void> {
    return this.#database.committer.submit(async (draft) => {
      if ((await readMark(draft))?.restoreId !== this.#restoreId) {
        throw new GestaltError("aborted", "another restore has taken over the database");
      }
      await work(draft);
    }, reads);
  }

  /** The mark and the schema take one mutation each. */
  #stepSize({ indexes }: StoreSchema): number {
    const most = Math.min(this.#database.backend.maxMutations ?? Infinity, MAX_STEP_MUTATIONS);
    return Math.max(1, Math.floor((most - 2) / (1 + indexes.length)));
  }
}
