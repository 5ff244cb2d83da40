import { GestaltError } from "../../errors.js";
import type { ReadPageRequest } from "../../gen/gestalt/ext/v1/indexeddb_pb.js";
import type { ObjectStoreRequest } from "../../gen/gestalt/provider/v1/indexeddb_pb.js";
import { pageSize } from "../limits.js";
import { bytesOf, keyOf } from "./keys.js";
import type { Reader } from "./reader.js";
import { allIds, allRecords, firstRow, readRecord, readRows } from "./reads.js";
import { after, type Query, select } from "./selection.js";

/** The reading calls, which answer alike on committed data and inside a transaction. */
export function queriesOf(reader: () => Reader) {
  async function get({ store, id }: ObjectStoreRequest) {
    const record = await readRecord(reader(), store, id);
    if (record) return { record };
    throw new GestaltError("not_found", `in "${store}", there is no record "${id}"`);
  }
  async function first(query: Query) {
    const row = await firstRow(reader(), await select(reader(), query));
    if (row) return row;
    throw new GestaltError("not_found", `in "${query.store}", no record matches`);
  }
  const getAll = async (query: Query) => ({
    records: await allRecords(reader(), await select(reader(), query)),
  });
  const getAllKeys = async (query: Query) => ({
    keys: await allIds(reader(), await select(reader(), query)),
  });
  const count = async (query: Query) => ({
    count: BigInt(await reader().count(await select(reader(), query))),
  });
  return {
    get,
    getKey: (request: ObjectStoreRequest) => get(request).then(() => ({ key: request.id })),
    getAll,
    getAllKeys,
    count,
    indexGet: async (query: Query) => ({ record: (await first(query)).record }),
    indexGetKey: async (query: Query) => ({ key: (await first(query)).id }),
    indexGetAll: getAll,
    indexGetAllKeys: getAllKeys,
    indexCount: count,
  };
}

/** A page's `next` is the key of its last entry. It can only narrow the query that it comes with. */
export async function readPage(reader: Reader, request: ReadPageRequest) {
  const { reverse } = request;
  const limit = pageSize(request.limit);
  let selection = await select(reader, { ...request, index: request.index || undefined });
  if (request.after.length > 0) selection = after(selection, keyOf(request.after), reverse);
  for (;;) {
    // One more than the limit shows whether there is a next page.
    const { rows, rest } = await readRows(reader, selection, reverse, limit + 1);
    const page = rows.slice(0, limit);
    const last = page.at(-1);
    if (last || !rest) {
      const next = last && (rest || rows.length > limit) ? bytesOf(last.key) : undefined;
      return { records: page.map(({ record }) => record), next };
    }
    selection = rest;
  }
}
