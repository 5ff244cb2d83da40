import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (path: string) => fileURLToPath(new URL(path, import.meta.url));

export default defineConfig({
  resolve: {
    alias: {
      "gestaltd/sdk": source("sdk/index.ts"),
      "gestaltd/client": source("sdk/client/index.ts"),
      "gestaltd/testing": source("sdk/testing/index.ts"),
    },
  },
  test: {
    include: ["{cmd,internal,sdk,providers,examples}/**/*.test.ts", "test/e2e/**/*.test.ts"],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 25 } },
    // Most tests wait on other processes, so one worker a core leaves the machine idle.
    maxWorkers: "150%",
  },
});
