import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { ADMINS, auditsOf, DESK_SOURCE, holderOf } from "../support/access.js";
import { Browser } from "../support/browser.js";
import { sharedDaemon } from "../support/daemon.js";
import { apiOf } from "../support/http.js";
import { sharedOidcServer } from "../support/oidc-server.js";
import { finishTurn, pendingInteraction, startTurn } from "../support/turns.js";

const oidc = sharedOidcServer();
const sqlite = (file) => ({ config: { dsn: `sqlite://${join(daemon.home, file)}` } });
const replica = () => ({
  sources: { ...DESK_SOURCE, typed: "plugin:test/fixtures/role-plugin.ts" },
  overlay: {
    server: {
      encryptionKey: "0123456789abcdef".repeat(4),
      admin: { authorizationPolicy: "admins" },
    },
    authorization: {
      policies: {
        admins: ADMINS,
        support: {
          members: [
            { subjectID: "user:root", role: "guest" },
            { group: "contractors", role: "guest" },
          ],
        },
      },
    },
    providers: {
      cache: null,
      indexeddb: { main: sqlite("main.db"), grants: { source: "relationaldb", ...sqlite("g.db") } },
      authentication: { sso: { source: "oidc", config: oidc.config } },
      authorization: { indexeddb: { config: { indexeddb: "grants" } } },
    },
    plugins: {
      notes: null,
      desk: { source: "./desk", authorizationPolicy: "support" },
      typed: { source: "./typed", authorizationPolicy: "support" },
    },
  },
});
const daemon = sharedDaemon(replica);
const other = sharedDaemon(() => {
  const { sources, overlay } = replica();
  return { sources, overlay: { ...overlay, providers: { ...overlay.providers, agent: null } } };
});

let root, authorization;
beforeAll(async () => {
  root = holderOf(daemon, await daemon.token("--subject", "user:root"));
  authorization = root.client.admin.authorization;
});

/** A user who has logged in, with these groups at the issuer. */
async function person(name, groups = []) {
  const email = `${name}@example.com`;
  const browser = new Browser();
  const login = `${daemon.url}/api/v1/auth/login?next=/api/v1/auth/me`;
  const { subjectId } = JSON.parse((await oidc.logIn(login, { email, groups }, { browser })).text);
  const api = apiOf(daemon, { cookie: `session_token=${browser.cookie("session_token")}` });
  const { token } = (await api("/tokens", { body: { name }, headers: { origin: daemon.url } }))
    .json;
  return { ...holderOf(daemon, token), subjectId, email };
}

const grant = (member, role) => authorization.plugins.members.put("desk", { ...member, role });
/** The role that the plugin is told, or the status of the refusal. */
async function roleOf({ api }, operation = "tickets.list") {
  const { status, json } = await api(`/desk/${operation}`, { body: {} });
  return status === 200 ? json.role : status;
}

