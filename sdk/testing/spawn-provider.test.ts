import { expect, test } from "vitest";
import { spawnProvider } from "./spawn-provider.js";

test("a program that does not exist is reported", async () => {
  await expect(spawnProvider(["./no-such-provider"])).rejects.toThrow(/cannot run: .*ENOENT/);
});

test("a program that ends before it serves is reported", async () => {
  const command = [process.execPath, "-e", "process.exit(3)"] as const;
  await expect(spawnProvider(command)).rejects.toThrow("ended with status 3");
});
