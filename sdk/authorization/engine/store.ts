import { randomUUID } from "node:crypto";
import { GestaltError, hasCode } from "../../errors.js";
import type { IndexedDB, KeyRange, ObjectStore, Write } from "../../indexeddb/index.js";
import type { JsonObject } from "../../json.js";
import { checkStoredFormat } from "../../provider/stored-format.js";
import type { CallOptions } from "../../rpc/index.js";
import type { Range } from "./keys.js";

export const FORMAT = 1;
const HEAD = "head";
const MAX_ATTEMPTS = 32;

export const RELATIONSHIPS = "relationships";
export const MODELS = "models";

/** The one record that every commit replaces. */
export interface Head {
  readonly id: typeof HEAD;
  readonly revision: string;
  readonly modelId: string;
  /** How many models there are. */
  readonly versions: number;
}

export interface RelationshipRecord {
  readonly id: string;
  readonly reverse: string;
  readonly properties?: JsonObject | undefined;
}

export interface ModelRecord {
  readonly id: string;
  readonly version: number;
  readonly createdAt: Date;
  /** Both are JSON, as text. */
  readonly source: string;
  readonly definition: string;
}

export interface Commit {
  readonly head: Pick<Head, "modelId" | "versions">;
  readonly writes: readonly Write[];
}

/** The engine's records. It keeps none in memory, so replicas need share only the database. */
export class Store {
  readonly models: ObjectStore<ModelRecord>;
  readonly #db: IndexedDB;
  readonly #heads: ObjectStore<Head>;
  readonly #relationships: ObjectStore<RelationshipRecord>;

  private constructor(db: IndexedDB) {
    this.#db = db;
    this.#heads = db.objectStore(HEAD);
    this.#relationships = db.objectStore(RELATIONSHIPS);
    this.models = db.objectStore(MODELS);
  }

  static async open(db: IndexedDB): Promise<Store> {
    await checkStoredFormat(db, FORMAT);
    const indexed = (field: string) => ({
      indexes: [{ name: field, keyPath: [field], unique: true }],
    });
    await Promise.all([
      db.createObjectStore(HEAD),
      db.createObjectStore(MODELS, indexed("version")),
      db.createObjectStore(RELATIONSHIPS, indexed("reverse")),
    ]);
    return new Store(db);
  }

  /** Undefined until a model is written. */
  head(options: CallOptions): Promise<Head | undefined> {
    return this.#heads.get(HEAD, options);
  }

  async has(id: string, options: CallOptions): Promise<boolean> {
    return (await this.#relationships.get(id, options)) !== undefined;
  }

  /**
   * The first relationships of a range whose `rest`, the key less the prefix, follows `after`. There
   * is at least one, unless the range is `complete`.
   */
  async scan(range: Range, after: string, limit: number, options: CallOptions) {
    const { order, prefix } = range;
    const field = order === "resource" ? "id" : "reverse";
    const query = {
      index: field === "id" ? undefined : field,
      range: boundsOf(range, after),
      limit,
    };
    let page = await this.#relationships.page(query, options);
    while (page.records.length === 0 && page.next) {
      page = await this.#relationships.page({ ...query, after: page.next }, options);
    }
    const rows = page.records.map((record) => ({
      record,
      rest: record[field].slice(prefix.length),
    }));
    return { rows, complete: page.next === undefined };
  }

  /**
   * Commits what `plan` gives, if anything, under a new revision. It plans again if a model was
   * written meanwhile; writers of relationships do not disturb each other.
   */
  async commit(
    plan: (head: Head | undefined) => Promise<Commit | undefined>,
    options: CallOptions,
  ): Promise<void> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const old = await this.head(options);
      const commit = await plan(old);
      if (!commit) return;
      const { modelId, versions } = commit.head;
      const head: Head = { id: HEAD, revision: randomUUID(), modelId, versions };
      const unchanged = old
        ? { store: HEAD, id: HEAD, fields: { modelId: old.modelId, versions: old.versions } }
        : { store: HEAD, id: HEAD, absent: true as const };
      const writes = [...commit.writes, { store: HEAD, put: head }];
      try {
        return await this.#db.batch({ preconditions: [unchanged], writes }, options);
      } catch (error) {
        if (!hasCode(error, "failed_precondition")) throw error;
      }
    }
    throw new GestaltError("aborted", "the model keeps changing; try again");
  }
}

function boundsOf({ prefix, only }: Range, after: string): KeyRange {
  if (only !== undefined) return { lower: prefix + only, upper: prefix + only };
  const from = { lower: prefix + after, lowerOpen: true };
  if (prefix === "") return from;
  const beyond = String.fromCharCode(prefix.charCodeAt(prefix.length - 1) + 1);
  return { ...from, upper: prefix.slice(0, -1) + beyond, upperOpen: true };
}
