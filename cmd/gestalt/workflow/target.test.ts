import { expect, it } from "vitest";
import { UsageError } from "../usage-error.js";
import { targetOf } from "./target.js";

const plugin = { name: "notes", operation: "add", instance: "eu", input: { a: 1, b: 2 } };
const agent = { prompt: "hi", model: "m", toolRefs: [{ plugin: "notes" }], metadata: { a: 1 } };

it.each([
  [{}, { plugin }, { plugin }],
  [{ input: { b: 3 } }, { plugin }, { plugin: { ...plugin, input: { a: 1, b: 3 } } }],
  [{ input: { b: 3 }, clearInput: true }, { plugin }, { plugin: { ...plugin, input: { b: 3 } } }],
  [{ instance: "" }, { plugin }, { plugin: { ...plugin, instance: undefined } }],
  [{ prompt: "go" }, { plugin }, { agent: { prompt: "go" } }],
  [{ model: "" }, { agent }, { agent: { ...agent, model: undefined } }],
  [{ clearTools: true }, { agent }, { agent: { ...agent, toolRefs: undefined } }],
  [
    { tool: ["a:b"] },
    { agent },
    { agent: { ...agent, toolRefs: [{ plugin: "a", operation: "b" }] } },
  ],
])("%j changes no more than it names", (flags, earlier, expected) => {
  expect(targetOf(flags, earlier)).toEqual(expected);
});

it.each([
  [{}, undefined, "say what to run"],
  [{ plugin: "notes" }, undefined, "needs --plugin and --operation"],
  [{ input: {} }, { agent }, "needs --plugin and --operation"],
  [{ model: "m" }, { plugin }, "needs --prompt"],
  [{ plugin: "a", tool: ["b"] }, undefined, "--plugin is for an operation and --tool for an agent"],
])("%j is a usage error", (flags, earlier, message) => {
  expect(() => targetOf(flags, earlier)).toThrow(message);
  expect(() => targetOf(flags, earlier)).toThrow(UsageError);
});
