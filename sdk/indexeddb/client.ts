import { setTimeout as delay } from "node:timers/promises";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import { GestaltError, hasCode } from "../errors.js";
import { IndexedDBExtensions } from "../gen/gestalt/ext/v1/indexeddb_pb.js";
import {
  IndexedDB as IndexedDBService,
  TransactionMode,
} from "../gen/gestalt/provider/v1/indexeddb_pb.js";
import { hostChannel } from "../provider/host-channel.js";
import { type CallOptions, type Channel, type Client, createClient } from "../rpc/index.js";
import { withExtensions } from "./fallback.js";
import { transactionOperations } from "./operations.js";
import { ObjectStore, TransactionStore } from "./store.js";
import { type AnyRecord, toRecord, toTypedValue } from "./values.js";
import { type Perform, type Rpc, transact } from "./wire-transaction.js";

/** In the order of their numbers on the wire. */
const COLUMN_TYPES = ["string", "int", "float", "bool", "time", "bytes", "json"] as const;
const REWATCH_MS = 100;

export interface ObjectStoreSchema {
  readonly indexes?: readonly {
    readonly name: string;
    readonly keyPath: readonly string[];
    readonly unique?: boolean;
  }[];
  readonly columns?: readonly {
    readonly name: string;
    readonly type?: (typeof COLUMN_TYPES)[number];
    readonly primaryKey?: boolean;
    readonly notNull?: boolean;
    readonly unique?: boolean;
  }[];
}

/** The record is absent; or it exists and holds each of `fields`, where null matches no field. */
export type Precondition =
  | { readonly store: string; readonly id: string; readonly absent: true }
  | { readonly store: string; readonly id: string; readonly fields?: object };

/** The first admits an interface, and the second an object literal with more fields than `id`. */
type Writable = { readonly id: string } | AnyRecord;

export type Write =
  | { readonly store: string; readonly add: Writable }
  | { readonly store: string; readonly put: Writable }
  | { readonly store: string; readonly delete: string };

export interface Transaction {
  objectStore<T extends { readonly id: string } = AnyRecord>(name: string): TransactionStore<T>;
}

export interface Change {
  readonly store: string;
  /** Left out when any record of the store may have changed. */
  readonly id?: string;
}

/**
 * Durable records, in the database that the daemon binds to this provider.
 *
 * @example
 * const notes = new IndexedDB().objectStore<{ id: string; text: string }>("notes");
 * await notes.put({ id: "1", text: "Ship docs" });
 */
export class IndexedDB {
  readonly #rpc: Rpc;
  readonly #extensions: Client<typeof IndexedDBExtensions>;
  readonly #closed = new AbortController();

