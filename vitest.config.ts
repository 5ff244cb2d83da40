import { fileURLToPath } from "node:url";
import { defineConfig, type ViteUserConfig } from "vitest/config";

const source = (path: string) => fileURLToPath(new URL(path, import.meta.url));

/** What every suite has in common. */
export const shared = {
  resolve: {
    alias: {
      "gestaltd/sdk": source("sdk/index.ts"),
      "gestaltd/client": source("sdk/client/index.ts"),
      "gestaltd/testing": source("sdk/testing/index.ts"),
    },
  },
  test: {
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 25 } },
    // Most tests wait on other processes, so one worker a core leaves the machine idle.
    maxWorkers: "150%",
  },
} satisfies ViteUserConfig;

const ALL = ["{cmd,internal,sdk,providers,examples}/**/*.test.ts", "test/e2e/**/*.test.ts"];
/** These mock a module, patch Node's own, or import another test file, so they share no process. */
const ISOLATED = [
  "internal/tasks/git/checkouts.test.ts",
  "internal/telemetry/otlp/queue.test.ts",
  "internal/telemetry/telemetry.test.ts",
  "sdk/provider/proxy-variables.test.ts",
  "test/e2e/hosted.test.ts",
];

export default defineConfig({
  test: {
    projects: [
      // A new process for each file would spend more time on imports than most files do on tests.
      {
        ...shared,
        test: { ...shared.test, name: "all", include: ALL, exclude: ISOLATED, isolate: false },
      },
      { ...shared, test: { ...shared.test, name: "isolated", include: ISOLATED } },
    ],
  },
});
