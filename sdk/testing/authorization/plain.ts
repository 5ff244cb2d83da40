import assert from "node:assert/strict";
import { allPages } from "../../authorization/client.js";
import type { PlainModel, Relationship, RelationshipFilter } from "../../authorization/types.js";
import { hasCode } from "../../errors.js";
import { type Checks, failsWith } from "../contract.js";
import { assertPages, type Fixture } from "./fixture.js";

const modelOf = (type: string, editors = ["owner"]): PlainModel => ({
  [type]: {
    relations: { owner: ["user"], viewer: ["user", "robot"] },
    actions: { read: ["owner", "viewer"], edit: editors, share: ["owner"], seize: ["owner"] },
  },
});

const checks: Checks<Fixture> = {
  async "an action is allowed by its relations, and by nothing else"({ on, write, may }) {
    await write(on("1", "owner", "user:ada"), on("1", "viewer", "user:bob"));
    assert.equal(await may("user:ada", "read", "1"), true);
    assert.equal(await may("user:ada", "edit", "1"), true);
    assert.equal(await may("user:bob", "read", "1"), true);
    assert.equal(await may("user:bob", "edit", "1"), false);
    assert.equal(await may("robot:bob", "read", "1"), false);
    assert.equal(await may("user:ada", "read", "2"), false);
  },

  async "what the model lacks is denied or refused"({ authorization, on, write, may }) {
    await write(on("1", "owner", "user:ada"));
    for (const ask of [
      () => may("user:ada", "constructor", "1"),
      () => may("ghost:ada", "read", "1"),
      () => authorization.check({ subject: "user:ada", action: "read", resource: "constructor:1" }),
    ]) {
      const allowed = await ask().catch((error) => {
        if (!hasCode(error, "invalid_argument", "not_found")) throw error;
        return false;
      });
      assert.equal(allowed, false);
    }
  },

  async "many checks are answered in order"({ authorization, type, on, write }) {
    await write(on("1", "viewer", "user:ada"), on("2", "viewer", "user:ada"));
    const asked = ["1", "0", "2", "1", "3"].map((id) => ({
      subject: "user:ada",
      action: "read",
      resource: `${type}:${id}`,
    }));
    assert.deepEqual(await authorization.checkMany(asked), [true, false, true, true, false]);
  },

  async "a write or a delete shows in the next check, and may be repeated"(fixture) {
    const { authorization, on, write, may } = fixture;
    const grant = on("1", "viewer", "user:ada");
    assert.equal(await may("user:ada", "read", "1"), false);
    await write(grant);
    await write(grant);
    assert.equal(await may("user:ada", "read", "1"), true);
    await authorization.writeRelationships({ deletes: [grant] });
    assert.equal(await may("user:ada", "read", "1"), false);
    await authorization.writeRelationships({ deletes: [grant] });
  },

  async "a write that the model forbids changes nothing"({ authorization, on, write, may }) {
    const kept = on("1", "owner", "user:ada");
    await write(kept);
    for (const forbidden of [on("1", "owner", "robot:r"), on("1", "constructor", "user:bob")]) {
      const writes = [on("1", "viewer", "user:bob"), forbidden];
      await failsWith(
        "invalid_argument",
        authorization.writeRelationships({ writes, deletes: [kept] }),
      );
    }
    assert.equal(await may("user:ada", "read", "1"), true);
    assert.equal(await may("user:bob", "read", "1"), false);
  },

  async "an id is only an id"({ authorization, type, on, write, may }) {
    const ids = ["a", "A", "a:b", "a@b", "a b", "a%", "a/../b", "é😀"];
    await write(...ids.map((id) => on(id, "viewer", `user:${id}`)));
    for (const id of ids) {
      const subject = `user:${id}`;
      assert.equal(await may(subject, "read", "a"), id === "a");
      await assertPages(
        (page) =>
          authorization.searchResources({ subject, action: "read", resourceType: type, ...page }),
        [`${type}:${id}`],
      );
    }
  },

  async "the searches give each result once, in pages"({ authorization, type, on, write }) {
    const ids = ["1", "2", "3", "4", "5"];
    await write(
      ...ids.flatMap((id) => [on(id, "viewer", "user:1"), on("all", "viewer", `user:${id}`)]),
      on("all", "owner", "user:1"),
      on("all", "viewer", "robot:6"),
      on("6", "viewer", "user:6"),
    );
    const [subject, action, resource] = ["user:1", "read", `${type}:all`];
    await assertPages(
      (page) => authorization.searchResources({ subject, action, resourceType: type, ...page }),
      [...ids, "all"].map((id) => `${type}:${id}`),
    );
    await assertPages(
      (page) => authorization.searchSubjects({ subjectType: "user", action, resource, ...page }),
      ids.map((id) => `user:${id}`),
    );
    await assertPages(
      (page) => authorization.searchActions({ subject, resource, ...page }),
      ["read", "edit", "share", "seize"],
    );
    await assertPages(
      (page) => authorization.searchActions({ subject: "user:2", resource, ...page }),
      ["read"],
    );
  },

  async "relationships are read by any of their parts"({ authorization, type, on, write }) {
    const subject = `user:${type}`;
    const [owns, views, others, elsewhere] = [
      { ...on("1", "owner", subject), properties: { by: "ada" } },
      on("1", "viewer", subject),
      on("1", "viewer", "robot:r"),
      on("10", "viewer", subject),
    ];
    await write(owns, views, others, elsewhere);
    const resource = `${type}:1`;
    const cases: [RelationshipFilter, Relationship[]][] = [
      [{ resource }, [owns, views, others]],
      [{ resource, relation: "viewer" }, [views, others]],
      [{ resource, subject }, [owns, views]],
      [{ resource, relation: "viewer", subject }, [views]],
      [{ resource, subject: "robot" }, [others]],
      [{ subject }, [owns, views, elsewhere]],
      [{ resource: type, relation: "viewer" }, [views, others, elsewhere]],
    ];
    for (const [filter, expected] of cases) {
      await assertPages(
        (page) => authorization.readRelationships({ ...filter, ...page }),
        expected,
      );
    }
  },

  async "a new model is active at once, over the same relationships"(fixture) {
    const { authorization, type, on, write, may } = fixture;
    await write(on("1", "viewer", "user:ada"));
    const old = await authorization.activeModel();
    const { id } = await authorization.writeModel(modelOf(type, ["owner", "viewer"]));
    assert.notEqual(id, old?.id);
    assert.equal(await may("user:ada", "edit", "1"), true);
    assert.equal((await authorization.activeModel())?.id, id);
    assert.equal((await authorization.metadata()).activeModelId, id);
    const listed = await allPages((after) => authorization.listModels({ limit: 1, after }));
    const ids = listed.map((model) => model.id);
    assert.deepEqual(ids.slice(0, 2), [id, old?.id]);
  },

  async "a model that is not valid is refused"({ authorization, type }) {
    const active = await authorization.activeModel();
    await failsWith("invalid_argument", authorization.writeModel(modelOf(type, ["stranger"])));
    assert.deepEqual(await authorization.activeModel(), active);
  },
};

/** Each begins with the same plain model active. */
export const plainChecks: Checks<Fixture> = Object.fromEntries(
  Object.entries(checks).map(([name, check]) => [
    name,
    async (fixture: Fixture) => {
      await fixture.authorization.writeModel(modelOf(fixture.type));
      await check(fixture);
    },
  ]),
);
