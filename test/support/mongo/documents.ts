import type { Document } from "mongodb";

/** An error reply of MongoDB's. */
export class Refusal extends Error {
  readonly reply: Document;

  constructor(code: number, errmsg: string, ...errorLabels: string[]) {
    super(errmsg);
    this.reply = { ok: 0, code, errmsg, errorLabels };
  }
}

export const TRANSIENT = "TransientTransactionError";

/** The versions of each document, oldest first. Null is a deletion. */
export type Collection = Map<string, { at: number; document: Document | null }[]>;

/** Snapshot isolation: it reads as of its start, and only its writes can conflict. */
export class Transaction {
  readonly writes = new Map<Collection, Map<string, Document | null>>();
  readonly at: number;

  constructor(at: number) {
    this.at = at;
  }

  get(collection: Collection, id: string): Document | null {
    const own = this.writes.get(collection)?.get(id);
    if (own !== undefined) return own;
    return collection.get(id)?.findLast(({ at }) => at <= this.at)?.document ?? null;
  }

  /** In the order of the index on `_id`. A filter that would not search that index is refused. */
  find(collection: Collection, { _id, ...fields }: Document): Document[] {
    let ids: string[];
    if (typeof _id === "string") ids = [_id];
    else if (_id?.$in) ids = [...new Set<string>(_id.$in)];
    else if (typeof _id?.$gte === "string" && typeof _id.$lt === "string") {
      const all = new Set([...collection.keys(), ...(this.writes.get(collection)?.keys() ?? [])]);
      ids = [...all].filter((id) => id >= _id.$gte && id < _id.$lt);
    } else throw new Refusal(291, "No indexed plans available, and running with 'notablescan'");
    return ids
      .sort()
      .flatMap((id) => this.get(collection, id) ?? [])
      .filter((found) => Object.entries(fields).every(([name, value]) => found[name] === value));
  }
}

/** Documents with string ids in ASCII, and every version of them. */
export class Documents {
  readonly open = new Set<Transaction>();
  /** The number of the last commit. */
  time = 1;

  begin(): Transaction {
    const transaction = new Transaction(this.time);
    this.open.add(transaction);
    return transaction;
  }

  write(by: Transaction, collection: Collection, id: string, document: Document | null): void {
    const isHeld = [...this.open].some(
      (other) => other !== by && other.writes.get(collection)?.has(id),
    );
    if (isHeld || (collection.get(id)?.at(-1)?.at ?? 0) > by.at) {
      throw new Refusal(112, "Write conflict during plan execution", TRANSIENT);
    }
    by.writes.set(collection, (by.writes.get(collection) ?? new Map()).set(id, document));
  }

  commit(transaction: Transaction): void {
    this.open.delete(transaction);
    const at = ++this.time;
    for (const [collection, writes] of transaction.writes) {
      for (const [id, document] of writes) {
        collection.set(id, [...(collection.get(id) ?? []), { at, document }]);
      }
    }
  }
}
