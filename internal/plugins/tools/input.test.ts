import { Ajv2020 } from "ajv/dist/2020.js";
import fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_JSON_DEPTH, nestsDeeperThan } from "../../../sdk/json.js";
import { ToolInput } from "./input.js";

const text = { type: "string" };
const shown = (schema) => new ToolInput(schema).schema;
const field = (schema) => shown({ properties: { it: schema } }).properties.it;
const ajv = new Ajv2020({ strict: false, logger: false, validateFormats: false });

test("a plain schema is left as it is", () => {
  const schema = {
    $schema: "https://json-schema.org/draft/2020-12/schema",
    type: "object",
    properties: { type: { ...text, enum: ["a"] }, to: { $ref: "#/$defs/address" } },
    required: ["type"],
    additionalProperties: false,
    $defs: { address: { type: "object", properties: { city: text } } },
  };
  expect(shown(schema)).toEqual(schema);
  expect(shown({})).toEqual({ type: "object", properties: {} });
});

test("alternatives and parts at the root become one object", () => {
  expect(
    shown({
      $ref: "#/definitions/base",
      allOf: [{ properties: { note: text } }],
      oneOf: [
        { properties: { kind: { const: "a" }, a: text }, required: ["kind", "a"] },
        { properties: { kind: { const: "b" } }, required: ["kind"] },
      ],
      additionalProperties: false,
      definitions: { base: { properties: { id: text }, required: ["id"] } },
    }),
  ).toEqual({
    type: "object",
    properties: {
      id: text,
      note: text,
      kind: { anyOf: [{ const: "a" }, { const: "b" }] },
      a: text,
    },
    required: ["id", "kind"],
  });
});

test.each([
  [true, {}],
  [{ type: "array" }, { type: "array", items: {} }],
  [
    { type: "array", items: [text], additionalItems: false },
    { type: "array", prefixItems: [text], items: { not: {} } },
  ],
  [{ ...text, nullable: true }, { type: ["string", "null"] }],
  [{ minimum: 1, exclusiveMinimum: true }, { exclusiveMinimum: 1 }],
  [{ oneOf: [text] }, { anyOf: [text] }],
  [{ type: "file", required: true, pattern: "(?i)a", "x-mcp-header": "It" }, {}],
  [{ $ref: "https://example.com/it.json", description: "It" }, { description: "It" }],
  [{ $ref: "#/properties/it" }, {}],
])("a field of %j is shown as %j", (schema, expected) => {
  expect(field(schema)).toEqual(expected);
});

test("references still work when what they point at has moved", () => {
  const schema = shown({
    properties: { "a/b c": text, same: { $ref: "#/properties/a~1b%20c" }, child: { $ref: "#" } },
  });
  const fits = ajv.compile(schema);
  expect(fits({ same: "x", child: { child: { same: "x" } } })).toBe(true);
  expect(fits({ same: 1 })).toBe(false);
  expect(fits({ child: { child: { same: 1 } } })).toBe(false);
});

test("fields that a vendor would refuse get other names, and get their own back", () => {
  const names = ["filter[name]", "filter_name", "$top", "_instance", "名", "x".repeat(80)];
  const input = new ToolInput({
    properties: Object.fromEntries(names.map((name) => [name, text])),
    required: ["$top"],
  });
  const as = ["filter_name_2", "filter_name", "top", "_instance_2", "field", "x".repeat(58)];
  expect(Object.keys(input.schema.properties)).toEqual(as);
  expect(input.schema.required).toEqual(["top"]);
  const valuesFor = (keys: string[]) => Object.fromEntries(keys.map((key, at) => [key, at]));
  expect(input.restore(valuesFor(as))).toEqual(valuesFor(names));
  expect(() => input.restore({ top: 1, $top: 2 })).toThrow('"top" and "$top" are one');
});

test("a schema that is very deep or wide is cut", () => {
  let schema: object = text;
  for (let depth = 0; depth < 100; depth++) schema = { properties: { a: schema, b: schema } };
  expect(nestsDeeperThan(shown(schema), MAX_JSON_DEPTH)).toBe(false);
  expect(JSON.stringify(shown(schema)).length).toBeLessThan(1_000_000);
});

const KEYWORDS = `type properties required items prefixItems allOf anyOf oneOf not if then enum $ref
  $id additionalProperties patternProperties pattern minimum exclusiveMinimum minLength nullable`;
const { junk } = fc.letrec((tie) => ({
  junk: fc.dictionary(fc.constantFrom(...KEYWORDS.split(/\s+/), "a b"), tie("value"), {
    maxKeys: 5,
  }),
  value: fc.oneof(
    { maxDepth: 4, depthIdentifier: "junk" },
    fc.constantFrom(true, false, null, -1, 1.5, "array", "object", "(", "#", "#/properties"),
    tie("junk"),
    tie("junk"),
    fc.array(tie("value"), { maxLength: 3 }),
  ),
}));

test("whatever is given, the result is a valid schema of a plain object", () => {
  const property = fc.property(junk, junk, (root, inner) => {
    const schema = shown({ ...root, allOf: [{ properties: { inner } }] });
    expect(() => ajv.compile(schema)).not.toThrow();
    for (const keyword of ["allOf", "anyOf", "oneOf", "not", "enum", "$ref"])
      expect(schema).not.toHaveProperty([keyword]);
    for (const name of Object.keys(schema.properties)) expect(name).toMatch(/^[\w.-]{1,64}$/);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});
