import assert from "node:assert/strict";
import { type Checks, failsWith } from "../contract.js";
import { assertPages, type Fixture } from "./fixture.js";

const modelOf = (type: string, reader = "(viewer or reader from parent) but not blocked") => `model
  schema 1.1
type user
type ${type}
  relations
    define parent: [${type}]
    define blocked: [user]
    define trained: [user]
    define viewer: [user, user:*, ${type}#viewer]
    define reader: ${reader}
    define signer: reader and trained
`;

export const extensionChecks: Checks<Fixture> = {
  async "it claims the extensions"({ authorization }) {
    assert.equal(await authorization.hasExtensions(), true);
  },

  async "a model's text is kept, and writing it again adds no model"({ authorization, type }) {
    const text = modelOf(type);
    const written = await authorization.writeModel(text);
    await authorization.writeModel(modelOf(type, "viewer"));
    assert.deepEqual(await authorization.readModel(written.id), { ...written, source: text });
    assert.deepEqual(await authorization.writeModel(text), written);
    assert.deepEqual(await authorization.readModel(), { ...written, source: text });
    await failsWith("not_found", authorization.readModel("none"));
    await failsWith("invalid_argument", authorization.writeModel(modelOf(type, "stranger")));
  },

  async "usersets, wildcards, parents, intersection and exclusion decide"(fixture) {
    const { authorization, type, on, write, may } = fixture;
    await authorization.writeModel(modelOf(type));
    await write(
      on("team", "viewer", "user:ada"),
      on("team", "viewer", "user:bob"),
      on("team", "viewer", `${type}:folder#viewer`),
      on("folder", "viewer", `${type}:team#viewer`),
      on("plan", "parent", `${type}:folder`),
      on("plan", "blocked", "user:bob"),
      on("public", "viewer", "user:*"),
      on("public", "trained", "user:cy"),
    );
    assert.equal(await may("user:ada", "reader", "plan"), true);
    assert.equal(await may("user:bob", "reader", "plan"), false);
    assert.equal(await may("user:cy", "reader", "plan"), false);
    assert.equal(await may("user:cy", "signer", "public"), true);
    assert.equal(await may("user:ada", "signer", "public"), false);

    const search = { subject: "user:bob", action: "reader", resourceType: type };
    await assertPages(
      (page) => authorization.searchResources({ ...search, ...page }),
      ["team", "folder", "public"].map((id) => `${type}:${id}`),
    );
    const readers = (id: string, subjectType: string, expected: string[]) => {
      const search = { subjectType, action: "reader", resource: `${type}:${id}` };
      return assertPages((page) => authorization.searchSubjects({ ...search, ...page }), expected);
    };
    await readers("plan", "user", ["user:ada"]);
    await readers("public", "user", ["user:*"]);
    const usersets = ["plan", "folder", "team"].map((id) => `${type}:${id}#viewer`);
    await readers("plan", `${type}#viewer`, usersets);
  },

  async "an explanation lists the relationships that grant"({ authorization, type, on, write }) {
    const { id: modelId } = await authorization.writeModel(modelOf(type));
    const path = [on("plan", "parent", `${type}:folder`), on("folder", "viewer", "user:ada")];
    await write(...path, on("plan", "viewer", "user:bob"));
    const explain = (subject: string) =>
      authorization.explain({ subject, action: "reader", resource: `${type}:plan` });
    assert.deepEqual(await explain("user:ada"), { allowed: true, relationships: path, modelId });
    assert.deepEqual(await explain("user:cy"), { allowed: false, relationships: [], modelId });
  },

  async "a check may name its model, and assume relationships"({ authorization, type, on }) {
    const { id: modelId } = await authorization.writeModel(modelOf(type));
    await authorization.writeModel(modelOf(type, "trained"));
    const check = { subject: "user:ada", action: "reader", resource: `${type}:1` };
    const assumed = [on("1", "viewer", "user:ada")];
    const answers = await authorization.checkMany([
      { ...check, modelId, assumed },
      { ...check, modelId },
      { ...check, assumed },
    ]);
    assert.deepEqual(answers, [true, false, false]);
    const forbidden = [on("1", "reader", "user:ada")];
    await failsWith("invalid_argument", authorization.check({ ...check, assumed: forbidden }));
  },

  async "the revision changes with each write, and never by a read"(fixture) {
    const { authorization, type, on, write, may } = fixture;
    const grant = on("1", "viewer", "user:ada");
    const seen = new Set([await authorization.revision()]);
    for (const change of [
      () => authorization.writeModel(modelOf(type)),
      () => write(grant),
      () => authorization.writeRelationships({ deletes: [grant] }),
    ]) {
      await change();
      const revision = await authorization.revision();
      assert.ok(!seen.has(revision), "a write left the revision at an earlier value");
      seen.add(revision);
      await may("user:ada", "reader", "1");
      assert.equal(await authorization.revision(), revision);
    }
  },
};
