import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { type BatchRequest, IndexedDBExtensions } from "../../gen/gestalt/ext/v1/indexeddb_pb.js";
import {
  IndexedDB,
  type ObjectStoreRequest,
  type RecordRequest,
} from "../../gen/gestalt/provider/v1/indexeddb_pb.js";
import { defineProvider, type Provider, type ProviderDefinition } from "../../provider/provider.js";
import { type CallContext, type Implementation, implement } from "../../rpc/index.js";
import { checkPrecondition, storesOf } from "../preconditions.js";
import type { IndexedDBBackend } from "./backend.js";
import { backupService, onlyWhole } from "./backup/service.js";
import { createStore, deleteMatching, deleteStore } from "./bulk.js";
import { serveCursor } from "./cursor-stream.js";
import { checkStores, Database } from "./database.js";
import type { Draft } from "./draft.js";
import { queriesOf, readPage } from "./queries.js";
import { readRecord } from "./reads.js";
import { type Query, recordAddress } from "./selection.js";
import { serveTransaction } from "./transaction-stream.js";
import { deleteRecord, readsOf, writeRecord } from "./writes.js";

/**
 * Makes a storage provider that serves the whole IndexedDB contract, from a backend that stores
 * ordered bytes.
 *
 * @example
 * export default defineIndexedDBProvider({ configure: (config: Config) => connect(config.url) });
 */
export function defineIndexedDBProvider<Config>(
  definition: ProviderDefinition<Config, IndexedDBBackend>,
): Provider {
  return defineProvider<Config, Database>(
    "indexeddb",
    {
      ...definition,
      configure: async (config, context) =>
        Database.open(await definition.configure(config, context)),
    },
    (database) => [
      baseService(onlyWhole(database)),
      extensionService(onlyWhole(database)),
      backupService(database),
    ],
  );
}

const empty = () => ({});

function baseService(database: () => Database): Implementation {
  const write = (mode: "add" | "put") => (request: RecordRequest, call: CallContext) => {
    const { store, record } = request;
    const work = (draft: Draft) => writeRecord(draft, request, mode);
    return database().write([store], call, work, readsOf(store, record)).then(empty);
  };
  const deleteOne = ({ store, id }: ObjectStoreRequest, call: CallContext) => {
    const work = (draft: Draft) => deleteRecord(draft, store, id);
    return database().write([store], call, work, readsOf(store, id)).then(empty);
  };
  const deleteMany = async (query: Query, call: CallContext) => ({
    deleted: BigInt(await deleteMatching(database(), query, call)),
  });
  return implement(IndexedDB, {
    ...queriesOf(() => database().reader),
    createObjectStore: (request, call) => createStore(database(), request, call).then(empty),
    deleteObjectStore: ({ name }, call) => deleteStore(database(), name, call).then(empty),
    add: write("add"),
    put: write("put"),
    delete: deleteOne,
    clear: (request, call) => deleteMany(request, call).then(empty),
    deleteRange: deleteMany,
    indexDelete: deleteMany,
    openCursor: (frames, call) => serveCursor(database(), frames, call),
    transaction: (frames, call) => serveTransaction(database(), frames, call),
  });
}

function extensionService(database: () => Database): Implementation {
  return implement(IndexedDBExtensions, {
    batch: (request, call) => applyBatch(database(), request, call).then(empty),
    readPage: (request) => readPage(database().reader, request),
    async getTime() {
      const now = (await database().backend.now?.()) ?? Date.now();
      return { now: timestampFromMs(Math.round(now)) };
    },
    async *watch({ stores }, { signal }) {
      checkStores(stores);
      for await (const changes of database().feed.watch(stores, signal)) yield { changes };
    },
  });
}

function applyBatch(database: Database, request: BatchRequest, call: CallContext): Promise<void> {
  const { preconditions, writes } = request;
  const stores = storesOf(request);
  const reads = preconditions.map(({ store, id }) => recordAddress(store, id));
  for (const { operation } of writes) {
    if (operation.case === "delete")
      reads.push(...readsOf(operation.value.store, operation.value.id));
    else if (operation.case) reads.push(...readsOf(operation.value.store, operation.value.record));
  }
  const work = async (draft: Draft) => {
    for (const precondition of preconditions) {
      checkPrecondition(precondition, await readRecord(draft, precondition.store, precondition.id));
    }
    for (const { operation } of writes) {
      if (operation.case === "delete") {
        await deleteRecord(draft, operation.value.store, operation.value.id);
      } else if (operation.case) {
        await writeRecord(draft, operation.value, operation.case);
      }
    }
  };
  return database.write(stores, call, work, reads);
}
