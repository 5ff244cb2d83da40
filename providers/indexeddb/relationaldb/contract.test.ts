import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { indexedDBContract, startProvider } from "gestaltd/testing";
import { afterAll, expect, test } from "vitest";
import { provider } from "./provider.js";

const folder = mkdtempSync(join(tmpdir(), "gestalt-"));
afterAll(() => rmSync(folder, { recursive: true }));

const start = () => startProvider(provider, { dsn: `sqlite://${folder}/gestalt.db` });

for (const { name, run } of indexedDBContract(start)) {
  test(name, () => expect(run()).resolves.toBeUndefined());
}
