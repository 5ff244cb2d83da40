import { GestaltError } from "../errors.js";
import type { IndexedDBExtensions } from "../gen/gestalt/ext/v1/indexeddb_pb.js";
import type { CallOptions, Client } from "../rpc/index.js";
import type { IndexedDB } from "./client.js";
import { type Cursor, type CursorQuery, openCursor } from "./cursor.js";
import { MAX_PAGE_RECORDS } from "./limits.js";
import { directOperations, type Operations } from "./operations.js";
import { fromRecord, type Key, type KeyRange, toRange, toRecord, toValues } from "./values.js";
import type { Rpc } from "./wire-transaction.js";

export interface PageQuery extends Pick<CursorQuery, "index" | "values" | "range"> {
  readonly reverse?: boolean | undefined;
  /** 100 unless given, and at most 1,000. A page may be shorter and still have a successor. */
  readonly limit?: number | undefined;
  /** The `next` of the page before. */
  readonly after?: string | undefined;
}

export interface Page<T> {
  readonly records: T[];
  /** Left out on the last page. */
  readonly next?: string;
}

/** What a store can do both inside a transaction and outside one. */
export class TransactionStore<T extends { readonly id: string }> {
  readonly name: string;
  readonly #operations: Operations;

  constructor(name: string, operations: Operations) {
    this.name = name;
    this.#operations = operations;
  }

  async get(id: string, options?: CallOptions): Promise<T | undefined> {
    const found = await this.#operations.get({ store: this.name, id }, options);
    return found && fromRecord<T>(found.record);
  }

  /** Fails with `already_exists` where `put` would replace. */
  async add(record: T, options?: CallOptions): Promise<void> {
    await this.#operations.add({ store: this.name, record: toRecord(record) }, options);
  }

  async put(record: T, options?: CallOptions): Promise<void> {
    await this.#operations.put({ store: this.name, record: toRecord(record) }, options);
  }

  /** Succeeds whether or not the record exists. */
  async delete(id: string, options?: CallOptions): Promise<void> {
    await this.#operations.delete({ store: this.name, id }, options);
  }

  async clear(options?: CallOptions): Promise<void> {
    await this.#operations.clear({ store: this.name }, options);
  }

  async getAll(range?: KeyRange, options?: CallOptions): Promise<T[]> {
    return (await this.#operations.getAll(this.#query(range), options)).records.map(fromRecord<T>);
  }

  async getAllKeys(range?: KeyRange, options?: CallOptions): Promise<string[]> {
    return (await this.#operations.getAllKeys(this.#query(range), options)).keys;
  }

  async count(range?: KeyRange, options?: CallOptions): Promise<number> {
    return Number((await this.#operations.count(this.#query(range), options)).count);
  }

  /** Resolves to the number of records deleted. */
  async deleteRange(range: KeyRange, options?: CallOptions): Promise<number> {
    return Number((await this.#operations.deleteRange(this.#query(range), options)).deleted);
  }

  index(name: string): Index<T> {
    return new Index(this.name, name, this.#operations);
  }

  #query(range: KeyRange | undefined) {
    return { store: this.name, range: toRange(range) };
  }
}

/** Records by their `id`. */
export class ObjectStore<T extends { readonly id: string }> extends TransactionStore<T> {
  /** The database that holds this store. */
  readonly db: IndexedDB;
  readonly #rpc: Rpc;
  readonly #extensions: Client<typeof IndexedDBExtensions>;

  constructor(
    name: string,
    db: IndexedDB,
    rpc: Rpc,
    extensions: Client<typeof IndexedDBExtensions>,
  ) {
    super(name, directOperations(rpc));
    this.db = db;
    this.#rpc = rpc;
    this.#extensions = extensions;
  }

  /**
   * Reads one bounded page of the store or of an index.
   *
   * @example
   * const { records, next } = await notes.page({ index: "by_owner", values: ["ada"], limit: 20 });
   */
  async page(query: PageQuery = {}, options?: CallOptions): Promise<Page<T>> {
    const { index, values, range, reverse, limit = 0, after = "" } = query;
    if (!Number.isInteger(limit) || limit < 0) {
      throw new GestaltError("invalid_argument", `a page cannot hold ${limit} records`);
    }
    const request = {
      store: this.name,
      index,
      values: toValues(values),
      range: toRange(range),
      reverse,
      limit: Math.min(limit, MAX_PAGE_RECORDS),
      after: Buffer.from(after, "base64url"),
    };
    const page = await this.#extensions.readPage(request, options);
    const records = page.records.map(fromRecord<T>);
    if (page.next.length === 0) return { records };
    return { records, next: Buffer.from(page.next).toString("base64url") };
  }

  /** Every record that matches, a page at a time. `limit` is the size of a page. */
  async *scan(query: PageQuery = {}, options?: CallOptions): AsyncGenerator<T> {
    let { after } = query;
    do {
      const page = await this.page({ ...query, after }, options);
      yield* page.records;
      after = page.next;
    } while (after);
  }

  openCursor(query: CursorQuery = {}, options?: CallOptions): Promise<Cursor<T>> {
    return openCursor(this.#rpc, this.name, query, options);
  }
}

/**
 * Records by other fields. `values` match the leading parts of the key exactly, and `range` bounds
 * the part that follows them.
 *
 * @example
 * await notes.index("by_owner_and_time").getAll(["ada"], { lower: yesterday });
 */
export class Index<T> {
  readonly name: string;
  readonly #store: string;
  readonly #operations: Operations;

  constructor(store: string, name: string, operations: Operations) {
    this.name = name;
    this.#store = store;
    this.#operations = operations;
  }

  /** The first record that matches. */
  async get(values: readonly Key[], options?: CallOptions): Promise<T | undefined> {
    const found = await this.#operations.indexGet(this.#query(values), options);
    return found && fromRecord<T>(found.record);
  }

  /** The id of the first record that matches. */
  async getKey(values: readonly Key[], options?: CallOptions): Promise<string | undefined> {
    return (await this.#operations.indexGetKey(this.#query(values), options))?.key;
  }

  async getAll(values?: readonly Key[], range?: KeyRange, options?: CallOptions): Promise<T[]> {
    const { records } = await this.#operations.indexGetAll(this.#query(values, range), options);
    return records.map(fromRecord<T>);
  }

  async getAllKeys(
    values?: readonly Key[],
    range?: KeyRange,
    options?: CallOptions,
  ): Promise<string[]> {
    return (await this.#operations.indexGetAllKeys(this.#query(values, range), options)).keys;
  }

  async count(values?: readonly Key[], range?: KeyRange, options?: CallOptions): Promise<number> {
    return Number((await this.#operations.indexCount(this.#query(values, range), options)).count);
  }

  /** Deletes the records that match, and resolves to their number. */
  async delete(values: readonly Key[], range?: KeyRange, options?: CallOptions): Promise<number> {
    const { deleted } = await this.#operations.indexDelete(this.#query(values, range), options);
    return Number(deleted);
  }

  #query(values: readonly Key[] | undefined, range?: KeyRange) {
    const index = this.name;
    return { store: this.#store, index, values: toValues(values), range: toRange(range) };
  }
}
