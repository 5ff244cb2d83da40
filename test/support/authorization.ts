import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll } from "vitest";
import { Authorization, type Relationship } from "../../sdk/authorization/index.js";
import { IndexedDB } from "../../sdk/indexeddb/index.js";
import { type SpawnedProvider, spawnProvider } from "../../sdk/testing/index.js";
import { mainOf } from "./storage.js";

/** The authorization provider in a process of its own, on the database that a socket serves. */
export async function spawnEngine({ socketPath }: { socketPath: string }) {
  const running = await spawnProvider(
    [process.execPath, mainOf("authorization/indexeddb")],
    { indexeddb: "main" },
    { env: { GESTALT_INDEXEDDB_SOCKET_MAIN: socketPath } },
  );
  return { ...running, authorization: new Authorization(running.channel) };
}

/** From `"user:ada viewer doc:1"`. */
export function relationship(text: string): Relationship {
  const [subject, relation, resource] = text.split(" ");
  return { subject, relation, resource };
}

/** From `"user:ada viewer doc:1"`. */
export function question(text: string) {
  const [subject, action, resource] = text.split(" ");
  return { subject, action, resource };
}

/** A model's text, with the type `user`, from the rules of each other type's relations. */
export function modelText(types: Record<string, Record<string, string>>): string {
  const blocks = Object.entries(types).flatMap(([type, relations]) => [
    `type ${type}`,
    "  relations",
    ...Object.entries(relations).map(([name, rule]) => `    define ${name}: ${rule}`),
  ]);
  return ["model", "  schema 1.1", "type user", ...blocks, ""].join("\n");
}

/** One provider over one SQLite file, for all tests of a file or suite. */
export function shareEngine() {
  let folder: string;
  let storage: SpawnedProvider;
  let engine: Awaited<ReturnType<typeof spawnEngine>>;
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "gestalt-test-"));
    const dsn = `sqlite://${join(folder, "gestalt.db")}`;
    storage = await spawnProvider([process.execPath, mainOf("indexeddb/relationaldb")], { dsn });
    engine = await spawnEngine(storage);
  });
  afterAll(async () => {
    await engine?.close();
    await storage?.close();
    rmSync(folder, { recursive: true, force: true });
  });
  return {
    get authorization() {
      return engine.authorization;
    },
    get socketPath() {
      return engine.socketPath;
    },
    /** Removes every relationship. */
    clear: () => new IndexedDB(storage.channel).objectStore("relationships").clear(),
  };
}
