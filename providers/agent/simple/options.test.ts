import type { JsonObject } from "gestaltd/sdk";
import { expect, test } from "vitest";
import { modelOptions } from "./options.js";

const endpoint = { prefix: "claude", api: "anthropic" } as const;

test("a caller's options go over the operator's", () => {
  const options = modelOptions(
    { temperature: 1, topP: 0.5, claude: { effort: "low", speed: "fast" } },
    { temperature: 0, claude: { effort: "high" }, other: { effort: "max" } },
    endpoint,
  );
  expect(options).toMatchObject({
    temperature: 0,
    topP: 0.5,
    providerOptions: { anthropic: { effort: "high", speed: "fast" } },
  });
});

test("a caller cannot name a server, a key, a header or another model", () => {
  const names = ["baseUrl", "apiKey", "headers", "model", "mcpServers", "previousResponseId"];
  const options = Object.fromEntries(names.map((name) => [name, "x"]));
  expect(modelOptions({}, { ...options, claude: options, anthropic: options }, endpoint)).toEqual(
    modelOptions({}, {}, endpoint),
  );
});

test.each<[JsonObject, string]>([
  [{ temperature: "hot" }, "providerOptions.temperature must be a number"],
  [{ stopSequences: [1] }, "providerOptions.stopSequences must be a list of strings"],
  [{ claude: 1 }, "providerOptions.claude must be an object"],
])("refuses %j", (callers, message) => {
  expect(() => modelOptions({}, callers, endpoint)).toThrow(message);
});
