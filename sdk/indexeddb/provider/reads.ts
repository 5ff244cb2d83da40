import { GestaltError } from "../../errors.js";
import {
  RecordSchema,
  type Record as WireRecord,
} from "../../gen/gestalt/provider/v1/indexeddb_pb.js";
import { decode, MAX_MESSAGE_BYTES } from "../../rpc/index.js";
import { MAX_PAGE_RECORDS, PAGE_BYTES } from "../limits.js";
import { fieldOf } from "../preconditions.js";
import type { EncodedKey } from "./keys.js";
import { getOne, type Reader } from "./reader.js";
import { checkName, invalid, textOf } from "./schema.js";
import { after, entryKeyOf, recordAddress, type Selection } from "./selection.js";

export interface Row {
  /** The key of the entry in the selection's space. */
  readonly key: EncodedKey;
  readonly id: string;
  readonly record: WireRecord;
  readonly bytes: number;
}

export function idOf(record: WireRecord): string {
  const kind = fieldOf(record, "id")?.kind;
  if (kind?.case === "stringValue" && kind.value !== "") return kind.value;
  throw invalid('a record needs an "id" that is a string, and not empty');
}

export async function readRecord(reader: Reader, store: string, id: string) {
  checkName(store, "an object store");
  const bytes = await getOne(reader, recordAddress(store, id));
  return bytes ? decode(RecordSchema, bytes) : undefined;
}

/** Up to `limit` rows or a page's size, and what is left to read, if anything may be. */
export async function readRows(
  reader: Reader,
  selection: Selection,
  reverse: boolean,
  limit: number,
): Promise<{ rows: Row[]; rest: Selection | undefined }> {
  const { store, index } = selection;
  const { entries, more } = await reader.scan(selection, reverse, limit);
  const values = index
    ? await reader.get(entries.map(({ value }) => recordAddress(store, textOf(value))))
    : entries.map(({ value }) => value);
  const rows: Row[] = [];
  let bytes = 0;
  let last: EncodedKey | undefined;
  for (const [i, { key }] of entries.entries()) {
    const value = values[i];
    if (value === undefined || bytes >= PAGE_BYTES) break;
    last = key;
    if (!value) continue;
    const record = decode(RecordSchema, value);
    const id = idOf(record);
    // A commit may come between reading an entry and reading its record.
    if (index && entryKeyOf(index, id, record) !== key) continue;
    rows.push({ key, id, record, bytes: value.length });
    bytes += value.length;
  }
  if (last === undefined || (!more && last === entries.at(-1)?.key)) {
    return { rows, rest: undefined };
  }
  return { rows, rest: after(selection, last, reverse) };
}

/** Reads `step` rows at a time. */
export async function* eachRow(
  reader: Reader,
  selection: Selection,
  reverse = false,
  step = MAX_PAGE_RECORDS,
): AsyncGenerator<Row> {
  let unread: Selection | undefined = selection;
  while (unread) {
    const page: Awaited<ReturnType<typeof readRows>> = await readRows(
      reader,
      unread,
      reverse,
      step,
    );
    yield* page.rows;
    unread = page.rest;
  }
}

export async function firstRow(reader: Reader, selection: Selection, reverse = false) {
  for await (const row of eachRow(reader, selection, reverse, 1)) return row;
  return undefined;
}

export async function allRecords(reader: Reader, selection: Selection): Promise<WireRecord[]> {
  const records: WireRecord[] = [];
  let bytes = 0;
  for await (const row of eachRow(reader, selection)) {
    bytes += row.bytes;
    checkReplySize(selection, bytes);
    records.push(row.record);
  }
  return records;
}

export async function allIds(reader: Reader, selection: Selection): Promise<string[]> {
  const ids: string[] = [];
  let bytes = 0;
  for await (const { id } of eachRow(reader, selection)) {
    bytes += id.length + 2;
    checkReplySize(selection, bytes);
    ids.push(id);
  }
  return ids;
}

function checkReplySize({ store }: Selection, bytes: number): void {
  if (bytes <= MAX_MESSAGE_BYTES) return;
  throw new GestaltError(
    "resource_exhausted",
    `the matches in "${store}" overflow one reply; read them by page or with a cursor`,
  );
}
