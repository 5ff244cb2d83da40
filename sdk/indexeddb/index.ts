export {
  type Change,
  IndexedDB,
  type ObjectStoreSchema,
  type Precondition,
  type Transaction,
  type Write,
} from "./client.js";
export type { Cursor, CursorQuery } from "./cursor.js";
export type {
  BackendAddress,
  BackendEntry,
  BackendMutation,
  BackendRange,
  BackendScan,
  BackendSnapshot,
  IndexedDBBackend,
} from "./provider/backend.js";
export { defineIndexedDBProvider } from "./provider/define.js";
export type { Index, ObjectStore, Page, PageQuery, TransactionStore } from "./store.js";
export type { Key, KeyRange } from "./values.js";
