import { describe, expect, onTestFinished, test } from "vitest";
import { allPages } from "../../../sdk/authorization/client.js";
import { AuthorizationProvider } from "../../../sdk/gen/gestalt/provider/v1/authorization_pb.js";
import { createChannel, createClient } from "../../../sdk/rpc/index.js";
import { authorizationContract } from "../../../sdk/testing/index.js";
import {
  modelText,
  question,
  relationship,
  shareEngine,
} from "../../../test/support/authorization.js";

const engine = shareEngine();
const GROUPS = modelText({
  group: { member: "[user, group#member]" },
  doc: {
    viewer: "[user, user:*, group#member]",
    blocked: "[user, group#member, doc#reader]",
    reader: "viewer but not blocked",
  },
});

const range = (length: number) => Array.from({ length }, (_, at) => at);
const may = (text: string) => engine.authorization.check(question(text));
const refusal = (code: string, text: string) => ({ code, message: expect.stringContaining(text) });

async function store(...relationships: string[]) {
  await engine.clear();
  await engine.authorization.writeModel(GROUPS);
  await engine.authorization.writeRelationships({ writes: relationships.map(relationship) });
}

describe("the contract", () => {
  const target = async () => ({ socketPath: engine.socketPath, close() {} });
  for (const { name, run } of authorizationContract(target, { extensions: true }))
    test(name, () => expect(run()).resolves.toBeUndefined());
});

describe("cycles and depth", () => {
  const chain = (length: number) => [
    ...range(length - 1).map((at) => `group:${at + 1}#member member group:${at}`),
    `user:ada member group:${length - 1}`,
  ];

  test("groups that all contain each other are each visited once", async () => {
    const all = range(30).flatMap((a) =>
      range(30).map((b) => `group:${a}#member member group:${b}`),
    );
    await store(...all, "user:ada member group:29");
    expect([await may("user:ada member group:0"), await may("user:bob member group:0")]).toEqual([
      true,
      false,
    ]);
  });

  test("a cycle of groups blocks nobody, and a rule that negates itself allows nobody", async () => {
    await store(
      ...["user:ada viewer doc:1", "group:g#member blocked doc:1", "group:g#member member group:g"],
      ...["user:ada viewer doc:2", "doc:2#reader blocked doc:2"],
    );
    expect([await may("user:ada reader doc:1"), await may("user:ada reader doc:2")]).toEqual([
      true,
      false,
    ]);
  });

  test("64 relationships in a row are followed, and 65 are an error", async () => {
    await store(...chain(65));
    const { authorization } = engine;
    const tooDeep = refusal("resource_exhausted", "more than 64 relationships");
    expect(await may("user:ada member group:1")).toBe(true);
    await expect(may("user:ada member group:0")).rejects.toMatchObject(tooDeep);
    const search = question("user:ada member group:0");
    await expect(
      authorization.searchSubjects({ ...search, subjectType: "user" }),
    ).rejects.toMatchObject(tooDeep);
    await expect(
      authorization.searchResources({ ...search, resourceType: "group" }),
    ).rejects.toMatchObject(tooDeep);
  });

  test("a chain that is too deep matters only where the answer hangs on it", async () => {
    await store(
      ...chain(70),
      "group:0#member blocked doc:1",
      "user:ada viewer doc:1",
      "user:bob member group:0",
    );
    expect([await may("user:bob member group:0"), await may("user:cy reader doc:1")]).toEqual([
      true,
      false,
    ]);
    await expect(may("user:ada reader doc:1")).rejects.toMatchObject({
      code: "resource_exhausted",
    });
  });
});

