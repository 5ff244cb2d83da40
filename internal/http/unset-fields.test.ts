import { expect, it } from "vitest";
import { newSchedule } from "../../sdk/client/schemas/workflows.js";
import { withoutUnset } from "./unset-fields.js";

it("drops the zero values of optional fields, at any depth", () => {
  const agent = { model: "", timeoutSeconds: 0, toolRefs: [{ plugin: "a", operation: "" }] };
  const body = { provider: "", cron: "x", paused: false, target: { plugin: null, agent } };
  expect(withoutUnset(newSchedule, body)).toStrictEqual({
    cron: "x",
    paused: false,
    target: { agent: { toolRefs: [{ plugin: "a" }] } },
  });
});

it.each([
  ["a user's data", { target: { plugin: { input: { text: "", none: null, list: [""] } } } }],
  ["a required field", { cron: "", target: null }],
  ["an unknown field", { crno: "", constructor: "" }],
  ["a value of the wrong type", { target: [{ plugin: "" }], timezone: 0 }],
])("keeps %s", (_, body) => {
  expect(JSON.stringify(withoutUnset(newSchedule, body))).toBe(JSON.stringify(body));
});
