import { create } from "@bufbuild/protobuf";
import { NullValue, timestampDate, timestampFromDate, type Value } from "@bufbuild/protobuf/wkt";
import { GestaltError } from "../errors.js";
import {
  KeyRangeSchema,
  type TypedValue,
  type KeyRange as WireRange,
  type Record as WireRecord,
} from "../gen/gestalt/provider/v1/indexeddb_pb.js";
import { type JsonValue, MAX_JSON_DEPTH } from "../json.js";

/** A value that an index can order. Booleans < numbers < dates < strings < bytes < arrays. */
export type Key = boolean | number | bigint | Date | string | Uint8Array | readonly JsonValue[];

/** A bound that is left out is no bound. One that is given is included, unless it is open. */
export interface KeyRange {
  readonly lower?: Key | undefined;
  readonly upper?: Key | undefined;
  readonly lowerOpen?: boolean | undefined;
  readonly upperOpen?: boolean | undefined;
}

export interface AnyRecord {
  readonly id: string;
  readonly [field: string]: unknown;
}

/** Records wrap JSON that is itself at the protocol's limit, so they get a little more. */
const MAX_FIELD_DEPTH = MAX_JSON_DEPTH + 16;

const unstorable = (field: string, reason: string) =>
  new GestaltError("invalid_argument", `cannot store "${field}": ${reason}`);

export function toTypedValue(value: unknown, field = "the key"): TypedValue {
  return { $typeName: "gestalt.provider.v1.TypedValue", kind: typedKind(value, field) };
}

function typedKind(value: unknown, field: string): TypedValue["kind"] {
  switch (typeof value) {
    case "string":
      return { case: "stringValue", value };
    case "boolean":
      return { case: "boolValue", value };
    case "number":
      return Number.isSafeInteger(value) && !Object.is(value, -0)
        ? { case: "intValue", value: BigInt(value) }
        : { case: "floatValue", value };
    case "bigint":
      if (BigInt.asIntN(64, value) !== value) throw unstorable(field, "it does not fit 64 bits");
      return { case: "intValue", value };
  }
  if (value === null || value === undefined) {
    return { case: "nullValue", value: NullValue.NULL_VALUE };
  }
  if (value instanceof Uint8Array) return { case: "bytesValue", value };
  if (value instanceof Date) {
    if (Number.isNaN(value.getTime())) throw unstorable(field, "it is an invalid date");
    return { case: "timeValue", value: timestampFromDate(value) };
  }
  return { case: "jsonValue", value: toJsonValue(value, field, MAX_FIELD_DEPTH) };
}

function toJsonValue(value: unknown, field: string, depth: number): Value {
  return { $typeName: "google.protobuf.Value", kind: jsonKind(value, field, depth) };
}

function jsonKind(value: unknown, field: string, depth: number): Value["kind"] {
  if (value === null || value === undefined) {
    return { case: "nullValue", value: NullValue.NULL_VALUE };
  }
  if (typeof value === "string") return { case: "stringValue", value };
  if (typeof value === "boolean") return { case: "boolValue", value };
  if (typeof value === "number") {
    if (!Number.isFinite(value)) throw unstorable(field, `it holds ${value}, which is not JSON`);
    return { case: "numberValue", value };
  }
  if (depth === 0) throw unstorable(field, `it nests deeper than ${MAX_FIELD_DEPTH} levels`);
  const child = (item: unknown) => toJsonValue(item, field, depth - 1);
  if (Array.isArray(value)) {
    const values = Array.from(value, child);
    return { case: "listValue", value: { $typeName: "google.protobuf.ListValue", values } };
  }
  const type = Object.prototype.toString.call(value).slice("[object ".length, -1);
  if (type !== "Object") throw unstorable(field, `it holds a ${type}, which is not JSON`);
  const fields = mapFields(value, child);
  return { case: "structValue", value: { $typeName: "google.protobuf.Struct", fields } };
}

/** Leaves out undefined fields. Defines the rest, because assigning `__proto__` adds no field. */
function mapFields<In, Out>(
  object: { readonly [name: string]: In } | ArrayLike<In> | NonNullable<unknown>,
  convert: (value: In, name: string) => Out,
): { [name: string]: Out } {
  const fields: [string, Out][] = [];
  for (const [name, value] of Object.entries<In>(object)) {
    if (value !== undefined) fields.push([name, convert(value, name)]);
  }
  return Object.fromEntries(fields);
}

export function fromTypedValue({ kind }: TypedValue): Key | JsonValue {
  switch (kind.case) {
    case "intValue":
      return Number.isSafeInteger(Number(kind.value)) ? Number(kind.value) : kind.value;
    case "timeValue":
      return timestampDate(kind.value);
    case "bytesValue":
      // A view would keep the whole message that carried it alive.
      return new Uint8Array(kind.value);
    case "jsonValue":
      return fromJsonValue(kind.value);
    case "nullValue":
    case undefined:
      return null;
    default:
      return kind.value;
  }
}

function fromJsonValue({ kind }: Value): JsonValue {
  switch (kind.case) {
    case "listValue":
      return kind.value.values.map(fromJsonValue);
    case "structValue":
      return mapFields(kind.value.fields, fromJsonValue);
    case "nullValue":
    case undefined:
      return null;
    default:
      return kind.value;
  }
}

export function toRecord(record: { readonly id: string }): WireRecord {
  return { $typeName: "gestalt.provider.v1.Record", fields: mapFields(record, toTypedValue) };
}

/** A store holds what its owner put there, so `T` is the caller's word, as with JSON.parse. */
export function fromRecord<T>(record: WireRecord | undefined): T {
  return mapFields(record?.fields ?? {}, fromTypedValue) as T;
}

export function toValues(values: readonly Key[] = []): TypedValue[] {
  return values.map((value) => toTypedValue(value));
}

export function toRange(range: KeyRange | undefined): WireRange | undefined {
  if (!range) return undefined;
  const { lower, upper, lowerOpen, upperOpen } = range;
  return create(KeyRangeSchema, {
    lower: lower === undefined ? undefined : toTypedValue(lower),
    upper: upper === undefined ? undefined : toTypedValue(upper),
    lowerOpen,
    upperOpen,
  });
}
