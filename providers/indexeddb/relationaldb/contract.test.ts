import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { indexedDBContract, type SpawnedProvider, spawnProvider } from "gestaltd/testing";
import { afterAll, beforeAll, expect, test } from "vitest";
import { mainOf } from "../../../test/support/storage.js";

let folder: string;
let running: SpawnedProvider;

beforeAll(async () => {
  folder = mkdtempSync(join(tmpdir(), "gestalt-"));
  const command = [process.execPath, mainOf("indexeddb/relationaldb")] as const;
  running = await spawnProvider(command, { dsn: `sqlite://${folder}/gestalt.db` });
});

afterAll(async () => {
  await running.close();
  rmSync(folder, { recursive: true });
});

const shared = async () => ({ socketPath: running.socketPath, close() {} });

for (const { name, run } of indexedDBContract(shared)) {
  test(name, () => expect(run()).resolves.toBeUndefined());
}
