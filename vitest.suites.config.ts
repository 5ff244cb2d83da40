// For the suites that need more than Node. Each script chooses its folder with --dir.
import { defineConfig } from "vitest/config";
import { shared } from "./vitest.config.js";

export default defineConfig({
  ...shared,
  test: {
    ...shared.test,
    include: ["**/*.test.ts"],
    // The default reporter does not say why a test was skipped.
    reporters: ["verbose"],
  },
});
