import { expect, onTestFinished, test, vi } from "vitest";
import { allPages } from "../../../sdk/authorization/client.js";
import { Authorization } from "../../../sdk/index.js";
import { authorizationContract, startProvider } from "../../../sdk/testing/index.js";
import { memoryStorage } from "../../../sdk/testing/memory-storage.js";
import {
  modelText,
  question,
  relationship,
  spawnEngine,
} from "../../../test/support/authorization.js";
import { scratchPath, spawnSqlite, withoutExtensions } from "../../../test/support/storage.js";
import { provider } from "./provider.js";

const modelWith = (relation: string) =>
  modelText({ doc: { viewer: "[user]", [relation]: "viewer" } });

/** What one daemon runs: a storage provider on the shared file, and the engine on that. */
async function replica(file: string) {
  const storage = await spawnSqlite(file);
  const engine = await spawnEngine(storage);
  onTestFinished(engine.kill);
  return { storage, engine, authorization: engine.authorization };
}

async function startHere(storage: { socketPath: string }) {
  vi.stubEnv("GESTALT_INDEXEDDB_SOCKET", storage.socketPath);
  onTestFinished(() => void vi.unstubAllEnvs());
  const running = await startProvider(provider);
  onTestFinished(running.close);
  return running;
}

test("replicas agree on models and relationships, and kill -9 loses neither", async () => {
  const file = scratchPath();
  const replicas = await Promise.all([replica(file), replica(file)]);
  const [a, b] = replicas.map(({ authorization }) => authorization);
  const race = <T>(work: (authorization: Authorization, at: number) => Promise<T>) =>
    Promise.all([a, b, a, b, a, b].map(work));
  const versions = async () =>
    (await allPages((after) => b.listModels({ limit: 4, after }))).map(({ version }) => version);

  const refs = await race((one) => one.writeModel(modelWith("reader")));
  expect(refs).toEqual(Array(6).fill({ ...refs[0], version: "1" }));
  await race((one, at) => one.writeModel(modelWith(`other${at}`)));
  expect(await a.writeModel(modelWith("reader"))).toEqual(refs[0]);
  expect(await versions()).toEqual([..."7654321"]);

  await race(async (one, at) => {
    const other = one === a ? b : a;
    const grant = [relationship(`user:ada viewer doc:${at}`)];
    for (const allowed of [true, false, true]) {
      const revision = await other.revision();
      await one.writeRelationships(allowed ? { writes: grant } : { deletes: grant });
      expect(await other.check(question(`user:ada reader doc:${at}`))).toBe(allowed);
      expect(await other.revision()).not.toBe(revision);
    }
  });

  const revision = await a.revision();
  await Promise.all(replicas.flatMap(({ storage, engine }) => [engine.kill(), storage.kill()]));
  const { authorization } = await replica(file);
  await authorization.writeModel(modelWith("reader"));
  expect(await authorization.revision()).toBe(revision);
  expect(await authorization.check(question("user:ada reader doc:5"))).toBe(true);
});

test("without a model, or without its database, a check is an error", async () => {
  const storage = await spawnSqlite();
  const authorization = new Authorization((await startHere(storage)).channel);
  const check = () => authorization.check(question("user:ada viewer doc:1"));
  expect(await authorization.activeModel()).toBeUndefined();
  await expect(check()).rejects.toThrow("there is no authorization model yet");
  await authorization.writeModel(modelWith("reader"));
  await authorization.writeRelationships({ writes: [relationship("user:ada viewer doc:1")] });
  expect(await check()).toBe(true);
  await storage.kill();
  await expect(check()).rejects.toMatchObject({ code: "unavailable" });
});

test("data of a later format is refused", async () => {
  const storage = await spawnSqlite();
  await storage.db.objectStore("format").put({ id: "format", version: 2 });
  await expect(startHere(storage)).rejects.toThrow("the stored data has format 2");
});

test("a database that the daemon does not offer is named", async () => {
  await expect(startProvider(provider, { indexeddb: "mian" })).rejects.toThrow(
    'there is no database "mian"',
  );
});

test("it passes the contract on a database without IndexedDBExtensions", async () => {
  const storage = await startProvider(withoutExtensions(memoryStorage));
  onTestFinished(storage.close);
  const { socketPath } = await startHere(storage);
  for (const { run } of authorizationContract(async () => ({ socketPath, close() {} }), {
    extensions: true,
  }))
    await expect(run()).resolves.toBeUndefined();
});
