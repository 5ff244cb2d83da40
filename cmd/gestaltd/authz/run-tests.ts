import type { Field } from "../../../internal/config/field.js";
import { ConfigError } from "../../../internal/config/problems.js";
import {
  Authorization,
  defineAuthorizationProvider,
  openAuthorizationEngine,
  type Relationship,
} from "../../../sdk/authorization/index.js";
import { MAX_CHANGES } from "../../../sdk/authorization/limits.js";
import { hasCode, messageOf } from "../../../sdk/errors.js";
import { IndexedDB } from "../../../sdk/indexeddb/index.js";
import { memoryStorage } from "../../../sdk/testing/memory-storage.js";
import { startProvider } from "../../../sdk/testing/start-provider.js";
import { readStoreFile, type StoreFile, type StoreTest, type TupleList } from "./store-file.js";

/** Runs a store file's tests on the engine, over a database in memory. */
export async function runTests(path: string): Promise<void> {
  const store = readStoreFile(path);
  const storage = await startProvider(memoryStorage);
  try {
    const configure = () => openAuthorizationEngine(new IndexedDB(storage.channel));
    const engine = await startProvider(defineAuthorizationProvider({ configure }));
    const passed = await runStore(new Authorization(engine.channel), store).finally(engine.close);
    if (!passed) process.exitCode = 1;
  } finally {
    await storage.close();
  }
}

async function runStore(authorization: Authorization, store: StoreFile): Promise<boolean> {
  await authorization.writeModel(store.model.text).catch(blame(store.model.field));
  await write(authorization, store.tuples);
  const shared = new Set(store.tuples.flatMap(({ relationships }) => relationships.map(keyOf)));
  let failed = 0;
  for (const test of store.tests) {
    await write(authorization, test.tuples);
    failed += await runTest(authorization, test);
    const own = test.tuples.flatMap(({ relationships }) => relationships);
    for (const deletes of portionsOf(own.filter((one) => !shared.has(keyOf(one))))) {
      await authorization.writeRelationships({ deletes });
    }
  }
  const total = store.tests.reduce((sum, { assertions }) => sum + assertions.length, 0);
  console.log(`\n${total - failed} of ${total} assertions passed`);
  return failed === 0;
}

/** Resolves to the number of assertions that failed. */
async function runTest(authorization: Authorization, { name, assertions }: StoreTest) {
  const failures: string[] = [];
  for (const { field, question, verify } of assertions) {
    const fault = await verify(authorization).catch(messageOf);
    if (fault) failures.push(`     ${field.at.file}:${field.at.line} ${question}: ${fault}`);
  }
  console.log([`${failures.length > 0 ? "FAIL" : "ok  "} ${name}`, ...failures].join("\n"));
  return failures.length;
}

async function write(authorization: Authorization, lists: readonly TupleList[]): Promise<void> {
  for (const { field, relationships } of lists) {
    for (const writes of portionsOf(relationships)) {
      await authorization.writeRelationships({ writes }).catch(blame(field));
    }
  }
}

function* portionsOf(relationships: readonly Relationship[]): Generator<Relationship[]> {
  for (let at = 0; at < relationships.length; at += MAX_CHANGES) {
    yield relationships.slice(at, at + MAX_CHANGES);
  }
}

const keyOf = ({ subject, relation, resource }: Relationship) =>
  `${resource}#${relation}@${subject}`;

/** Reports the engine's refusal at the place in the file that caused it. */
const blame =
  ({ at }: Field) =>
  (error: unknown): never => {
    if (!hasCode(error, "invalid_argument")) throw error;
    throw new ConfigError([{ at, message: messageOf(error) }]);
  };