describe("large results", () => {
  const ids = range(1300).map((at) => `${at}`.padStart(4, "0"));

  test("subjects from several groups come in order, once each, less those who are blocked", async () => {
    await store(
      ...ids.map((id, at) => `user:${id} member group:${at % 3}`),
      ...ids.slice(0, 50).map((id) => `user:${id} viewer doc:1`),
      ...range(3).map((at) => `group:${at}#member viewer doc:1`),
      "group:1#member blocked doc:1",
    );
    const search = { subjectType: "user", resource: "doc:1" };
    const found = (action: string, limit: number) =>
      allPages((after) => engine.authorization.searchSubjects({ ...search, action, limit, after }));
    const users = ids.map((id) => `user:${id}`);
    expect(await found("viewer", 1000)).toEqual(users);
    expect(await found("reader", 150)).toEqual(users.filter((_, at) => at % 3 !== 1));
  });

  test("a page with too few results ends short, and the next goes on from there", async () => {
    await store(
      ...ids.map((id) => `user:* viewer doc:${id}`),
      ...ids.slice(0, -1).map((id) => `user:ada blocked doc:${id}`),
    );
    const search = { subject: "user:ada", action: "reader", resourceType: "doc", limit: 1 };
    const first = await engine.authorization.searchResources(search);
    expect(first).toEqual({ items: [], next: expect.any(String) });
    expect(await engine.authorization.searchResources({ ...search, after: first.next })).toEqual({
      items: ["doc:1299"],
    });
  });

  test("a resource that is shared with a thousand groups is checked", async () => {
    await store(
      ...ids.map((id) => `group:${id}#member viewer doc:1`),
      "user:ada member group:1299",
    );
    const checks = ["ada", "bob"].map((user) => question(`user:${user} reader doc:1`));
    expect(await engine.authorization.checkMany(checks)).toEqual([true, false]);
  });

  test("more checks than one call holds are answered in order", async () => {
    await store("user:ada viewer doc:1200");
    const answers = await engine.authorization.checkMany(
      ids.map((id) => question(`user:ada viewer doc:${id}`)),
    );
    expect(answers).toEqual(ids.map((id) => id === "1200"));
  });
});

describe("relationships", () => {
  test("deletes come before writes, and the longest ids fit", async () => {
    const id = "😀".repeat(100);
    const grant = `group:${id}#member viewer doc:${id}`;
    await store(grant);
    const both = [relationship(grant)];
    await engine.authorization.writeRelationships({ writes: both, deletes: both });
    expect(await engine.authorization.readRelationships()).toEqual({ items: both });
  });

  test("a filter by type tells users from usersets", async () => {
    await store("user:* viewer doc:1", "user:ada viewer doc:1", "group:g#member viewer doc:1");
    const subjects = async (subject: string) =>
      (await engine.authorization.readRelationships({ subject })).items
        .map((one) => one.subject)
        .sort();
    expect(await subjects("user")).toEqual(["user:*", "user:ada"]);
    expect(await subjects("user:*")).toEqual(["user:*"]);
    expect(await subjects("group#member")).toEqual(["group:g#member"]);
    expect(await subjects("group")).toEqual([]);
  });

  test("what a later model forbids has no effect, and can still be deleted", async () => {
    await store("user:* viewer doc:1");
    const { authorization } = engine;
    await authorization.writeModel(modelText({ doc: { viewer: "[user]" } }));
    expect(await may("user:ada viewer doc:1")).toBe(false);
    await authorization.writeRelationships({ deletes: [relationship("user:* viewer doc:1")] });
    expect(await authorization.readRelationships()).toEqual({ items: [] });
  });

  test.each([
    ["group:g viewer doc:1", '"doc#viewer" takes only user, user:*, group#member'],
    ["user:ada reader doc:1", '"doc#reader" only follows from other relations'],
    ["user:ada viewer file:1", 'the model has no relation "file#viewer"'],
  ])("%s is refused", async (text, reason) => {
    await expect(store(text)).rejects.toMatchObject(refusal("invalid_argument", reason));
  });
});

