import { GestaltError, hasCode } from "../../errors.js";
import type { CreateObjectStoreRequest } from "../../gen/gestalt/provider/v1/indexeddb_pb.js";
import type { CallContext } from "../../rpc/index.js";
import { MAX_PAGE_RECORDS } from "../limits.js";
import { shrinking } from "../parts.js";
import type { Database } from "./database.js";
import type { Draft } from "./draft.js";
import { BEYOND } from "./keys.js";
import { type Row, readRows } from "./reads.js";
import {
  EMPTY_SCHEMA,
  extendSchema,
  type IndexSchema,
  indexSpace,
  readSchema,
  writeSchema,
} from "./schema.js";
import { entryKeyOf, type Query, type Selection, select } from "./selection.js";
import { addIndexEntry, deleteRecord } from "./writes.js";

/**
 * Work on any number of records goes in steps, each a commit that leaves records and indexes in
 * agreement. So it takes bounded memory, and other writers get their turns.
 */
async function inSteps(
  database: Database,
  query: Query,
  call: CallContext,
  visit: (draft: Draft, rows: readonly Row[], isLast: boolean) => Promise<void>,
): Promise<number> {
  const { store } = query;
  let visited = 0;
  let unread: Selection | undefined;
  let most = stepSize(database, 1);
  const stepOf = (size: number) =>
    database.write([store], call, async (draft) => {
      const { indexes } = (await readSchema(draft, store)) ?? EMPTY_SCHEMA;
      const selection = unread ?? (await select(draft, query));
      const limit = Math.min(size, stepSize(database, 1 + indexes.length));
      const page = await readRows(draft, selection, false, limit);
      await visit(draft, page.rows, !page.rest);
      return page;
    });
  do {
    // A backend may limit the bytes of a commit too.
    const { size, result: step } = await shrinking(most, stepOf);
    most = size;
    visited += step.rows.length;
    unread = step.rest;
    if (unread) call.signal.throwIfAborted();
  } while (unread);
  return visited;
}

/** The schema takes one mutation of each commit. */
function stepSize({ backend }: Database, mutationsEach: number): number {
  const fitting = Math.floor(((backend.maxMutations ?? Infinity) - 1) / mutationsEach);
  return Math.max(1, Math.min(fitting, MAX_PAGE_RECORDS));
}

/** Resolves to the number of records deleted. */
export function deleteMatching(database: Database, query: Query, call: CallContext) {
  return inSteps(database, query, call, async (draft, rows) => {
    for (const { id } of rows) await deleteRecord(draft, query.store, id);
  });
}

export async function deleteStore(database: Database, store: string, call: CallContext) {
  for (let isGone = false; !isGone; ) {
    await deleteMatching(database, { store }, call);
    // A record that was written behind the steps would outlive its indexes.
    isGone = await database.write([store], call, async (draft) => {
      const { entries } = await draft.scan(await select(draft, { store }), false, 1);
      if (entries.length === 0) writeSchema(draft, store, null);
      return entries.length === 0;
    });
  }
}

/** A build that was cut short is taken up by the next call that declares the index. */
export async function createStore(
  database: Database,
  { name: store, schema: wanted }: CreateObjectStoreRequest,
  call: CallContext,
): Promise<void> {
  const unbuilt = await database.write([store], call, async (draft) => {
    const stored = await readSchema(draft, store);
    const schema = extendSchema(store, stored ?? EMPTY_SCHEMA, wanted);
    // Every write checks the schema, so a store without one has no records to index.
    const indexes = schema.indexes.map((index) => (stored ? index : { ...index, building: false }));
    const next = { ...schema, indexes };
    if (JSON.stringify(next) !== JSON.stringify(stored)) writeSchema(draft, store, next);
    return indexes.filter((index) => index.building);
  });
  const declared = extendSchema(store, EMPTY_SCHEMA, wanted).indexes.map((index) => index.name);
  let failure: unknown;
  for (const index of unbuilt.filter(({ name }) => declared.includes(name))) {
    try {
      await buildIndex(database, store, index, call);
    } catch (error) {
      if (!hasCode(error, "already_exists", "invalid_argument")) throw error;
      await abandonIndex(database, store, index, call);
      failure ??= error;
    }
  }
  if (failure) throw failure;
}

function buildIndex(database: Database, store: string, index: IndexSchema, call: CallContext) {
  return inSteps(database, { store }, call, async (draft, rows, isLast) => {
    const schema = await readSchema(draft, store);
    if (!schema?.indexes.some(({ id }) => id === index.id)) {
      throw new GestaltError(
        "aborted",
        `in "${store}", index "${index.name}" was removed meanwhile`,
      );
    }
    for (const { id, record } of rows) {
      const key = entryKeyOf(index, id, record);
      if (key !== undefined) await addIndexEntry(draft, store, index, id, key);
    }
    if (!isLast) return;
    const indexes = schema.indexes.map((other) =>
      other.id === index.id ? { ...other, building: false } : other,
    );
    writeSchema(draft, store, { ...schema, indexes });
  });
}

/** Removes an index that the store's records do not fit. */
async function abandonIndex(
  database: Database,
  store: string,
  index: IndexSchema,
  call: CallContext,
): Promise<void> {
  const span = { space: indexSpace(store, index), from: "", to: BEYOND };
  const step = async (draft: Draft) => {
    const schema = await readSchema(draft, store);
    if (schema) {
      const indexes = schema.indexes.filter(({ id }) => id !== index.id);
      writeSchema(draft, store, { ...schema, indexes });
    }
    const { entries, more } = await draft.scan(span, false, stepSize(database, 1));
    for (const { key } of entries) draft.write({ space: span.space, key }, null);
    return more;
  };
  while (await database.write([store], call, step));
}
