import type {
  KeyRange,
  TypedValue,
  Record as WireRecord,
} from "../../gen/gestalt/provider/v1/indexeddb_pb.js";
import { fieldOf } from "../preconditions.js";
import {
  BEYOND,
  type EncodedKey,
  encodeJsonKey,
  encodeKey,
  encodeString,
  joinKeys,
  successor,
} from "./keys.js";
import type { Address, Reader, Span } from "./reader.js";
import {
  checkName,
  type IndexSchema,
  indexSpace,
  invalid,
  readSchema,
  recordSpace,
} from "./schema.js";

/** What every request for several records has. */
export interface Query {
  readonly store: string;
  /** Left out for primary key order. */
  readonly index?: string | undefined;
  readonly values?: readonly TypedValue[];
  readonly range?: KeyRange | undefined;
}

/** The entries of a store or an index that a query matches. */
export interface Selection extends Span {
  readonly store: string;
  readonly index: IndexSchema | undefined;
}

export function recordAddress(store: string, id: string): Address {
  return { space: recordSpace(store), key: encodeString(id) };
}

/** Undefined for a record that is not in the index. */
export function indexKeyOf(index: IndexSchema, record: WireRecord): EncodedKey | undefined {
  return joinKeys(index.keyPath.map((field) => encodeKey(fieldOf(record, field))));
}

/** An entry holds the record's id. Its key ends with the id too, unless the index is unique. */
export function entryKeyOf(index: IndexSchema, id: string, record: WireRecord | undefined) {
  const key = record && indexKeyOf(index, record);
  return key === undefined || index.unique ? key : key + encodeString(id);
}

export async function select(reader: Reader, query: Query): Promise<Selection> {
  const { store, values = [], range } = query;
  checkName(store, "an object store");
  const index = query.index === undefined ? undefined : await findIndex(reader, store, query.index);
  const partsLeft = (index?.keyPath.length ?? 1) - values.length;
  if (partsLeft < 0 || (partsLeft === 0 && (range?.lower || range?.upper))) {
    throw invalid(`the query of "${store}" has more values and bounds than its key has parts`);
  }
  const prefix = required(joinKeys(values.map(encodeKey)));
  const { lower, upper, lowerOpen = false, upperOpen = false } = range ?? {};
  return {
    store,
    index,
    space: index ? indexSpace(store, index) : recordSpace(store),
    from: prefix + (isBound(lower) ? boundary(lower, lowerOpen, partsLeft) : ""),
    to: prefix + (isBound(upper) ? boundary(upper, !upperOpen, partsLeft) : BEYOND),
  };
}

/** What is left of a selection once the entry with this key has been read. */
export function after(selection: Selection, key: EncodedKey, reverse: boolean): Selection {
  return reverse ? below(selection, key) : atOrAbove(selection, successor(key));
}

export function atOrAbove(selection: Selection, key: EncodedKey): Selection {
  return key > selection.from ? { ...selection, from: key } : selection;
}

export function below(selection: Selection, key: EncodedKey): Selection {
  return key < selection.to ? { ...selection, to: key } : selection;
}

export function required(key: EncodedKey | undefined): EncodedKey {
  if (key !== undefined) return key;
  throw invalid("a key is a boolean, number, date, string, bytes, or an array of keys");
}

async function findIndex(reader: Reader, store: string, name: string): Promise<IndexSchema> {
  const index = (await readSchema(reader, store))?.indexes.find((index) => index.name === name);
  if (index && !index.building) return index;
  // NOT_FOUND would read as "no such record".
  throw invalid(`"${store}" has no index "${name}"; declare it with createObjectStore`);
}

/** Some clients send null for a bound that is left out. */
function isBound(value: TypedValue | undefined): value is TypedValue {
  return value?.kind.case !== undefined && value.kind.case !== "nullValue";
}

/**
 * The point just below or just `above` the keys that equal a bound. Where several parts of the key
 * are left, an array bounds them together, as a compound key does in W3C IndexedDB.
 */
function boundary(bound: TypedValue, above: boolean, partsLeft: number): EncodedKey {
  const json = bound.kind.case === "jsonValue" ? bound.kind.value.kind : undefined;
  if (partsLeft === 1 || json?.case !== "listValue") {
    return required(encodeKey(bound)) + (above ? BEYOND : "");
  }
  const parts = json.value.values.map(encodeJsonKey);
  const isAbove = parts.length === partsLeft ? above : parts.length > partsLeft;
  return required(joinKeys(parts.slice(0, partsLeft))) + (isAbove ? BEYOND : "");
}