  /** Connects at the first call. A channel that is passed in stays its owner's to close. */
  constructor(binding?: string | Channel) {
    const channel = withExtensions(typeof binding === "object" ? binding : this.#dial(binding));
    this.#rpc = createClient(IndexedDBService, channel);
    this.#extensions = createClient(IndexedDBExtensions, channel);
  }

  /** Safe to repeat. Indexes that the store lacks are added, and filled from its records. */
  async createObjectStore(
    name: string,
    { indexes = [], columns = [] }: ObjectStoreSchema = {},
    options?: CallOptions,
  ): Promise<void> {
    const schema = {
      indexes: indexes.map((index) => ({ ...index, keyPath: [...index.keyPath] })),
      columns: columns.map(({ type = "string", ...rest }) => ({
        ...rest,
        type: COLUMN_TYPES.indexOf(type),
      })),
    };
    await this.#rpc.createObjectStore({ name, schema }, options);
  }

  async deleteObjectStore(name: string, options?: CallOptions): Promise<void> {
    await this.#rpc.deleteObjectStore({ name }, options);
  }

  objectStore<T extends { readonly id: string } = AnyRecord>(name: string): ObjectStore<T> {
    return new ObjectStore(name, this, this.#rpc, this.#extensions);
  }

  /**
   * Commits when `work` resolves, and rolls back when it throws or any of its operations fails.
   * Other writers of these stores wait meanwhile, so `work` should do nothing slow.
   */
  transaction<Result>(
    stores: readonly string[],
    mode: "readonly" | "readwrite",
    work: (transaction: Transaction) => Result | Promise<Result>,
    options?: CallOptions,
  ): Promise<Result> {
    const { TRANSACTION_READONLY, TRANSACTION_READWRITE } = TransactionMode;
    const begin = {
      stores: [...stores],
      mode: mode === "readwrite" ? TRANSACTION_READWRITE : TRANSACTION_READONLY,
    };
    const run = (perform: Perform) => {
      const operations = transactionOperations(perform);
      return work({ objectStore: (name) => new TransactionStore(name, operations) });
    };
    return transact(this.#rpc, begin, run, options);
  }

  /**
   * Applies all of the writes or none, in one round trip. A precondition that does not hold is
   * `failed_precondition`, and comes before any other error.
   *
   * @example
   * await db.batch({
   *   preconditions: [{ store: "jobs", id, fields: { version: 3 } }],
   *   writes: [{ store: "jobs", put: { id, version: 4 } }],
   * });
   */
  async batch(
    batch: { readonly preconditions?: readonly Precondition[]; readonly writes: readonly Write[] },
    options?: CallOptions,
  ): Promise<void> {
    const preconditions = batch.preconditions?.map(toWirePrecondition);
    await this.#extensions.batch({ preconditions, writes: batch.writes.map(toWireWrite) }, options);
  }

  /**
   * Hints that committed writes are there to be read. The first array is empty, and says that the
   * watch is in place. It outlasts a restart of the database, and ends when `signal` aborts.
   */
  async *watch(stores: readonly string[], options: CallOptions = {}): AsyncGenerator<Change[]> {
    const { deadline, traceparent } = options;
    const signal = AbortSignal.any([this.#closed.signal, options.signal ?? this.#closed.signal]);
    const request = { stores: [...stores] };
    let greeting: Change[] = [];
    while (!signal.aborted) {
      try {
        const feed = this.#extensions.watch(request, { signal, deadline, traceparent });
        for await (const { changes } of feed) {
          yield changes.length === 0
            ? greeting
            : changes.map(({ store, id }) => (id ? { store, id } : { store }));
          // Anything may have changed between one feed and the next.
          greeting = stores.map((store) => ({ store }));
        }
      } catch (error) {
        if (!signal.aborted && !hasCode(error, "unavailable")) throw error;
      }
      await delay(REWATCH_MS, undefined, { signal }).catch(() => {});
    }
  }

  /**
   * The time by the database's own clock, on which replicas agree whatever their machines say.
   * Where the database has no clock, it is the time of the machine that answers.
   */
  async now(options?: CallOptions): Promise<Date> {
    const { now } = await this.#extensions.getTime({}, options);
    if (now) return timestampDate(now);
    throw new GestaltError("provider_failed", "the database answered GetTime with no time");
  }

  close(): void {
    this.#closed.abort();
  }

  #dial(binding: string | undefined): Channel {
    const channel = hostChannel("INDEXEDDB", "give this provider's entry an `indexeddb`", binding);
    this.#closed.signal.addEventListener("abort", () => channel.close());
    return channel;
  }
}

function toWirePrecondition(precondition: Precondition) {
  const { store, id } = precondition;
  if ("absent" in precondition) return { store, id, absent: precondition.absent };
  const fields = Object.entries(precondition.fields ?? {}).map(
    ([name, value]) => [name, toTypedValue(value, name)] as const,
  );
  return { store, id, fields: Object.fromEntries(fields) };
}

function toWireWrite(write: Write) {
  const { store } = write;
  if ("delete" in write) {
    return { operation: { case: "delete", value: { store, id: write.delete } } } as const;
  }
  const value = { store, record: toRecord("add" in write ? write.add : write.put) };
  return { operation: { case: "add" in write ? "add" : "put", value } } as const;
}