describe("a grant", () => {
  test("holds from the next call, as do its change and its end", async () => {
    const { subjectId, ...ada } = await person("ada");
    for (let round = 0; round < 5; round++) {
      expect(await roleOf(ada)).toBe(403);
      await grant({ subjectId }, "lead");
      expect(await roleOf(ada, "tickets.audit")).toBe("lead");
      await grant({ subjectId }, "agent");
      expect([await roleOf(ada), await roleOf(ada, "tickets.audit")]).toEqual(["agent", 403]);
      await authorization.plugins.members.delete("desk", { subjectId });
    }
    const by = { subject_id: "user:root", target_kind: "plugin", target_id: "desk" };
    const put = { ...by, operation: "plugin.member.put", target_name: `${subjectId} as lead` };
    await expect.poll(() => auditsOf(daemon, put)).toHaveLength(5);
    await expect
      .poll(() => auditsOf(daemon, { ...by, operation: "plugin.member.delete" }))
      .toHaveLength(5);
  });

  test("and its end reach a replica that keeps asking", async () => {
    const { subjectId, token } = await person("bob");
    const there = holderOf(other, token);
    expect(await roleOf(there)).toBe(403);
    await grant({ subjectId }, "agent");
    await expect.poll(() => roleOf(there)).toBe("agent");
    await authorization.plugins.members.delete("desk", { subjectId });
    await expect.poll(() => roleOf(there)).toBe(403);
  });

  test("to an address waits for its first login, and may have any name", async () => {
    const role = "on call / #1 * 100%";
    const row = await grant({ email: "Cleo@example.com" }, role);
    const cleo = await person("cleo");
    expect(await roleOf(cleo)).toBe(role);
    expect(row).toEqual({
      ...{ plugin: "desk", role, source: "dynamic", effective: true, mutable: true },
      ...{ selectorKind: "subject_id", selectorValue: cleo.subjectId },
      ...{ subjectId: cleo.subjectId, email: cleo.email },
    });
    expect((await authorization.plugins.members.list("desk")).items).toContainEqual(
      expect.objectContaining(row),
    );
  });

  test("that ends takes the tool from a turn under way", async () => {
    const dan = await person("dan");
    await grant({ subjectId: dan.subjectId }, "agent");
    const { id } = await startTurn(dan, "call desk.tickets.close", {
      toolRefs: [{ plugin: "desk" }],
    });
    const asked = await pendingInteraction(dan, id);
    await grant({ subjectId: dan.subjectId }, "guest");
    await dan.client.agent.interactions.resolve(id, asked.id, { approved: true });
    const { events } = await finishTurn(dan, id);
    expect(events.find(({ type }) => type === "tool.failed").data.status).toBe(403);
  });

  test("is for one plugin, whose SDK names the roles and is told the caller's", async () => {
    const { subjectId, api } = await person("dee");
    await grant({ subjectId }, "lead");
    await authorization.plugins.members.put("typed", { subjectId, role: "agent" });
    expect((await api("/typed/role")).status).toBe(403);
    await authorization.plugins.members.put("typed", { subjectId, role: "lead" });
    expect((await api("/typed/role")).json).toBe("lead");
  });

  test("makes an administrator only with an allowed role", async () => {
    const { subjectId, client } = await person("eli");
    const code = () =>
      client.admin.authorization.provider().then(
        () => "ok",
        ({ code }) => code,
      );
    await authorization.admins.put({ subjectId, role: "auditor" });
    expect(await code()).toBe("permission_denied");
    await authorization.admins.put({ subjectId, role: "admin" });
    expect(await code()).toBe("ok");
    await authorization.admins.delete({ subjectId });
    expect(await code()).toBe("permission_denied");
  });

  test.each([
    [{ role: "a" }, /exactly one of/],
    [{ subjectId: "user:a", group: "g", role: "a" }, /exactly one of/],
    [{ subjectId: "user:*", role: "a" }, /is not a subject/],
    [{ subjectId: "group:g#member", role: "a" }, /is not a subject/],
    [{ email: "nobody", role: "a" }, /is not an email address/],
    [{ group: "é".repeat(256), role: "a" }, /is not a group's name/],
    [{ subjectId: "user:a", role: "a\nb" }, /control character/],
  ])("of %j is refused", async (member, message) => {
    await expect(authorization.plugins.members.put("desk", member)).rejects.toMatchObject({
      code: "invalid_argument",
      message: expect.stringMatching(message),
    });
  });

  test("needs a plugin that has a policy", async () => {
    const { members } = authorization.plugins;
    await expect(members.list("nothing")).rejects.toMatchObject({ code: "not_found" });
    await expect(members.list("sessions")).rejects.toMatchObject({ code: "failed_precondition" });
    await expect(members.delete("desk", { group: "x" })).rejects.toMatchObject({
      code: "not_found",
    });
  });
});

describe("a static member", () => {
  test("cannot be changed, and wins over a relationship", async () => {
    const conflict = { code: "failed_precondition" };
    const member = { subjectId: "user:root" };
    await expect(grant(member, "lead")).rejects.toMatchObject(conflict);
    await expect(grant({ group: "contractors" }, "lead")).rejects.toMatchObject(conflict);
    await expect(authorization.admins.delete(member)).rejects.toMatchObject(conflict);
    await authorization.relationships.write({
      writes: [{ subject: "user:root", relation: "member", resource: "plugin_role:desk/lead" }],
    });
    expect([await roleOf(root), await roleOf(root, "tickets.audit")]).toEqual(["guest", 403]);
    const { items } = await authorization.plugins.members.list("desk");
    expect(items.filter(({ subjectId }) => subjectId === "user:root")).toMatchObject([
      { role: "guest", source: "static", effective: true },
      { role: "lead", source: "dynamic", effective: false },
    ]);
  });

  test("that is a group wins too, by the login's claim or by a stored member", async () => {
    const [fay, gus] = [await person("fay", ["contractors"]), await person("gus")];
    expect((await grant({ email: fay.email }, "lead")).effective).toBe(false);
    expect((await grant({ email: gus.email }, "lead")).effective).toBe(true);
    expect([await roleOf(fay), await roleOf(gus)]).toEqual(["guest", "lead"]);
    await authorization.groups.members.put("contractors", { email: gus.email });
    expect(await roleOf(gus)).toBe("guest");
  });
});

describe("groups", () => {
  const claimed = "#platform / *";

  test("nest, count a login's claim, and are explained", async () => {
    const hal = await person("hal", [claimed, "é".repeat(256)]);
    await grant({ group: "staff" }, "lead");
    await authorization.groups.members.put("staff", { group: "eng" });
    await authorization.groups.members.put("eng", { group: "staff" });
    expect(await roleOf(hal)).toBe(403);
    await authorization.groups.members.put("eng", { group: claimed });
    expect(await roleOf(hal, "tickets.audit")).toBe("lead");

    const { subjectId } = hal;
    const why = await authorization.plugins.check("desk", {
      subjectId,
      operation: "tickets.audit",
    });
    expect(why).toMatchObject({ allowed: true, source: "dynamic", roles: ["lead"] });
    expect(why.relationships.map(({ resource }) => resource)).toEqual([
      "plugin_role:desk/lead",
      "group:staff",
      "group:eng",
      "group:%23platform / %2A",
    ]);
    const check = { subject: subjectId, relation: "member", resource: "group:staff" };
    expect((await authorization.relationships.check(check)).relationships).toHaveLength(3);

    // The next login's claim holds for the token that was made before it.
    await person("hal", []);
    expect(await roleOf(hal)).toBe(403);
    expect(await authorization.plugins.check("desk", { subjectId })).toMatchObject({
      allowed: false,
      reason: 'plugin "desk" is only for members of its policy',
    });
  });

  test("give all their roles, and the plugin is told the one that counted", async () => {
    const ida = await person("ida", ["a", "b"]);
    await grant({ group: "a" }, "advisor");
    await grant({ group: "b" }, "agent");
    expect([await roleOf(ida), await roleOf(ida, "tickets.close")]).toEqual(["advisor", "agent"]);
  });

  test("are listed in pages, and deleted with their grants", async () => {
    const { groups } = authorization;
    const name = `x/${"y".repeat(250)}`;
    const jo = await person("jo");
    await groups.members.put(name, { email: jo.email });
    await groups.members.put(name, { subjectId: `service_account:${"z".repeat(128)}` });
    await groups.members.put(name, { group: claimed });
    await grant({ group: name }, "agent");
    expect((await groups.list()).items).toContainEqual({ name, memberCount: 3 });
    const first = await groups.members.list(name, { limit: 2 });
    const rest = await groups.members.list(name, { cursor: first.cursor });
    expect([first.items[0], rest.items]).toMatchObject([{ group: claimed }, [{ email: jo.email }]]);
    await groups.members.delete(name, first.items[0]);
    expect(await roleOf(jo)).toBe("agent");

    await groups.delete(name);
    await groups.members.put(name, { email: jo.email });
    expect(await roleOf(jo)).toBe(403);
    await expect(groups.delete("never")).rejects.toMatchObject({ code: "not_found" });
  });
});

describe("the provider's own view", () => {
  test("has the daemon's model", async () => {
    const { modelId, ...provider } = await authorization.provider();
    expect(provider).toMatchObject({ name: "indexeddb", groups: true, activeModelId: modelId });
    expect((await authorization.models.list()).items).toMatchObject([{ id: modelId }]);
    expect((await authorization.models.get(modelId)).source).toContain("type agent_session");
  });

  test("can be read by a plugin, and not written", async () => {
    const join = async () => (await root.api("/typed/join", { body: {} })).json;
    expect(await join()).toEqual({ write: "unimplemented", member: false });
    await authorization.groups.members.put("readers", { subjectId: "user:root" });
    expect((await join()).member).toBe(true);
  });

  test("takes relationships all or none, and audits each", async () => {
    const { relationships } = authorization;
    const good = { subject: "user:kim", relation: "member", resource: "group:raw" };
    const bad = { ...good, relation: "boss" };
    const invalid = { code: "invalid_argument" };
    await expect(relationships.write({ writes: [good, bad] })).rejects.toMatchObject(invalid);
    await expect(relationships.check(bad)).rejects.toMatchObject(invalid);
    expect((await relationships.check(good)).allowed).toBe(false);
    await relationships.write({ writes: [good] });
    expect((await relationships.list({ subject: "user:kim" })).items).toEqual([good]);
    await relationships.write({ deletes: [good] });
    expect((await relationships.list({ resource: "group:raw" })).items).toEqual([]);
    await expect
      .poll(() =>
        auditsOf(daemon, { target_id: "group:raw" }).map((one) => one.error ?? one.operation),
      )
      .toEqual([
        "invalid_argument",
        "invalid_argument",
        "relationship.write",
        "relationship.delete",
      ]);
  });
});
