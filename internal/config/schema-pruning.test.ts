import { Ajv } from "ajv";
import fc from "fast-check";
import { expect, test } from "vitest";
import { pruneSchema } from "./schema-pruning.js";

const KEYS = ["a", "b", "properties", "items"];

const { schema } = fc.letrec((tie) => ({
  schema: fc.oneof(
    { maxDepth: 4 },
    fc.constantFrom(true, false, { type: "string" }, { const: { properties: { a: 1 } } }),
    fc.record(
      {
        properties: fc.dictionary(fc.constantFrom(...KEYS), tie("schema"), { maxKeys: 3 }),
        additionalProperties: tie("schema"),
        required: fc.subarray(KEYS, { maxLength: 1 }),
        items: tie("schema"),
        not: tie("schema"),
        oneOf: fc.array(tie("schema"), { minLength: 1, maxLength: 2 }),
      },
      { requiredKeys: ["properties"] },
    ),
  ),
}));

const documentWith = (keys: string[]) =>
  fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(1, "text"),
      fc.array(tie("value"), { maxLength: 2 }),
      fc.dictionary(fc.constantFrom(...keys), tie("value"), { noNullPrototype: true }),
    ),
  })).value;

test("a pruned schema finds the same errors in a document with only the kept keys", () => {
  const ajv = new Ajv({ allErrors: true, strict: false, validateSchema: false, meta: false });
  const errorsOf = (rules, document) => (ajv.validate(rules, document) ? [] : ajv.errors);
  const cases = fc
    .subarray(KEYS, { minLength: 1 })
    .chain((keys) => fc.tuple(fc.constant(keys), documentWith(keys)));
  fc.assert(
    fc.property(schema, cases, (rules, [keys, document]) => {
      const pruned = pruneSchema(rules, new Set(keys));
      expect(errorsOf(pruned, document)).toEqual(errorsOf(rules, document));
    }),
    { seed: 1, numRuns: 60 },
  );
});

test("a property that the document lacks keeps its name, for suggestions, and nothing else", () => {
  const text = { type: "string" };
  const rules = { items: { properties: { a: text, b: text } } };
  expect(pruneSchema(rules, new Set(["a"]))).toEqual({
    items: { properties: { a: text, b: true } },
  });
});

test("rules that a reference leads to are kept", () => {
  const rules = { properties: { a: { $ref: "#/properties/b" }, b: { type: "string" } } };
  expect(pruneSchema(rules, new Set(["a"]))).toEqual(rules);
});
