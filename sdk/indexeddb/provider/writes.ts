import { toBinary } from "@bufbuild/protobuf";
import { GestaltError } from "../../errors.js";
import {
  type RecordRequest,
  RecordSchema,
  type Record as WireRecord,
} from "../../gen/gestalt/provider/v1/indexeddb_pb.js";
import { decode } from "../../rpc/index.js";
import { MAX_KEY_BYTES, MAX_RECORD_BYTES } from "../limits.js";
import { fieldOf } from "../preconditions.js";
import { fromTypedValue } from "../values.js";
import { type Draft, identified } from "./draft.js";
import type { EncodedKey } from "./keys.js";
import { type Address, getOne } from "./reader.js";
import { idOf } from "./reads.js";
import {
  checkName,
  EMPTY_SCHEMA,
  type IndexSchema,
  indexSpace,
  invalid,
  readSchema,
  type StoreSchema,
  schemaAddress,
  textOf,
  writeSchema,
} from "./schema.js";
import { entryKeyOf, recordAddress } from "./selection.js";

/** What a write of this record is sure to read, so that a group can fetch it all at once. */
export function readsOf(store: string, target: string | WireRecord | undefined): Address[] {
  const id = typeof target === "object" ? fieldOf(target, "id")?.kind.value : target;
  return typeof id === "string" ? [schemaAddress(store), recordAddress(store, id)] : [];
}

export async function writeRecord(
  draft: Draft,
  { store, record }: Pick<RecordRequest, "store" | "record">,
  mode: "add" | "put",
): Promise<void> {
  checkName(store, "an object store");
  if (!record) throw invalid(`a write to "${store}" has no record`);
  const id = idOf(record);
  const address = identified(recordAddress(store, id));
  checkKeySize(address.key, store, "an id");
  const bytes = toBinary(RecordSchema, record);
  if (bytes.length > MAX_RECORD_BYTES) {
    throw invalid(
      `in "${store}", record "${id}" has ${bytes.length} bytes; the limit is ${MAX_RECORD_BYTES}`,
    );
  }
  const schema = (await readSchema(draft, store)) ?? createStore(draft, store);
  for (const name of schema.notNull) {
    const value = fieldOf(record, name);
    if (value && fromTypedValue(value) !== null) continue;
    throw invalid(`in "${store}", record "${id}" lacks "${name}", which may not be null`);
  }
  const old = await getOne(draft, address);
  if (old && mode === "add") {
    throw new GestaltError("already_exists", `in "${store}", record "${id}" already exists`);
  }
  await reindex(draft, store, schema, id, old, record);
  draft.write(address, bytes, { store, id });
}

export async function deleteRecord(draft: Draft, store: string, id: string): Promise<void> {
  checkName(store, "an object store");
  const address = identified(recordAddress(store, id));
  const old = await getOne(draft, address);
  if (!old) return;
  const schema = (await readSchema(draft, store)) ?? EMPTY_SCHEMA;
  await reindex(draft, store, schema, id, old, undefined);
  draft.write(address, null, { store, id });
}

export async function addIndexEntry(
  draft: Draft,
  store: string,
  index: IndexSchema,
  id: string,
  key: EncodedKey,
): Promise<void> {
  checkKeySize(key, store, `a key of index "${index.name}"`);
  const address = { space: indexSpace(store, index), key };
  const owner = index.unique ? await getOne(draft, address) : null;
  if (owner && textOf(owner) !== id) {
    throw new GestaltError(
      "already_exists",
      `in "${store}", record "${id}" repeats a value of the unique index "${index.name}"`,
    );
  }
  draft.write(address, Buffer.from(id));
}

/** A store that was never declared begins with its first record. */
function createStore(draft: Draft, store: string): StoreSchema {
  writeSchema(draft, store, EMPTY_SCHEMA);
  return EMPTY_SCHEMA;
}

async function reindex(
  draft: Draft,
  store: string,
  { indexes }: StoreSchema,
  id: string,
  old: Uint8Array | null,
  record: WireRecord | undefined,
): Promise<void> {
  if (indexes.length === 0) return;
  const oldRecord = old ? decode(RecordSchema, old) : undefined;
  for (const index of indexes) {
    const oldKey = entryKeyOf(index, id, oldRecord);
    const newKey = entryKeyOf(index, id, record);
    if (oldKey === newKey && !index.building) continue;
    if (oldKey !== undefined) {
      const address = { space: indexSpace(store, index), key: oldKey };
      // Until an index is built, the entry may be missing, or belong to a duplicate.
      const owner = index.building ? await getOne(draft, address) : undefined;
      if (owner === undefined || (owner && textOf(owner) === id)) draft.write(address, null);
    }
    if (newKey !== undefined) await addIndexEntry(draft, store, index, id, newKey);
  }
}

function checkKeySize(key: EncodedKey, store: string, what: string): void {
  if (key.length <= MAX_KEY_BYTES) return;
  throw invalid(`in "${store}", ${what} takes ${key.length} bytes; the limit is ${MAX_KEY_BYTES}`);
}
