import { expect, onTestFinished, test } from "vitest";
import { modelText, question, relationship } from "../../../test/support/authorization.js";
import { IndexedDB } from "../../indexeddb/index.js";
import { startProvider } from "../../testing/index.js";
import { memoryStorage } from "../../testing/memory-storage.js";
import { openEngine } from "./engine.js";

const call = { signal: new AbortController().signal };
const MODEL = modelText({
  group: { member: "[user]" },
  doc: { viewer: "[user, group#member]" },
});

/** Two engines on one database. `interfere` runs after each call that `engine` makes to it. */
async function setUp(...stored: string[]) {
  const { channel, close } = await startProvider(memoryStorage);
  onTestFinished(close);
  const other = await openEngine(new IndexedDB(channel));
  const change = (writes: string[], deletes: string[] = []) =>
    other.writeRelationships(
      { writes: writes.map(relationship), deletes: deletes.map(relationship) },
      call,
    );
  await other.extensions.writeModelText(MODEL, call);
  await change(stored);

  const hooks = { interfere: async (_method: string): Promise<unknown> => undefined };
  const engine = await openEngine(
    new IndexedDB({
      async unary(method, request, options) {
        const reply = await channel.unary(method, request, options);
        await hooks.interfere(method.descriptor.name);
        return reply;
      },
      stream: (...args) => channel.stream(...args),
      close() {},
    }),
  );
  const onceAfter = (name: string, work: () => unknown) => {
    let done: Promise<unknown> | undefined;
    hooks.interfere = async (method) => {
      if (method === name) done ??= Promise.resolve(work());
      await done;
    };
  };
  return { engine, other, change, hooks, onceAfter };
}

test("a check does not join a grant from before a write to a member from after it", async () => {
  const { engine, change, onceAfter } = await setUp("group:g#member viewer doc:1");
  onceAfter("ReadPage", () => change(["user:ada member group:g"], ["group:g#member viewer doc:1"]));
  expect(await engine.check(question("user:ada viewer doc:1"), call)).toMatchObject({
    allowed: false,
  });
});

test("a subject that one write moves between groups is allowed throughout", async () => {
  const [before, after] = ["g", "h"].map((id) => [
    `group:${id}#member viewer doc:1`,
    `user:ada member group:${id}`,
  ]);
  const { engine, change, onceAfter } = await setUp(...before);
  onceAfter("ReadPage", () => change(after, before));
  expect(await engine.check(question("user:ada viewer doc:1"), call)).toMatchObject({
    allowed: true,
  });
});

test("a search does not join them either", async () => {
  const { engine, change, onceAfter } = await setUp("user:ada member group:g");
  onceAfter("ReadPage", () => change(["group:g#member viewer doc:1"], ["user:ada member group:g"]));
  const search = { subject: "user:ada", action: "viewer", resourceType: "doc", limit: 10 };
  expect(await engine.searchResources(search, call)).toMatchObject({ items: [] });
});

test("a stream of writes starves neither other checks nor a search that it adds to", async () => {
  const { engine, change, hooks } = await setUp("user:ada viewer doc:0");
  let written = 0;
  hooks.interfere = () => change([`user:ada viewer doc:${++written}`]);
  expect(await engine.check(question("user:ada viewer doc:0"), call)).toMatchObject({
    allowed: true,
  });
  const search = { subject: "user:ada", action: "viewer", resourceType: "doc", limit: 100 };
  expect(await engine.searchResources(search, call)).toMatchObject({
    items: expect.arrayContaining(["doc:0"]),
  });
});

test("a check whose relationships never hold still is aborted", async () => {
  const { engine, change, hooks } = await setUp();
  let written = 0;
  hooks.interfere = () =>
    change(
      [`group:${++written}#member viewer doc:1`],
      [`group:${written - 1}#member viewer doc:1`],
    );
  await expect(engine.check(question("user:ada viewer doc:1"), call)).rejects.toMatchObject({
    code: "aborted",
  });
});

test("a write is held against a model that became active while it was under way", async () => {
  const { engine, other, onceAfter } = await setUp();
  const narrower = modelText({ doc: { owner: "[user]" } });
  onceAfter("Get", () => other.extensions.writeModelText(narrower, call));
  const changes = { writes: [relationship("user:ada viewer doc:1")], deletes: [] };
  await expect(engine.writeRelationships(changes, call)).rejects.toThrow(
    'no relation "doc#viewer"',
  );
});
