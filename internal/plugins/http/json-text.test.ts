import fc from "fast-check";
import { expect, test } from "vitest";
import { jsonItemsOf, jsonTextAt } from "./json-text.js";

test("any value is cut out as it was written, however it is spaced", () => {
  const value = fc.jsonValue({ maxDepth: 3 });
  const property = fc.property(value, fc.array(value), fc.nat(2), (noise, list, indent) => {
    const json = JSON.stringify({ a: noise, b: { '"b":': noise, list }, c: noise }, null, indent);
    const items = jsonItemsOf(jsonTextAt(json, "b.list") ?? "");
    expect(items.map((item) => JSON.stringify(JSON.parse(item)))).toEqual(
      list.map((item) => JSON.stringify(item)),
    );
  });
  fc.assert(property, { seed: 6, numRuns: 300 });
});

test.each([
  ["a.0.id", "9007199254740993"],
  ["a.-1.id", "1.10"],
  ["@odata.next", '"x"'],
  ["é", "2"],
  ["a.2", undefined],
  ["a.length", undefined],
  ["@odata.next.0", undefined],
  ["constructor", undefined],
])("%s is %s", (path, expected) => {
  const json = ' {"a":[{"id":9007199254740993},{"id":1.10}],"@odata.next":"x","é":1,"\\u00e9":2}\n';
  expect(jsonTextAt(json, path)).toBe(expected);
});
