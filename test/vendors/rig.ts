import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { JsonObject } from "gestaltd/sdk";
import { startProvider } from "gestaltd/testing";
import { afterAll, vi } from "vitest";
import { provider } from "../../providers/runtime/computesdk/provider.js";

export function folderForFile(): string {
  const folder = mkdtempSync(join(tmpdir(), "gestalt-"));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function start(folder: string, config: JsonObject) {
  // While a command of just-bash runs, it guards the environment against changes.
  const state = join(folder, "state");
  if (process.env.GESTALT_STATE_DIR !== state) vi.stubEnv("GESTALT_STATE_DIR", state);
  return startProvider(provider, config);
}
