import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startProvider } from "gestaltd/testing";
import { afterAll, vi } from "vitest";
import { provider } from "../../providers/runtime/computesdk/provider.js";

export function folderForFile(): string {
  const folder = mkdtempSync(join(tmpdir(), "gestalt-"));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function start(folder: string, config: Record<string, unknown>) {
  vi.stubEnv("GESTALT_STATE_DIR", join(folder, "state"));
  return startProvider(provider, config);
}