describe("models", () => {
  test("a plain model is the same in any order, and keeps actions apart from relations", async () => {
    await engine.clear();
    const { authorization } = engine;
    const relations = { admin: ["user"], owner: ["user", "robot"] };
    const source = { doc: { relations, actions: { admin: ["admin", "owner"] } } };
    const written = await authorization.writeModel(source);
    const reordered = { owner: ["robot", "user"], admin: ["user"] };
    expect(
      await authorization.writeModel({ doc: { ...source.doc, relations: reordered } }),
    ).toEqual(written);
    expect(await authorization.readModel()).toEqual({ ...written, source });
    await authorization.writeRelationships({ writes: [relationship("robot:r owner doc:1")] });
    expect(await may("robot:r admin doc:1")).toBe(true);
    await expect(may("robot:r owner doc:1")).rejects.toThrow('no action "owner"');
  });

  const doubling = range(40).map((at) => [`r${at + 1}`, `r${at} and (r${at} or r0)`]);
  test.each([
    ["line 6: the relation `owner` does not exist", modelText({ doc: { viewer: "owner" } })],
    ["line 6: ", modelText({ doc: { viewer: "[user] xor viewer" } })],
    ["line 1: ", ""],
    [
      "conditions are not supported",
      `${modelText({ doc: { viewer: "[user with c]" } })}condition c(x: int) {\n  x > 1\n}\n`,
    ],
    ['a type cannot be named "constructor"', modelText({ constructor: { keys: "[user]" } })],
    ["the limit is 262144", `${GROUPS}#${"-".repeat(300_000)}`],
    ["too long to check", modelText({ doc: { r0: "[user]", ...Object.fromEntries(doubling) } })],
    [
      'no relation "group#member"',
      { doc: { relations: { viewer: ["group#member"] }, actions: {} } },
    ],
    ["lists no subject type", { doc: { relations: { viewer: [] }, actions: {} } }],
    ["at least one resource type", {}],
  ])("a bad one is refused: %s", async (reason, model) => {
    await expect(engine.authorization.writeModel(model)).rejects.toMatchObject(
      refusal("invalid_argument", reason),
    );
  });
});

describe("a request from another client", () => {
  const ada = { type: "user", id: "ada" };
  const check = { subject: ada, action: { name: "viewer" }, resource: { type: "doc", id: "1" } };
  const grant = { subject: ada, relation: "viewer", resource: check.resource };
  const connect = () => {
    const channel = createChannel(engine.socketPath, { multiplex: false });
    onTestFinished(() => channel.close());
    return createClient(AuthorizationProvider, channel);
  };

  test("is told which model answered", async () => {
    await store("group:g#member viewer doc:1");
    const { id: modelId } = await engine.authorization.activeModel();
    const subject = { type: "group#member", id: "g" };
    expect(await connect().evaluate({ ...check, subject })).toMatchObject({
      allowed: true,
      modelId,
    });
    expect(await connect().searchSubjects({ ...check, subjectType: "group#member" })).toMatchObject(
      { subjects: [subject], modelId },
    );
  });

  test.each([
    ["a subject is missing", "evaluate", { ...check, subject: undefined }],
    ['or hold "#"', "evaluate", { ...check, subject: { type: "group", id: "g#member" } }],
    ["is not a name", "evaluate", { ...check, resource: { type: "doc:1", id: "1" } }],
    ["1001 assumed", "evaluate", { ...check, assumed: Array(1001).fill(grant) }],
    ["1001 checks", "evaluateMany", { requests: Array(1001).fill(check) }],
    ["5001 changes", "writeRelationships", { deletes: Array(5001).fill(grant) }],
    [
      "bytes of properties",
      "writeRelationships",
      { writes: [{ ...grant, properties: { a: "a".repeat(3000) } }] },
    ],
    ["cannot hold -1", "readRelationships", { pageSize: -1 }],
    ["page token", "readRelationships", { pageToken: "nonsense" }],
    ["is not a name", "readRelationships", { subject: { id: "ada" } }],
    [
      "defined twice",
      "writeModel",
      { model: { resourceTypes: [{ name: "doc" }, { name: "doc" }] } },
    ],
  ])("is refused where %s (%s)", async (reason, method, request) => {
    await expect(connect()[method](request)).rejects.toMatchObject(
      refusal("invalid_argument", reason),
    );
  });
});
