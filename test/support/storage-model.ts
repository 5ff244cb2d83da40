import { indexedDB } from "fake-indexeddb";
import fc from "fast-check";
import { expect } from "vitest";
import { GestaltError } from "../../sdk/errors.js";
import type { IndexedDB, KeyRange, Write } from "../../sdk/indexeddb/index.js";

const SEED = 1;

type Key = number | string | Date | Uint8Array | (number | string)[];
type Row = { id: string; key?: Key; slug?: string; big: bigint };
type Range<Bound> = { lower: Bound; upper: Bound; lowerOpen: boolean; upperOpen: boolean };
/** The model: a store is a map. An independent IndexedDB says how keys compare. */
type Model = Map<string, Row>;

const compare = (a: Key, b: Key): number => indexedDB.cmp(a, b);

/** What a collation would take for equal, and keys that differ only after 1,024 bytes. */
const LONG = "x".repeat(1100);
const TEXTS = ["a", "A", "a ", "a\0", "\0", "á", "ß", "ss", "\uffff", "😀", "'\\", "%"];
const id = fc.constantFrom(...TEXTS, `${LONG}a`, `${LONG}A`, `${LONG}a `);
const text = fc.constantFrom("", ...TEXTS);
const number = fc.constantFrom(-1e300, -1, 0, 0.5, 2, 10, 2 ** 53 - 1);
const key: fc.Arbitrary<Key> = fc.oneof(
  text,
  number,
  fc.constantFrom(-1, 0, 1e12).map((time) => new Date(time)),
  // Not empty, which fake-indexeddb takes for a detached buffer.
  fc
    .array(fc.constantFrom(0, 1, 32, 255), { minLength: 1, maxLength: 2 })
    .map((bytes) => Uint8Array.from(bytes)),
  fc.array(fc.oneof(text, number), { maxLength: 2 }),
);
const row: fc.Arbitrary<Row> = fc.record(
  { id, key, slug: text, big: fc.constantFrom(2n ** 63n - 1n, -(2n ** 63n), 2n ** 53n + 1n) },
  { requiredKeys: ["id", "big"], noNullPrototype: true },
);
const write = fc.oneof(fc.record({ put: row }), fc.record({ add: row }), fc.record({ delete: id }));
const rangeOf = <Bound extends Key>(bound: fc.Arbitrary<Bound>): fc.Arbitrary<Range<Bound>> =>
  fc.tuple(bound, bound, fc.boolean(), fc.boolean()).map(([a, b, lowerOpen, upperOpen]) => {
    const [lower, upper] = compare(a, b) > 0 ? [b, a] : [a, b];
    return { lower, upper, lowerOpen, upperOpen };
  });
const writes = fc.array(write, { minLength: 1, maxLength: 4 });
const operation = fc.oneof(
  { weight: 3, arbitrary: fc.record({ batch: writes, ifAbsent: fc.option(id, { freq: 2 }) }) },
  fc.record({ transaction: writes }),
  fc.record({ deleteIds: rangeOf(id) }),
  fc.record({ get: id }),
  fc.record({ readIds: rangeOf(id) }),
  { weight: 2, arbitrary: fc.record({ readKeys: rangeOf(key), reverse: fc.boolean() }) },
);
type ValueOf<Arbitrary> = Arbitrary extends fc.Arbitrary<infer Value> ? Value : never;

function within(model: Model, field: "id" | "key", range: Range<Key>): Row[] {
  return [...model.values()]
    .flatMap((row) => (row[field] === undefined ? [] : [{ row, at: row[field] }]))
    .filter(({ at }) => compare(at, range.lower) >= Number(range.lowerOpen))
    .filter(({ at }) => compare(range.upper, at) >= Number(range.upperOpen))
    .sort((a, b) => compare(a.at, b.at) || compare(a.row.id, b.row.id))
    .map(({ row }) => row);
}

/** All of the writes or none. */
function applyTo(model: Model, list: ValueOf<typeof writes>): string {
  const next = new Map(model);
  for (const write of list) {
    if ("delete" in write) {
      next.delete(write.delete);
      continue;
    }
    const row = "add" in write ? write.add : write.put;
    const clashes = (other: Row) =>
      other.id === row.id ? "add" in write : row.slug !== undefined && other.slug === row.slug;
    if ([...next.values()].some(clashes)) return "already_exists";
    next.set(row.id, row);
  }
  model.clear();
  for (const [id, row] of next) model.set(id, row);
  return "done";
}

const outcomeOf = (work: Promise<void>) =>
  work.then(
    () => "done",
    (error) => (error instanceof GestaltError ? error.code : error),
  );

/** Bytes may come back as a Buffer. */
const plain = (row: Row | undefined) =>
  row?.key instanceof Uint8Array ? { ...row, key: Uint8Array.from(row.key) } : row;

async function step(db: IndexedDB, name: string, model: Model, next: ValueOf<typeof operation>) {
  const store = db.objectStore<Row>(name);
  if ("batch" in next) {
    const { batch, ifAbsent: id } = next;
    const outcome = db.batch({
      preconditions: id === null ? [] : [{ store: name, id, absent: true }],
      writes: batch.map((write): Write => ({ store: name, ...write })),
    });
    const wanted = id !== null && model.has(id) ? "failed_precondition" : applyTo(model, batch);
    expect(await outcomeOf(outcome)).toBe(wanted);
  } else if ("transaction" in next) {
    const outcome = db.transaction([name], "readwrite", async (transaction) => {
      const store = transaction.objectStore<Row>(name);
      for (const write of next.transaction) {
        if ("delete" in write) await store.delete(write.delete);
        else await ("add" in write ? store.add(write.add) : store.put(write.put));
      }
    });
    expect(await outcomeOf(outcome)).toBe(applyTo(model, next.transaction));
  } else if ("deleteIds" in next) {
    const doomed = within(model, "id", next.deleteIds);
    for (const { id } of doomed) model.delete(id);
    expect(await store.deleteRange(next.deleteIds)).toBe(doomed.length);
  } else if ("get" in next) {
    expect(plain(await store.get(next.get))).toEqual(model.get(next.get));
  } else if ("readIds" in next) {
    expect((await store.getAll(next.readIds)).map(plain)).toEqual(
      within(model, "id", next.readIds),
    );
  } else {
    const { reverse } = next;
    const range: KeyRange = next.readKeys;
    const wanted = within(model, "key", next.readKeys);
    const rows = [];
    for await (const row of store.scan({ index: "by_key", range, reverse, limit: 2 })) {
      rows.push(plain(row));
    }
    expect(rows).toEqual(reverse ? wanted.toReversed() : wanted);
    expect(await store.index("by_key").count([], range)).toBe(wanted.length);
  }
}

/** Runs random sequences of operations on the database and on the model, and expects the same. */
export async function checkAgainstModel(db: IndexedDB): Promise<void> {
  const indexes = [
    { name: "by_key", keyPath: ["key"] },
    { name: "by_slug", keyPath: ["slug"], unique: true },
  ];
  let runs = 0;
  const sequences = fc.array(operation, { maxLength: 80, size: "max" });
  const property = fc.asyncProperty(sequences, async (sequence) => {
    const name = `model/run ${runs++}`;
    const model: Model = new Map();
    await db.createObjectStore(name, { indexes });
    for (const next of sequence) await step(db, name, model, next);
    expect(await db.objectStore(name).getAllKeys()).toEqual([...model.keys()].sort(compare));
  });
  await fc.assert(property, { seed: SEED, numRuns: 15 });
}
