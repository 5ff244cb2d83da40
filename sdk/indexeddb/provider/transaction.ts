import type { MessageInitShape } from "@bufbuild/protobuf";
import { GestaltError } from "../../errors.js";
import {
  type BeginTransactionRequest,
  TransactionMode,
  type TransactionOperation,
  type TransactionOperationResponseSchema,
} from "../../gen/gestalt/provider/v1/indexeddb_pb.js";
import type { CallContext } from "../../rpc/index.js";
import { TRANSACTION_IDLE_MS, TRANSACTION_TOTAL_MS } from "../limits.js";
import { checkStores, type Database } from "./database.js";
import { Draft, isSame } from "./draft.js";
import { BEYOND } from "./keys.js";
import { queriesOf } from "./queries.js";
import { getOne, type Reader, type Span } from "./reader.js";
import { eachRow } from "./reads.js";
import { invalid } from "./schema.js";
import { type Query, select } from "./selection.js";
import { deleteRecord, writeRecord } from "./writes.js";

type Operation = TransactionOperation["operation"];
type Result = MessageInitShape<typeof TransactionOperationResponseSchema>["result"];

const EMPTY: Result = { case: "empty", value: {} };

/**
 * Its writes wait in memory until the commit. Locks keep this process's other writers out of its
 * stores, and the commit checks that no other process changed what it read.
 */
export class Transaction {
  readonly #database: Database;
  readonly #stores: readonly string[];
  readonly #release: () => void;
  readonly #queries: ReturnType<typeof queriesOf>;
  readonly #total: NodeJS.Timeout;
  #idle: NodeJS.Timeout | undefined;
  /** A read-only transaction has none. */
  #draft: Draft | undefined;
  /** Set once the transaction is over: what any further request is told. */
  #ending: GestaltError | undefined;

  static async begin(database: Database, request: BeginTransactionRequest, call: CallContext) {
    const stores = [...new Set(request.stores)];
    if (stores.length === 0) throw invalid("a transaction needs at least one store");
    if (!(request.mode in TransactionMode)) throw invalid(`${request.mode} is no transaction mode`);
    checkStores(stores);
    const writes = request.mode === TransactionMode.TRANSACTION_READWRITE;
    const release = await database.locks.acquire(stores, writes ? "readwrite" : "readonly", call);
    return new Transaction(database, stores, writes, release);
  }

  private constructor(database: Database, stores: string[], writes: boolean, release: () => void) {
    this.#database = database;
    this.#stores = stores;
    this.#release = release;
    this.#draft = writes ? new Draft(database.reader) : undefined;
    this.#queries = queriesOf(() => (this.#draft ? notingMisses(this.#draft) : database.reader));
    this.#total = this.#expireAfter(TRANSACTION_TOTAL_MS, "took over");
    this.#idle = this.#expireAfter(TRANSACTION_IDLE_MS, "was idle for");
  }

  async perform(operation: Operation): Promise<Result> {
    this.#refuseIfOver();
    clearTimeout(this.#idle);
    try {
      const result = await this.#run(operation);
      this.#refuseIfOver();
      this.#idle = this.#expireAfter(TRANSACTION_IDLE_MS, "was idle for");
      return result;
    } catch (error) {
      this.end(over("was rolled back, because an operation failed"));
      throw error;
    }
  }

  async commit(): Promise<void> {
    this.#refuseIfOver();
    clearTimeout(this.#idle);
    clearTimeout(this.#total);
    const draft = this.#draft;
    try {
      if (!draft) return;
      const reads = [...draft.cells.values()].filter(({ expected }) => expected !== undefined);
      await this.#database.committer.submit(async (latest) => {
        for (const cell of reads) {
          if (isSame(await getOne(latest, cell), cell.expected)) continue;
          throw new GestaltError("aborted", "another process changed what the transaction read");
        }
        latest.absorb(draft);
      }, reads);
    } finally {
      this.end();
    }
  }

  /** Drops whatever is not committed. */
  end(reason = over("is over")): void {
    this.#ending ??= reason;
    this.#draft = undefined;
    clearTimeout(this.#idle);
    clearTimeout(this.#total);
    this.#release();
  }

  async #run(operation: Operation): Promise<Result> {
    if (!operation.case) throw invalid("the transaction's operation is empty");
    const { store } = operation.value;
    if (!this.#stores.includes(store)) throw invalid(`the transaction did not begin on "${store}"`);
    const queries = this.#queries;
    switch (operation.case) {
      case "get":
        return { case: "record", value: await queries.get(operation.value) };
      case "getKey":
        return { case: "key", value: await queries.getKey(operation.value) };
      case "indexGet":
        return { case: "record", value: await queries.indexGet(operation.value) };
      case "indexGetKey":
        return { case: "key", value: await queries.indexGetKey(operation.value) };
      case "getAll":
      case "indexGetAll":
        return { case: "records", value: await queries.getAll(operation.value) };
      case "getAllKeys":
      case "indexGetAllKeys":
        return { case: "keys", value: await queries.getAllKeys(operation.value) };
      case "count":
      case "indexCount":
        return { case: "count", value: await queries.count(operation.value) };
      case "add":
      case "put":
        await writeRecord(this.#writable(), operation.value, operation.case);
        return EMPTY;
      case "delete":
        await deleteRecord(this.#writable(), store, operation.value.id);
        return EMPTY;
      case "clear":
        await this.#deleteMatching({ store });
        return EMPTY;
      case "deleteRange":
      case "indexDelete":
        return { case: "delete", value: { deleted: await this.#deleteMatching(operation.value) } };
    }
  }

  async #deleteMatching(query: Query): Promise<bigint> {
    const draft = this.#writable();
    let deleted = 0n;
    for await (const { id } of eachRow(draft, await select(draft, query))) {
      await deleteRecord(draft, query.store, id);
      deleted++;
    }
    return deleted;
  }

  #writable(): Draft {
    if (this.#draft) return this.#draft;
    throw over("is read-only");
  }

  #refuseIfOver(): void {
    if (this.#ending) throw this.#ending;
  }

  #expireAfter(milliseconds: number, how: string): NodeJS.Timeout {
    return setTimeout(() => {
      const message = `the transaction ${how} ${milliseconds / 1000} s, and was rolled back`;
      this.end(new GestaltError("aborted", message));
    }, milliseconds);
  }
}

/** A scan notes only what it finds, and the commit must also check a key that was not there. */
function notingMisses(draft: Draft): Reader {
  const note = async ({ space, from, to }: Span) => {
    if (from !== "" && to === from + BEYOND) await draft.get([{ space, key: from }]);
  };
  return {
    get: (addresses) => draft.get(addresses),
    scan: (span, reverse, limit) => note(span).then(() => draft.scan(span, reverse, limit)),
    count: (span) => note(span).then(() => draft.count(span)),
  };
}

const over = (state: string) => new GestaltError("failed_precondition", `the transaction ${state}`);
