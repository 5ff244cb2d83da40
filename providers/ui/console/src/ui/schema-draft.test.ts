import { expect, test } from "vitest";
import { indented, parseExactly } from "./json-text.js";
import { blankOf, exactDraftOf, fieldOf, readDraft } from "./schema-draft.js";

const text = { type: "string" };
const field = fieldOf({
  type: "object",
  required: ["title", "size"],
  properties: {
    title: text,
    size: { type: "integer", default: 3 },
    done: { type: ["boolean", "null"], default: true },
    level: { enum: [1, "1", null] },
    tags: { type: "array", items: text },
    owner: { type: "object", required: ["id"], properties: { id: text, toString: text } },
    tree: { $ref: "#" },
  },
});

test("a blank form holds only the defaults that must be sent, and names what is missing", () => {
  expect(readDraft(field, blankOf(field))).toEqual({
    value: { size: 3 },
    faults: [{ at: ".0", message: "This is required.", isMissing: true }],
  });
});

test("a value comes back from the form unchanged", () => {
  const value = {
    ...{ title: " a\nb ", size: 0, done: false, level: "1" },
    ...{ tags: ["x", "y"], owner: { id: "7" }, tree: { deep: [null] } },
  };
  expect(readDraft(field, exactDraftOf(field, value) ?? "")).toEqual({ value, faults: [] });
});

test.each([
  { other: 1 },
  { title: 5 },
  { title: "" },
  { size: "5" },
  { level: 2 },
  { tags: [] },
  { tags: [1] },
  { done: null },
  { owner: { id: "7", more: 1 } },
])("%j stays JSON, since the form would change it", (value) => {
  expect(exactDraftOf(field, value)).toBeUndefined();
});

test.each([
  ["9007199254740993", /too large/],
  ["1e999", /too large/],
  ["1.5", /whole number/],
  ["0x10", /a number/],
])("%s is refused as an integer", (typed, message) => {
  expect(readDraft(field, ["t", typed]).faults[0]?.message).toMatch(message);
});

test.each([true, null, {}, { type: ["string", "number"] }, { type: "array" }, { anyOf: [text] }])(
  "the schema %j is asked for as JSON",
  (schema) => expect(fieldOf(schema).kind).toBe("json"),
);

test("JSON is never rounded, whether it is read or shown", () => {
  expect(() => parseExactly('{"a": [-9007199254740993]}')).toThrow(/too large/);
  expect(parseExactly('["9007199254740993", -0.5, 1e3]')).toEqual(["9007199254740993", -0.5, 1000]);
  expect(indented('{"id":9007199254740993}')).toBe('{\n  "id": 9007199254740993\n}');
  const value = { a: [], b: {}, c: ['{"x",\\', { d: [1, null] }] };
  expect(indented(JSON.stringify(value, null, 1))).toBe(JSON.stringify(value, null, 2));
  expect(indented("not, json")).toBe("not, json");
});
