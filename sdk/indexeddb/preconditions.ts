import { isDeepStrictEqual } from "node:util";
import { GestaltError } from "../errors.js";
import type { BatchRequest, Precondition } from "../gen/gestalt/ext/v1/indexeddb_pb.js";
import type { TypedValue, Record as WireRecord } from "../gen/gestalt/provider/v1/indexeddb_pb.js";
import { fromTypedValue } from "./values.js";

export function fieldOf(record: WireRecord, name: string): TypedValue | undefined {
  return Object.hasOwn(record.fields, name) ? record.fields[name] : undefined;
}

/** Throws unless `record`, which is what the store holds under that id, meets the precondition. */
export function checkPrecondition(
  { store, id, absent, fields }: Precondition,
  record: WireRecord | undefined,
): void {
  const failure = (state: string) =>
    new GestaltError("failed_precondition", `in "${store}", record "${id}" ${state}`);
  if (absent) {
    if (record) throw failure("exists");
    return;
  }
  if (!record) throw failure("does not exist");
  for (const [name, expected] of Object.entries(fields)) {
    if (!isSame(expected, fieldOf(record, name))) throw failure(`has another "${name}"`);
  }
}

/** A missing field equals null, and 1 equals 1.0. Times are compared to the nanosecond. */
function isSame(expected: TypedValue, actual: TypedValue | undefined): boolean {
  if (expected.kind.case === "timeValue") return isDeepStrictEqual(expected.kind, actual?.kind);
  return isDeepStrictEqual(fromTypedValue(expected), actual ? fromTypedValue(actual) : null);
}

export function storesOf({ preconditions, writes }: BatchRequest): string[] {
  const stores = new Set<string>();
  for (const { store } of preconditions) stores.add(store);
  for (const { operation } of writes) {
    if (!operation.case) throw new GestaltError("invalid_argument", "a write of a batch is empty");
    stores.add(operation.value.store);
  }
  return [...stores];
}
