import type { IndexedDB, ObjectStore, PageQuery } from "../../sdk/indexeddb/index.js";

/**
 * Whose a session or turn is, and which provider holds it. It is written before the provider is
 * asked, so a crash can leave a ref to nothing, but never an object that nobody can reach.
 */
export interface Ref {
  /** The id that the daemon proposed. It sorts by time of creation. */
  readonly id: string;
  /** The provider's id, which callers use. */
  readonly objectId: string;
  readonly provider: string;
  /** Of a turn, whoever started it. Who may see a turn is decided by its session's ref. */
  readonly owner: string;
  /** The narrowed token that made the session. Such a token reaches no other. */
  readonly narrowedToken?: string | undefined;
  /** A digest of the idempotency key with its scope, and one of the request that used it. */
  readonly key?: string | undefined;
  readonly request?: string | undefined;
}

export interface SessionRef extends Ref {
  /** A copy of the provider's, so that a list by state reads only its own rows. */
  readonly state: "active" | "archived";
}

export interface TurnRef extends Ref {
  readonly sessionId: string;
}

export class Refs<Kind extends Ref> {
  readonly #db: IndexedDB;
  readonly #store: ObjectStore<Kind>;
  readonly #lists: Readonly<Record<string, string[]>>;

  /** `lists` names the indexes to list by, each with the fields that it matches. */
  constructor(db: IndexedDB, name: string, lists: Readonly<Record<string, string[]>>) {
    this.#db = db;
    this.#store = db.objectStore<Kind>(name);
    this.#lists = lists;
  }

  prepare(): Promise<void> {
    return this.#db.createObjectStore(this.#store.name, {
      indexes: [
        { name: "by_object", keyPath: ["objectId"], unique: true },
        { name: "by_key", keyPath: ["key"], unique: true },
        ...Object.entries(this.#lists).map(([name, fields]) => ({
          name,
          keyPath: [...fields, "id"],
        })),
      ],
    });
  }

  get(id: string): Promise<Kind | undefined> {
    return this.#store.get(id);
  }

  byObjectId(objectId: string): Promise<Kind | undefined> {
    return this.#store.index("by_object").get([objectId]);
  }

  byKey(key: string): Promise<Kind | undefined> {
    return this.#store.index("by_key").get([key]);
  }

  /** Fails with `already_exists` when another ref has the same key. */
  add(ref: Kind): Promise<void> {
    return this.#store.add(ref);
  }

  put(ref: Kind): Promise<void> {
    return this.#store.put(ref);
  }

  delete(id: string): Promise<void> {
    return this.#store.delete(id);
  }

  /** The refs of one list that are older than the ref `before`, newest first. */
  async list(
    index: string,
    values: PageQuery["values"],
    before: string | undefined,
    limit: number,
  ) {
    const range = before === undefined ? undefined : { upper: before, upperOpen: true };
    const { records, next } = await this.#store.page({
      index,
      values,
      range,
      reverse: true,
      limit,
    });
    return { refs: records, more: next !== undefined };
  }
}
