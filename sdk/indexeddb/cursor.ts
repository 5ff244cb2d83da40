import { GestaltError } from "../errors.js";
import {
  CursorDirection,
  type CursorEntry,
  type KeyValue,
} from "../gen/gestalt/provider/v1/indexeddb_pb.js";
import type { CallOptions } from "../rpc/index.js";
import {
  fromRecord,
  fromTypedValue,
  type Key,
  type KeyRange,
  toRange,
  toRecord,
  toValues,
} from "./values.js";
import { type CursorCommand, openWireCursor, type WireCursor } from "./wire-cursor.js";
import type { Rpc } from "./wire-transaction.js";

const DIRECTIONS = {
  next: CursorDirection.CURSOR_NEXT,
  nextunique: CursorDirection.CURSOR_NEXT_UNIQUE,
  prev: CursorDirection.CURSOR_PREV,
  prevunique: CursorDirection.CURSOR_PREV_UNIQUE,
} as const;

export interface CursorQuery {
  /** Left out for primary key order. */
  readonly index?: string | undefined;
  /** The leading parts of the index key, matched exactly. */
  readonly values?: readonly Key[] | undefined;
  /** Bounds the id, or the part of the index key that follows `values`. */
  readonly range?: KeyRange | undefined;
  readonly direction?: keyof typeof DIRECTIONS | undefined;
  readonly keysOnly?: boolean | undefined;
}

/**
 * Starts before the first record. A move resolves to false at the end, and closes the cursor.
 *
 * @example
 * const cursor = await notes.openCursor({ direction: "prev" });
 * while (await cursor.continue()) if (cursor.value.done) await cursor.delete();
 */
export class Cursor<T extends { readonly id: string }> {
  readonly #wire: WireCursor;
  #entry: CursorEntry | undefined;
  #ended = false;

  constructor(wire: WireCursor) {
    this.#wire = wire;
  }

  /** One value for each part of the index key, or the id alone. */
  get key(): unknown[] {
    return this.#current().key.map(fromKeyValue);
  }

  get primaryKey(): string {
    return this.#current().primaryKey;
  }

  get value(): T {
    const { record } = this.#current();
    if (!record) throw new GestaltError("failed_precondition", "the cursor reads keys only");
    return fromRecord(record);
  }

  /** Moves to the next record, or to the next whose key is at or beyond `key`. */
  continue(key?: readonly Key[]): Promise<boolean> {
    if (!key) return this.#move({ case: "next", value: true });
    const parts = toValues(key).map((value) => ({ kind: { case: "scalar" as const, value } }));
    return this.#move({ case: "continueToKey", value: { key: parts } });
  }

  advance(count: number): Promise<boolean> {
    return this.#move({ case: "advance", value: count });
  }

  async update(record: T): Promise<void> {
    const current = this.#current();
    const value = toRecord(record);
    const updated = await this.#wire.send({ case: "update", value });
    this.#entry = updated ?? { ...current, record: current.record && value };
  }

  async delete(): Promise<void> {
    this.#current();
    await this.#wire.send({ case: "delete", value: true });
  }

  close(): void {
    this.#ended = true;
    this.#entry = undefined;
    this.#wire.close();
  }

  async #move(command: CursorCommand): Promise<boolean> {
    if (this.#ended) return false;
    this.#entry = await this.#wire.send(command);
    if (!this.#entry) this.close();
    return !this.#ended;
  }

  #current(): CursorEntry {
    if (this.#entry) return this.#entry;
    throw new GestaltError("failed_precondition", "the cursor is not at a record");
  }
}

export async function openCursor<T extends { readonly id: string }>(
  rpc: Rpc,
  store: string,
  { index, values, range, direction = "next", keysOnly }: CursorQuery,
  options: CallOptions | undefined,
): Promise<Cursor<T>> {
  const open = {
    store,
    index,
    values: toValues(values),
    range: toRange(range),
    direction: DIRECTIONS[direction],
    keysOnly,
  };
  return new Cursor(await openWireCursor(rpc, open, options));
}

function fromKeyValue({ kind }: KeyValue): unknown {
  if (kind.case === "array") return kind.value.elements.map(fromKeyValue);
  return kind.value && fromTypedValue(kind.value);
}
