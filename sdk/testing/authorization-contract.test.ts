import { expect, onTestFinished, test } from "vitest";
import plain from "../../templates/authorization/provider.js";
import { question, relationship } from "../../test/support/authorization.js";
import {
  Authorization,
  defineAuthorizationProvider,
  IndexedDB,
  openAuthorizationEngine,
} from "../index.js";
import { authorizationContract, startProvider } from "./index.js";
import { memoryStorage } from "./memory-storage.js";

test.each([
  ["is sound", {}, []],
  [
    "ignores deletes",
    { writeRelationships: (changes) => ({ ...changes, deletes: [] }) },
    [/a delete shows/, /revision changes/],
  ],
  [
    "ignores the size of a page",
    { searchSubjects: (search) => ({ ...search, limit: 100 }) },
    [/in pages/, /usersets/],
  ],
  [
    "ignores a filter's relation",
    { readRelationships: (filter) => ({ ...filter, relation: undefined }) },
    [/any of their parts/],
  ],
  [
    "ignores a check's model",
    { checkMany: (checks) => checks.map((one) => ({ ...one, modelId: undefined })) },
    [/name its model/],
  ],
])("the cases that fail for a provider that %s", async (_how, distortions, failing) => {
  const storage = await startProvider(memoryStorage);
  onTestFinished(storage.close);
  const engine = await openAuthorizationEngine(new IndexedDB(storage.channel));
  for (const [method, distort] of Object.entries(distortions)) {
    const sound = engine[method].bind(engine);
    engine[method] = (request, call) => sound(distort(request), call);
  }
  const start = () => startProvider(defineAuthorizationProvider({ configure: () => engine }));
  const failed: string[] = [];
  for (const { name, run } of authorizationContract(start, { extensions: true })) {
    await run().catch(() => failed.push(name));
  }
  expect(failed).toEqual(failing.map((pattern) => expect.stringMatching(pattern)));
});

test("a provider without the extensions says so, and refuses what needs them", async () => {
  const { channel, close } = await startProvider(plain);
  onTestFinished(close);
  const authorization = new Authorization(channel);
  const check = question("user:ada read doc:1");
  expect(await authorization.hasExtensions()).toBe(false);
  for (const refused of [
    () => authorization.writeModel("model"),
    () => authorization.explain(check),
    () => authorization.check({ ...check, assumed: [relationship("user:ada blocked doc:1")] }),
    () => authorization.writeRelationships({ writes: [relationship("user:* viewer doc:1")] }),
    () => authorization.check(question("group:g#member read doc:1")),
  ]) {
    await expect(refused()).rejects.toMatchObject({ code: "unimplemented" });
  }
});
