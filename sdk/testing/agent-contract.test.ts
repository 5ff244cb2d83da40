import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { mainOf } from "../../test/support/storage.js";
import { agentContract, spawnProvider } from "./index.js";

const pathOf = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const fixture = (name: string) => [
  pathOf("dist/sdk/provider/run-source.js"),
  pathOf(`test/fixtures/${name}.ts`),
];

const suite = (args, prompts) =>
  agentContract((env) => spawnProvider([process.execPath, ...args], {}, { env }), prompts);

describe.each([
  {
    provider: "agent/simple",
    args: [mainOf("agent/simple")],
    prompts: { reply: "scenario:text", ask: "scenario:clarify", callTool: "call contract.record" },
  },
  {
    provider: "a provider of one function",
    args: fixture("one-function-agent"),
    prompts: { reply: "world", ask: "ask", callTool: "call" },
  },
  {
    provider: "a provider with only the base contract",
    args: fixture("bare-agent"),
    prompts: { reply: "Hi", callTool: "call" },
  },
])("$provider", ({ args, prompts }) => {
  for (const { name, run } of suite(args, prompts))
    test(name, () => expect(run()).resolves.toBeUndefined());
});

test("a provider that skips an event's number fails the suite", async () => {
  const cases = suite(fixture("bare-agent"), { reply: "skip" });
  const { run } = cases.find(({ name }) => name.includes("events in order"));
  await expect(run()).rejects.toThrow("seq must count from 1 without gaps");
});
