import { expect, test } from "vitest";
import { startEngine } from "../../test/support/workflow-engine.js";
import { workflowContract } from "./index.js";

for (const { name, run } of workflowContract((env) => startEngine(env))) {
  test(name, () => expect(run()).resolves.toBeUndefined());
}

test("a provider that runs no target fails the suite", async () => {
  const cases = workflowContract((env) => startEngine(env, { maxUnfinished: 0 }));
  const { run } = cases.find(({ name }) => name.includes("reaches the target"));
  await expect(run()).rejects.toThrow("the run is FAILED");
});
