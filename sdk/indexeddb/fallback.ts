import { setTimeout as delay } from "node:timers/promises";
import { create, toBinary } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { GestaltError, hasCode } from "../errors.js";
import {
  type BatchRequest,
  IndexedDBExtensions,
  type ReadPageRequest,
} from "../gen/gestalt/ext/v1/indexeddb_pb.js";
import {
  CursorDirection,
  type CursorEntry,
  CursorEntrySchema,
  IndexedDB,
  RecordSchema,
  TransactionMode,
  type Record as WireRecord,
} from "../gen/gestalt/provider/v1/indexeddb_pb.js";
import { canceled } from "../rpc/call.js";
import {
  type CallContext,
  type CallOptions,
  type Channel,
  createClient,
  decode,
  encode,
  implement,
} from "../rpc/index.js";
import { single } from "../rpc/method.js";
import { PAGE_BYTES, pageSize } from "./limits.js";
import { transactionOperations } from "./operations.js";
import { checkPrecondition, storesOf } from "./preconditions.js";
import { encodeKeyValue, joinKeys } from "./provider/keys.js";
import { openWireCursor, type WireCursor } from "./wire-cursor.js";
import { type Rpc, transact } from "./wire-transaction.js";

const POLL_MS = 250;

/** A channel that answers IndexedDBExtensions by way of the base contract where the peer cannot. */
export function withExtensions(channel: Channel): Channel {
  const rpc = createClient(IndexedDB, channel);
  const substitutes = implement(IndexedDBExtensions, {
    batch: (request, context) => batchByTransaction(rpc, request, context),
    readPage: (request, context) => pageByCursor(rpc, request, context),
    watch: ({ stores }, { signal }) => watchByPolling(stores, signal),
    getTime: () => ({ now: timestampNow() }),
  });
  const missing = new Set<string>();
  const noteIfMissing = (path: string, error: unknown) => {
    if (!hasCode(error, "unimplemented")) throw error;
    missing.add(path);
  };
  return {
    unary(method, request, options) {
      const substitute = substitutes.unary.get(method.path);
      if (!substitute) return channel.unary(method, request, options);
      if (missing.has(method.path)) return substitute(request, contextOf(options));
      return channel.unary(method, request, options).catch((error) => {
        noteIfMissing(method.path, error);
        return substitute(request, contextOf(options));
      });
    },
    async *stream(method, requests, options) {
      const substitute = substitutes.streams.get(method.path);
      if (!substitute) return yield* channel.stream(method, requests, options);
      const request = await single(requests);
      try {
        if (!missing.has(method.path)) return yield* channel.stream(method, only(request), options);
      } catch (error) {
        noteIfMissing(method.path, error);
      }
      yield* substitute(only(request), contextOf(options));
    },
    close: () => channel.close(),
  };
}

function contextOf({ signal, deadline, traceparent }: CallOptions): CallContext {
  return { signal: signal ?? new AbortController().signal, deadline, traceparent };
}

async function* only<T>(item: T): AsyncGenerator<T> {
  yield item;
}

async function batchByTransaction(rpc: Rpc, request: BatchRequest, context: CallContext) {
  const stores = storesOf(request);
  if (stores.length === 0) return {};
  const begin = { stores, mode: TransactionMode.TRANSACTION_READWRITE };
  return transact(
    rpc,
    begin,
    async (perform) => {
      const { get } = transactionOperations(perform);
      for (const precondition of request.preconditions) {
        checkPrecondition(precondition, (await get(precondition))?.record);
      }
      for (const { operation } of request.writes) await perform(operation);
      return {};
    },
    context,
  );
}

/** A page's `next` is its last cursor entry, less the record. */
async function pageByCursor(rpc: Rpc, request: ReadPageRequest, context: CallContext) {
  const { store, index, values, range, reverse } = request;
  const direction = reverse ? CursorDirection.CURSOR_PREV : CursorDirection.CURSOR_NEXT;
  const cursor = await openWireCursor(rpc, { store, index, values, range, direction }, context);
  try {
    const records: WireRecord[] = [];
    let bytes = 0;
    let entry = await firstEntry(cursor, request);
    while (entry) {
      const { key, primaryKey, record = create(RecordSchema) } = entry;
      records.push(record);
      bytes += toBinary(RecordSchema, record).length;
      entry = await cursor.send({ case: "next", value: true });
      if (entry && (records.length >= pageSize(request.limit) || bytes >= PAGE_BYTES)) {
        return { records, next: encode(CursorEntrySchema, { key, primaryKey }) };
      }
    }
    return { records };
  } finally {
    cursor.close();
  }
}

/** A cursor can seek a key but not an id within it, so records that share the key are walked. */
async function firstEntry(cursor: WireCursor, { after, reverse }: ReadPageRequest) {
  if (after.length === 0) return cursor.send({ case: "next", value: true });
  const last = positionOf(after);
  // One key has several forms on the wire, such as 1 and 1.0.
  const keyOf = ({ key }: CursorEntry) => joinKeys(key.map(encodeKeyValue));
  const wasSent = (entry: CursorEntry) =>
    keyOf(entry) === keyOf(last) &&
    (reverse ? entry.primaryKey >= last.primaryKey : entry.primaryKey <= last.primaryKey);
  let entry = await cursor.send({ case: "continueToKey", value: { key: last.key } });
  while (entry && wasSent(entry)) entry = await cursor.send({ case: "next", value: true });
  return entry;
}

function positionOf(after: Uint8Array): CursorEntry {
  const failure = new GestaltError("invalid_argument", "`after` is not the `next` of a page");
  let position: CursorEntry;
  try {
    position = decode(CursorEntrySchema, after);
  } catch {
    throw failure;
  }
  if (position.key.length === 0) throw failure;
  return position;
}

/** The feed is only a hint to read again, so a timer can stand in for it. */
async function* watchByPolling(stores: readonly string[], signal: AbortSignal) {
  yield {};
  while (await delay(POLL_MS, true, { signal }).catch(() => false)) {
    yield { changes: stores.map((store) => ({ store })) };
  }
  throw canceled();
}
