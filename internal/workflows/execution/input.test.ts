import { expect, test } from "vitest";
import { checkReferences, fillInput } from "./input.js";

const data = { n: 7, none: null, "a/b~": "odd", list: ["x"], sly: { $workflow: "/runId" } };
const context = { runId: "r1", trigger: { event: { data } } };
const from = (path: string) => ({ $workflow: `/trigger/event/data${path}` });

test.each([
  ["a value keeps its type", { a: from("/n"), b: [from("/none")] }, { a: 7, b: [null] }],
  ["names are unescaped", { a: from("/a~1b~0"), b: from("/list/0") }, { a: "odd", b: "x" }],
  ["what is absent is left out", { a: from("/no/such"), b: [from("/no"), 1] }, { b: [1] }],
  ["nothing is inherited", { a: from("/constructor"), b: from("/list/length") }, {}],
  ["a value is not searched again", { a: from("/sly") }, { a: data.sly }],
  ["text stays text", { a: "$workflow /runId" }, { a: "$workflow /runId" }],
  ["the whole input may be one reference", from(""), data],
])("%s", (_, input, expected) => expect(fillInput(input, context)).toStrictEqual(expected));

test("an input that is no object is refused", () => {
  expect(() => fillInput(from("/n"), context)).toThrow(/data\/n, where this run has no object/);
});

test.each([
  [{ $workflow: "event.data" }, /"input\.a\[0\]\.\$workflow" must be a JSON Pointer/],
  [{ $workflow: "/event/data" }, /must be a JSON Pointer/],
  [{ $workflow: "/trigger/~" }, /must be a JSON Pointer/],
  [{ $workflow: 1 }, /must be a JSON Pointer/],
  [{ $workflow: "/runId", b: 1 }, /must be the only field/],
])("%j is refused", (reference, message) => {
  expect(() => checkReferences({ a: [reference] }, "input")).toThrow(message);
});
