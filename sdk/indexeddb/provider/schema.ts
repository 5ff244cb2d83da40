import { randomBytes } from "node:crypto";
import { GestaltError } from "../../errors.js";
import type { ObjectStoreSchema } from "../../gen/gestalt/provider/v1/indexeddb_pb.js";
import { MAX_COLUMNS, MAX_INDEXES, MAX_NAME_BYTES } from "../limits.js";
import type { Draft } from "./draft.js";
import { encodeString } from "./keys.js";
import { type Address, getOne, type Reader } from "./reader.js";

/** The version of the key encoding, the spaces and their values. */
const FORMAT = "1";
/** In place of the format while a restore is unfinished, so that older releases refuse the data too. */
const PARTLY_RESTORED = `${FORMAT}, partly restored`;
export const SCHEMAS = ":stores";
/** Encoded names start with another byte. */
const FORMAT_ADDRESS = { space: SCHEMAS, key: "format" };

export interface IndexSchema {
  /** Names the index's space, so that what an abandoned build left is never taken for entries. */
  readonly id: string;
  readonly name: string;
  readonly keyPath: readonly string[];
  readonly unique: boolean;
  /** Kept up by every write, but not yet filled from the older records, so not yet readable. */
  readonly building: boolean;
}

export interface StoreSchema {
  readonly indexes: readonly IndexSchema[];
  readonly notNull: readonly string[];
}

export const EMPTY_SCHEMA: StoreSchema = { indexes: [], notNull: [] };

export const recordSpace = (store: string) => `${store}:records`;
export const indexSpace = (store: string, index: IndexSchema) => `${store}:${index.id}`;

export function schemaAddress(store: string): Address {
  return { space: SCHEMAS, key: encodeString(store) };
}

/** Every write reads its store's schema, and those of one commit get the same bytes. */
const parsedSchemas = new WeakMap<Uint8Array, StoreSchema>();

export async function readSchema(reader: Reader, store: string): Promise<StoreSchema | undefined> {
  const bytes = await getOne(reader, schemaAddress(store));
  if (!bytes) return undefined;
  if (!parsedSchemas.has(bytes)) parsedSchemas.set(bytes, JSON.parse(textOf(bytes)));
  return parsedSchemas.get(bytes);
}

export function writeSchema(draft: Draft, store: string, schema: StoreSchema | null): void {
  draft.write(schemaAddress(store), schema && Buffer.from(JSON.stringify(schema)));
}

export function textOf(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength).toString();
}

export function markState(draft: Draft, state: "whole" | "partly restored"): void {
  draft.write(FORMAT_ADDRESS, Buffer.from(state === "whole" ? FORMAT : PARTLY_RESTORED));
}

/** Marks a new database with our format, and refuses one in another. False if it is not whole. */
export async function claimFormat(draft: Draft): Promise<boolean> {
  const stored = await getOne(draft, FORMAT_ADDRESS);
  if (stored && textOf(stored) === PARTLY_RESTORED) return false;
  if (!stored) draft.write(FORMAT_ADDRESS, Buffer.from(FORMAT));
  else if (textOf(stored) !== FORMAT) {
    throw new GestaltError(
      "failed_precondition",
      `the stored records have format ${textOf(stored)}, and this version reads format ${FORMAT}; upgrade gestaltd`,
    );
  }
  return true;
}

export function checkName(name: string, noun: "an object store" | "an index"): void {
  if (name !== "" && !name.includes("\0") && Buffer.byteLength(name) <= MAX_NAME_BYTES) return;
  throw invalid(`the name of ${noun} must have 1 to ${MAX_NAME_BYTES} bytes, and no NUL`);
}

/** `schema` with what `wanted` adds to it. Nothing is taken away, so old and new code can overlap. */
export function extendSchema(
  store: string,
  schema: StoreSchema,
  wanted: ObjectStoreSchema | undefined,
): StoreSchema {
  const { indexes: declared = [], columns = [] } = wanted ?? {};
  const uniqueColumns = columns
    .filter(({ name, unique }) => unique && name !== "id")
    .map(({ name }) => ({ name: `column:${name}`, keyPath: [name], unique: true }));
  const indexes = [...schema.indexes];
  for (const { name, keyPath, unique } of [...declared, ...uniqueColumns]) {
    checkName(name, "an index");
    if (keyPath.length === 0) throw invalid(`in "${store}", index "${name}" has no key path`);
    const known = indexes.find((index) => index.name === name);
    if (!known) {
      indexes.push({ id: randomBytes(6).toString("hex"), name, keyPath, unique, building: true });
    } else if (
      known.unique !== unique ||
      JSON.stringify(known.keyPath) !== JSON.stringify(keyPath)
    ) {
      throw new GestaltError(
        "failed_precondition",
        `in "${store}", index "${name}" has another definition; give the new one a new name`,
      );
    }
    if (indexes.length > MAX_INDEXES) throw invalid(`"${store}" has over ${MAX_INDEXES} indexes`);
  }
  const required = columns.filter((column) => column.notNull).map((column) => column.name);
  const notNull = [...new Set([...schema.notNull, ...required])];
  if (notNull.length > MAX_COLUMNS) throw invalid(`"${store}" has over ${MAX_COLUMNS} columns`);
  return { indexes, notNull };
}

export const invalid = (message: string) => new GestaltError("invalid_argument", message);
