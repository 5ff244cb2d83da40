import fc from "fast-check";
import { expect, test } from "vitest";
import { spawnSqlite } from "../../../test/support/storage.js";
import { toTypedValue } from "../values.js";
import { encodeKey } from "./keys.js";

const SEED = 1;

type Element = number | string | Element[];
type Key = Element | bigint | Date | Uint8Array;

function rankOf(key: Key): number {
  if (Array.isArray(key)) return 4;
  if (key instanceof Uint8Array) return 3;
  if (typeof key === "string") return 2;
  return key instanceof Date ? 1 : 0;
}

const isSequence = (key: Key) => Array.isArray(key) || key instanceof Uint8Array;

/** "Compare two keys" of W3C IndexedDB, with 64-bit integers among the numbers. */
function compare(a: Key, b: Key): number {
  if (rankOf(a) !== rankOf(b)) return Math.sign(rankOf(a) - rankOf(b));
  if (!isSequence(a) || !isSequence(b)) return a < b ? -1 : Number(a > b);
  for (const [i, left] of a.entries()) {
    const right = b[i];
    const order = right === undefined ? 1 : compare(left, right);
    if (order !== 0) return order;
  }
  return Math.sign(a.length - b.length);
}

/** Few, and at the edges of the encoding, so that strings often share a prefix. */
const CHARACTERS = [..."\0\x01\x02a\x7f\x80\xff\u07ff\u0800\ud7ff\ue000\uffff😀"];
const text = fc.string({ unit: fc.constantFrom(...CHARACTERS), maxLength: 3 });
const small = fc.integer({ min: -2, max: 2 });
const finite = fc.double({ noNaN: true, noDefaultInfinity: true });
const { element } = fc.letrec<{ element: Element }>((tie) => ({
  element: fc.oneof(
    { maxDepth: 3 },
    small,
    finite,
    text,
    fc.array(tie("element"), { maxLength: 3 }),
  ),
}));
const large = fc
  .tuple(fc.constantFrom(2n ** 53n, 2n ** 63n - 3n, 2n - 2n ** 63n), small)
  .map(([base, offset]) => base + BigInt(offset));
const key: fc.Arbitrary<Key> = fc.oneof(
  { arbitrary: element, weight: 4 },
  fc.double({ noNaN: true }),
  large,
  large.map(Number),
  fc.date({ noInvalidDate: true }),
  fc.array(fc.constantFrom(0, 1, 2, 255), { maxLength: 3 }).map((bytes) => Uint8Array.from(bytes)),
);

const encoded = (...parts: Key[]) => parts.map((part) => encodeKey(toTypedValue(part))).join("");

test("encoded keys, alone or strung together, compare as the specification says", () => {
  const property = fc.property(key, key, key, key, (a, b, afterA, afterB) => {
    expect(compare(encoded(a), encoded(b))).toBe(compare(a, b));
    const order = compare(a, b) || compare(afterA, afterB);
    expect(compare(encoded(a, afterA), encoded(b, afterB))).toBe(order);
  });
  fc.assert(property, { seed: SEED, numRuns: 10_000 });
});

test("a range of a stored index gives what the specification says, in its order", async () => {
  const { db } = await spawnSqlite();
  await db.createObjectStore("keys", { indexes: [{ name: "by_key", keyPath: ["key"] }] });
  const store = db.objectStore("keys");
  const keys = fc.sample(key, { seed: SEED, numRuns: 300 });
  const records = keys.map((key, i) => ({ id: String(i), key }));
  await Promise.all(records.map((record) => store.add(record)));
  records.sort((a, b) => compare(a.key, b.key) || compare(a.id, b.id));

  const bound = fc.oneof(key, fc.constantFrom(...keys));
  const flag = fc.boolean();
  const ranges = fc.record({ lower: bound, upper: bound, lowerOpen: flag, upperOpen: flag });
  const property = fc.asyncProperty(ranges, async (range) => {
    const ids = records
      .filter(({ key }) => compare(key, range.lower) >= Number(range.lowerOpen))
      .filter(({ key }) => compare(range.upper, key) >= Number(range.upperOpen))
      .map(({ id }) => id);
    expect(await store.index("by_key").getAllKeys([], range)).toEqual(ids);
    const page = await store.page({ index: "by_key", range, reverse: true, limit: keys.length });
    expect(page.records.map(({ id }) => id)).toEqual(ids.toReversed());
  });
  await fc.assert(property, { seed: SEED, numRuns: 150 });
});
