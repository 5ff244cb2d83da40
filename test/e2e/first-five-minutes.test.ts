import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startDaemon } from "../support/daemon.js";
import { firstFiveMinutes } from "../support/first-five-minutes.js";

test("a new user starts the daemon, runs a turn that calls a plugin, and finds it all after a restart", async () => {
  const daemon = await startDaemon();
  const config = join(daemon.home, ".gestaltd/config.yaml");
  const written = readFileSync(config, "utf8");
  expect(statSync(config).mode & 0o777).toBe(0o600);
  expect(written).toMatch(/encryptionKey: "[0-9a-f]{64}"/);
  expect(daemon.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  expect(daemon.stderr).toContain(`Wrote a new config to ${config}`);

  await firstFiveMinutes(daemon);

  expect(readFileSync(config, "utf8")).toBe(written);
});
