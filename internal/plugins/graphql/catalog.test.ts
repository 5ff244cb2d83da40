import fc from "fast-check";
import { buildSchema, introspectionFromSchema, parse, validate, visit } from "graphql";
import { expect, test } from "vitest";
import { operationsOf } from "./catalog.js";

function operationsFor(definition: string) {
  const schema = buildSchema(definition);
  const { __schema } = introspectionFromSchema(schema);
  return { schema, operations: operationsOf(__schema, { operationSelections: {} }, () => {}) };
}

function fieldsIn(query: string): number {
  const names: string[] = [];
  visit(parse(query), { Field: ({ name }) => void names.push(name.value) });
  return names.filter((name) => name !== "__typename").length;
}

const times = (count: number, line: (at: number) => string) =>
  Array.from({ length: count }, (_, at) => line(at)).join("\n");

test("the default selection is valid and bounded, whatever the schema", () => {
  const COMPOSITES = ["A", "B", "C", "D", "Either", "Named"];
  const field = fc.record({
    args: fc.constantFrom("", "", "", "(first: Int)", "(x: Int!)", "(x: Int! = 1)"),
    type: fc.constantFrom("String", "Int", "Query", ...COMPOSITES),
    wrap: fc.constantFrom("T", "T!", "[T]", "[T!]!"),
    mark: fc.constantFrom("", "", "", "@deprecated"),
  });
  const names = fc.constantFrom("id", "name", "nodes", "edges", "pageInfo", "a", "b", "c", "d");
  const objects = fc.array(fc.dictionary(names, field, { minKeys: 1 }), {
    minLength: 4,
    maxLength: 4,
  });
  const property = fc.property(objects, (types) => {
    const definitions = types.map((fields, at) => {
      const lines = Object.entries(fields).map(
        ([name, { args, type, wrap, mark }]) =>
          `${name}${args}: ${wrap.replace("T", type)} ${mark}`,
      );
      const [head, own] = at % 2 ? ["implements Named", "label: String"] : ["", ""];
      return `type ${COMPOSITES[at]} ${head} { ${lines.join(" ")} ${own} }`;
    });
    const { schema, operations } = operationsFor(`
      ${definitions.join("\n")}
      union Either = A | B | C
      interface Named { label: String }
      type Query { ${COMPOSITES.map((type) => `get${type}: ${type}`).join(" ")} }`);
    for (const query of operations.map((operation) => operation.queryFor({}))) {
      expect(validate(schema, parse(query)).map(String), query).toEqual([]);
      expect(fieldsIn(query)).toBeLessThanOrEqual(151);
    }
  });
  fc.assert(property, { seed: 6, numRuns: 30 });
});

test("a wide result keeps its labels and its page info, and a wide input is cut short", () => {
  const { operations } = operationsFor(`
    ${times(50, (at) => `input F${at} { ${times(20, (n) => `f${n}: F${(at + n) % 50}`)} }`)}
    type Item { ${times(300, (at) => `a${at}: Int b${at}: Page`)} id: ID }
    type Info { endCursor: String }
    type Page { nodes: [Item] pageInfo: Info }
    type Query { items(where: F0): Page }`);
  const [{ entry, queryFor }] = operations;
  expect(queryFor({})).toContain("pageInfo { endCursor } nodes { id a0 ");
  expect(fieldsIn(queryFor({}))).toBe(151);
  const { $defs } = entry.inputSchema;
  expect(Object.keys($defs)).toEqual(["F0", "F1", "F2", "F3", "F4", "F5", "F6"]);
  expect($defs.F0.properties.f7).toEqual({
    type: ["object", "null"],
    description: "(GraphQL type F7)",
  });
});
