import { GestaltError } from "../../errors.js";
import type { Change } from "../client.js";
import { MAX_DRAFT_BYTES, MAX_DRAFT_ENTRIES } from "../limits.js";
import { successor } from "./keys.js";
import { type Address, type Entry, getOne, type Reader, type Span } from "./reader.js";

/** An address with its `cellId`. Making and hashing one is much of the cost of a write. */
interface Identified extends Address {
  readonly id: string;
}

/** `expected` is what was read, and `value` what was written. Undefined is "never was". */
export interface Cell extends Identified {
  expected: Uint8Array | null | undefined;
  value: Uint8Array | null | undefined;
  /** The record that `value` changes, for the feed. */
  change: Change | undefined;
}

/** A space's name holds no NUL. */
export const cellId = ({ space, key }: Address): string => `${space}\0${key}`;

/** For an address that will be used more than once. */
export const identified = (address: Address | Identified): Identified =>
  "id" in address ? address : { id: cellId(address), space: address.space, key: address.key };

const current = (cell: Cell | undefined) =>
  cell?.value === undefined ? cell?.expected : cell.value;

/**
 * Uncommitted writes over a reader. It remembers all that it read, so that the commit can check
 * that no other process changed it meanwhile.
 */
export class Draft implements Reader {
  readonly cells = new Map<string, Cell>();
  readonly #base: Reader;
  readonly #bounded: boolean;
  readonly #maxMutations: number;
  #bytes = 0;

  /** One that is not `bounded` leaves it to its owner to watch `bytes`. */
  constructor(base: Reader, bounded = true, maxMutations = Infinity) {
    this.#base = base;
    this.#bounded = bounded;
    this.#maxMutations = maxMutations;
  }

  get bytes(): number {
    return this.#bytes;
  }

  async get(addresses: readonly Address[]): Promise<(Uint8Array | null)[]> {
    const wanted = addresses.map(identified);
    const missing = new Map<string, Address>();
    for (const address of wanted) if (!this.cells.has(address.id)) missing.set(address.id, address);
    if (missing.size > 0) {
      const unread = [...missing.values()];
      const fetched = await this.#base.get(unread);
      for (const [i, address] of unread.slice(0, fetched.length).entries()) {
        this.#note(address, fetched[i] ?? null);
      }
    }
    const values: (Uint8Array | null)[] = [];
    for (const { id } of wanted) {
      const value = current(this.cells.get(id));
      if (value === undefined) break;
      values.push(value);
    }
    return values;
  }

  async scan(span: Span, reverse: boolean, limit: number) {
    let rest = span;
    for (;;) {
      const { entries: stored, more } = await this.#base.scan(rest, reverse, limit);
      const edge = more ? stored.at(-1)?.key : undefined;
      const [covered, beyond] = edge === undefined ? [rest] : split(rest, edge, reverse);
      const cells = new Set(stored.map(({ key, value }) => this.#note({ ...span, key }, value)));
      for (const cell of this.#writtenIn(covered)) cells.add(cell);
      const entries: Entry[] = [];
      for (const cell of cells) {
        const value = current(cell);
        if (value) entries.push({ key: cell.key, value });
      }
      entries.sort((a, b) => (a.key < b.key === reverse ? 1 : -1));
      if (entries.length > 0 || !beyond) {
        return { entries: entries.slice(0, limit), more: more || entries.length > limit };
      }
      rest = beyond;
    }
  }

  async count(span: Span): Promise<number> {
    let count = await this.#base.count(span);
    for (const cell of this.#writtenIn(span)) {
      const stored = cell.expected === undefined ? await getOne(this.#base, cell) : cell.expected;
      count += (cell.value ? 1 : 0) - (stored ? 1 : 0);
    }
    return count;
  }

  /** Null deletes. */
  write(address: Address, value: Uint8Array | null, change?: Change): void {
    this.#set(this.#note(address, undefined), value, change);
  }

  /** Takes over what a draft that came after this one read and wrote. */
  absorb(later: Draft): void {
    for (const cell of later.cells.values()) {
      const own = this.#note(cell, cell.expected);
      if (cell.value !== undefined) this.#set(own, cell.value, cell.change);
    }
  }

  #set(cell: Cell, value: Uint8Array | null, change: Change | undefined): void {
    this.#grow((value?.length ?? 0) - (cell.value?.length ?? 0));
    cell.value = value;
    cell.change = change;
  }

  /** A cell that is known already keeps what it expects. */
  #note(address: Address, expected: Cell["expected"]): Cell {
    const { id, space, key } = identified(address);
    const known = this.cells.get(id);
    if (known) return known;
    const cell = { id, space, key, expected, value: undefined, change: undefined };
    this.cells.set(id, cell);
    this.#grow(key.length + (expected?.length ?? 0));
    return cell;
  }

  #grow(bytes: number): void {
    this.#bytes += bytes;
    if (this.cells.size > this.#maxMutations) {
      throw new GestaltError(
        "resource_exhausted",
        `this database commits at most ${this.#maxMutations} records and index entries at once`,
      );
    }
    if (this.#bounded && (this.#bytes > MAX_DRAFT_BYTES || this.cells.size > MAX_DRAFT_ENTRIES)) {
      throw new GestaltError(
        "resource_exhausted",
        `one transaction or batch may touch ${MAX_DRAFT_ENTRIES} records and index entries, of ${MAX_DRAFT_BYTES} bytes in all`,
      );
    }
  }

  *#writtenIn({ space, from, to }: Span): Generator<Cell> {
    for (const cell of this.cells.values()) {
      if (cell.value === undefined || cell.space !== space) continue;
      if (cell.key >= from && cell.key < to) yield cell;
    }
  }
}

/** The part of a span up to and including `key`, in the order of reading, and the part after it. */
function split(span: Span, key: string, reverse: boolean): [Span, Span] {
  const cut = reverse ? key : successor(key);
  const low = { ...span, to: cut };
  const high = { ...span, from: cut };
  return reverse ? [high, low] : [low, high];
}

export function isSame(a: Uint8Array | null, b: Uint8Array | null | undefined): boolean {
  return a && b ? Buffer.compare(a, b) === 0 : a === b;
}
