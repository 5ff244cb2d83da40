import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PACKAGE_ROOT } from "../../internal/config/package-root.js";
import { scratchFolder } from "../support/scratch-folder.js";

const REASON = "needs Old 1.26 or later and Absent 1.0 or later; see .ci/install-services";

test.each([
  { outcome: "skipped", env: {}, status: 0, summary: "1 passed | 1 skipped (2)" },
  { outcome: "failed in CI", env: { CI: "1" }, status: 1, summary: "1 failed | 1 passed (2)" },
])("a suite whose needs are not met is $outcome, naming them", ({ env, status, summary }) => {
  const config = { test: { include: ["test/fixtures/suites-with-needs.ts"] } };
  const home = scratchFolder({ "config.mjs": `export default ${JSON.stringify(config)};` });
  const vitest = join(PACKAGE_ROOT, "node_modules/vitest/vitest.mjs");
  const run = spawnSync(
    process.execPath,
    [vitest, "run", "--reporter=verbose", "--config", join(home, "config.mjs")],
    {
      cwd: PACKAGE_ROOT,
      env: { HOME: home, NO_COLOR: "1", ...env },
      encoding: "utf8",
      timeout: 50_000,
    },
  );
  expect(run.stdout).toContain(REASON);
  expect(run.stdout).toContain(summary);
  expect(run.status).toBe(status);
});
