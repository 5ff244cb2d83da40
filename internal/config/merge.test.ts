import fc from "fast-check";
import { expect, test } from "vitest";
import { isJsonObject, type JsonObject, type JsonValue } from "../../sdk/json.js";
import { parseDocument } from "./document.js";
import { merge } from "./merge.js";
import { toJson, walk } from "./tree.js";

function layered(...texts: string[]) {
  const trees = texts.map((text, index) => {
    const tree = parseDocument(String(index), { text }, () => {});
    if (!tree) throw new Error(`cannot parse ${text}`);
    return tree;
  });
  return trees.reduce(merge);
}

test.each([
  ["maps merge", "a: {b: 1, c: 2}", "a: {c: 3}", { a: { b: 1, c: 3 } }],
  ["lists replace", "a: [1, 2]", "a: [3]", { a: [3] }],
  ["null deletes", "a: {b: 1, c: 2}", "a: {b: null, c: ~}", { a: {} }],
  ["a blank section keeps", "a: {b: 1}", "a:\n  # b: 2", { a: { b: 1 } }],
  ["an empty file keeps", "a: 1", "# nothing", { a: 1 }],
  ["a map replaces a scalar", "a: 1", "a: {b: 1}", { a: { b: 1 } }],
  ["empty text is a value", "a: x", 'a: ""', { a: "" }],
])("%s", (_name, base, overlay, merged) => expect(toJson(layered(base, overlay))).toEqual(merged));

const { map } = fc.letrec<{ map: JsonObject; value: JsonValue }>((tie) => ({
  map: fc.dictionary(fc.constantFrom("a", "b", "c"), tie("value"), { noNullPrototype: true }),
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(null, true, 1, "x", ""),
    fc.array(fc.nat(9), { maxLength: 2 }),
    tie("map"),
  ),
}));
const layers = fc.array(map, { minLength: 1, maxLength: 4 });

/** JSON Merge Patch, RFC 7386. */
function patch(target: JsonValue | undefined, change: JsonValue): JsonValue {
  if (!isJsonObject(change)) return change;
  const result = isJsonObject(target) ? { ...target } : {};
  for (const [key, value] of Object.entries(change)) {
    if (value === null) delete result[key];
    else result[key] = patch(result[key], value);
  }
  return result;
}

test("layers merge as JSON Merge Patch does", () => {
  fc.assert(
    fc.property(layers, (values) => {
      const merged = layered(...values.map((value) => JSON.stringify(value)));
      expect(toJson(merged)).toEqual(values.reduce<JsonValue>(patch, {}));
    }),
    { seed: 1, numRuns: 300 },
  );
});

test("each scalar remembers the last file that set it", () => {
  fc.assert(
    fc.property(layers, (values) => {
      walk(layered(...values.map((value) => JSON.stringify(value))), (node, path) => {
        if (node.type !== "scalar") return;
        const last = values.findLastIndex(
          (value) => path.reduce((at, step) => Object(at)[step], value) !== undefined,
        );
        expect(node.at.file).toBe(String(last));
      });
    }),
    { seed: 2, numRuns: 300 },
  );
});
