// For the suites that need more than Node. Each script chooses its folder with --dir.
import { defineConfig } from "vitest/config";
import base from "./vitest.config.js";

export default defineConfig({
  ...base,
  test: {
    ...base.test,
    include: ["**/*.test.ts"],
    // The default reporter does not say why a test was skipped.
    reporters: ["verbose"],
  },
});
