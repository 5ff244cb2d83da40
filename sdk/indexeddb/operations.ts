import { unlessNotFound } from "../errors.js";
import type {
  KeyRange,
  TypedValue,
  Record as WireRecord,
} from "../gen/gestalt/provider/v1/indexeddb_pb.js";
import type { CallOptions } from "../rpc/index.js";
import { toRange } from "./values.js";
import { type Perform, type Result, type Rpc, unexpectedAnswer } from "./wire-transaction.js";

type Call<Request, Response> = (request: Request, options?: CallOptions) => Promise<Response>;
type ById = { store: string; id: string };
type ByRange = { store: string; range: KeyRange | undefined };
type ByIndex = ByRange & { index: string; values: TypedValue[] };
type WithRecord = { store: string; record: WireRecord | undefined };
type Found = { record?: WireRecord | undefined } | undefined;

/** The calls that exist both on their own and in a transaction. A miss is undefined. */
export interface Operations {
  get: Call<ById, Found>;
  add: Call<WithRecord, unknown>;
  put: Call<WithRecord, unknown>;
  delete: Call<ById, unknown>;
  clear: Call<{ store: string }, unknown>;
  getAll: Call<ByRange, { records: WireRecord[] }>;
  getAllKeys: Call<ByRange, { keys: string[] }>;
  count: Call<ByRange, { count: bigint }>;
  deleteRange: Call<ByRange, { deleted: bigint }>;
  indexGet: Call<ByIndex, Found>;
  indexGetKey: Call<ByIndex, { key: string } | undefined>;
  indexGetAll: Call<ByIndex, { records: WireRecord[] }>;
  indexGetAllKeys: Call<ByIndex, { keys: string[] }>;
  indexCount: Call<ByIndex, { count: bigint }>;
  indexDelete: Call<ByIndex, { deleted: bigint }>;
}

export function directOperations(rpc: Rpc): Operations {
  return {
    ...rpc,
    get: (request, options) => unlessNotFound(rpc.get(request, options)),
    indexGet: (request, options) => unlessNotFound(rpc.indexGet(request, options)),
    indexGetKey: (request, options) => unlessNotFound(rpc.indexGetKey(request, options)),
  };
}

/** NOT_FOUND would roll the transaction back, so single reads ask in ways that cannot miss. */
export function transactionOperations(perform: Perform): Operations {
  const operations: Operations = {
    async get({ store, id }) {
      const range = toRange({ lower: id, upper: id });
      const [record] = (await operations.getAll({ store, range })).records;
      return record && { record };
    },
    add: (value) => perform({ case: "add", value }),
    put: (value) => perform({ case: "put", value }),
    delete: (value) => perform({ case: "delete", value }),
    clear: (value) => perform({ case: "clear", value }),
    getAll: (value) => perform({ case: "getAll", value }).then(records),
    getAllKeys: (value) => perform({ case: "getAllKeys", value }).then(keys),
    count: (value) => perform({ case: "count", value }).then(count),
    deleteRange: (value) => perform({ case: "deleteRange", value }).then(deleted),
    indexGet: async (value) =>
      (await matches(value)) ? record(await perform({ case: "indexGet", value })) : undefined,
    indexGetKey: async (value) =>
      (await matches(value)) ? key(await perform({ case: "indexGetKey", value })) : undefined,
    indexGetAll: (value) => perform({ case: "indexGetAll", value }).then(records),
    indexGetAllKeys: (value) => perform({ case: "indexGetAllKeys", value }).then(keys),
    indexCount: (value) => perform({ case: "indexCount", value }).then(count),
    indexDelete: (value) => perform({ case: "indexDelete", value }).then(deleted),
  };
  const matches = async (query: ByIndex) => (await operations.indexCount(query)).count > 0n;
  return operations;
}

const record = (result: Result) => (result.case === "record" ? result.value : refuse(result));
const records = (result: Result) => (result.case === "records" ? result.value : refuse(result));
const key = (result: Result) => (result.case === "key" ? result.value : refuse(result));
const keys = (result: Result) => (result.case === "keys" ? result.value : refuse(result));
const count = (result: Result) => (result.case === "count" ? result.value : refuse(result));
const deleted = (result: Result) => (result.case === "delete" ? result.value : refuse(result));

function refuse(result: Result): never {
  throw unexpectedAnswer(result.case);
}
