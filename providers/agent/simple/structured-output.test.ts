import type { JsonObject } from "gestaltd/sdk";
import { expect, test } from "vitest";
import { outputReader } from "./structured-output.js";

const schema = {
  type: "object",
  properties: { count: { type: "integer" }, mail: { type: "string", format: "email" } },
  required: ["count"],
  additionalProperties: false,
};

test.each(['{"count":1}', 'Here it is:\n```json\n{"count":1}\n```'])("reads %j", async (reply) => {
  expect((await outputReader(schema))(reply)).toEqual({ value: { count: 1 } });
});

test.each([
  ["one", "not valid JSON"],
  ["[1]", "not a JSON object"],
  ['{"count":"1"}', "/count must be integer"],
  ['{"count":1,"mail":"x"}', '/mail must match format "email"'],
  ['{"count":1,"extra":2}', '("extra")'],
  [`${'{"a":'.repeat(65)}1${"}".repeat(65)}`, "nested deeper than 64"],
])("says what is wrong with %s", async (reply, problem) => {
  expect((await outputReader(schema))(reply).problem).toContain(problem);
});

test.each<JsonObject>([
  { properties: { a: { prefixItems: [{ type: "string" }] } } },
  {
    $schema: "http://json-schema.org/draft-07/schema#",
    properties: { a: { items: [{ type: "string" }] } },
  },
  { $async: true, properties: { a: { items: { type: "string" } } } },
])("applies %j", async (dialect) => {
  expect((await outputReader(dialect))('{"a":[1]}').problem).toContain("/a/0 must be string");
});

test.each<[JsonObject, string]>([
  [{ type: "nonsense" }, "schema is invalid"],
  [{ $ref: "#/$defs/missing" }, "can't resolve reference"],
  [{ pattern: "(" }, "Invalid regular expression"],
])("refuses the schema %j", async (broken, reason) => {
  await expect(outputReader(broken)).rejects.toThrow(reason);
});

test("stops a pattern that backtracks without end", async () => {
  const read = await outputReader({ properties: { a: { type: "string", pattern: "^(a+)+$" } } });
  expect(() => read(JSON.stringify({ a: `${"a".repeat(64)}!` }))).toThrow("took over 500 ms");
});
