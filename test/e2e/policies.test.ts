import { beforeAll, describe, expect, test } from "vitest";
import { ADMINS, auditsOf, DESK_SOURCE, holderOf } from "../support/access.js";
import { sharedDaemon } from "../support/daemon.js";
import { runTurn, startTurn } from "../support/turns.js";

/** No authorization provider: all of this comes from the config. */
const daemon = sharedDaemon({
  sources: DESK_SOURCE,
  overlay: {
    server: { admin: { authorizationPolicy: "admins" } },
    authorization: {
      policies: {
        admins: ADMINS,
        support: {
          members: [
            { subjectID: "user:root", role: "lead" },
            { email: "Ada@example.com", role: "agent" },
          ],
        },
        everyone: { default: "allow", members: [{ subjectID: "user:root", role: "boss" }] },
      },
    },
    providers: { authorization: null, authentication: { tokens: { source: "tokens" } } },
    plugins: {
      httpbin: null,
      desk: { source: "./desk", authorizationPolicy: "support" },
      front: {
        source: "./desk",
        authorizationPolicy: "everyone",
        invokes: [{ plugin: "desk" }],
        allowedOperations: {
          "tickets.list": { alias: "open_tickets", description: "What is open" },
          "tickets.close": { allowedRoles: ["boss"] },
          relay: {},
          "tickets.gone": {},
        },
      },
      loose: { source: "./desk" },
    },
  },
});

let root, ada, eve;
beforeAll(async () => {
  root = holderOf(daemon, await daemon.token("--subject", "user:root"));
  ada = holderOf(daemon, await daemon.token("--email", "ada@example.com"));
  eve = holderOf(daemon, await daemon.token("--subject", "user:eve"));
});

const post = (who, path, body = {}) => who.api(path, { body });
const idsOf = async (who, plugin) =>
  (await who.api(`/integrations/${plugin}/operations`)).json.map(({ id }) => id);

test.each([
  ["/desk/tickets.list", [200, 200, 403]],
  ["/desk/tickets.close", [200, 200, 403]],
  ["/desk/tickets.audit", [200, 403, 403]],
  ["/desk/nothing", [404, 404, 403]],
  ["/front/open_tickets", [200, 200, 200]],
  ["/front/tickets.close", [200, 403, 403]],
  ["/front/tickets.list", [404, 404, 404]],
  ["/front/tickets.audit", [404, 404, 404]],
  ["/loose/tickets.audit", [200, 200, 200]],
])("%s gives a lead, an agent and a stranger %j", async (path, expected) => {
  const replies = await Promise.all([root, ada, eve].map((who) => post(who, path)));
  expect(replies.map(({ status }) => status)).toEqual(expected);
});

test("the plugin is told the policy, the role and its own id for the operation", async () => {
  expect((await ada.api("/desk/tickets.list")).json).toMatchObject({
    policy: "support",
    role: "agent",
  });
  expect((await eve.api("/front/open_tickets")).json).toEqual({
    operation: "tickets.list",
    subject: "user:eve",
    policy: "everyone",
    role: "",
  });
});

test("a denial says what is needed, and is audited", async () => {
  const { json, headers } = await post(ada, "/desk/tickets.audit");
  expect(json.detail).toBe('desk.tickets.audit needs the role "lead"');
  await expect
    .poll(() => auditsOf(daemon, { request_id: headers["x-request-id"] }))
    .toMatchObject([{ provider: "desk", allowed: false, error: "permission_denied" }]);
});

test("a nested call is decided for the original caller", async () => {
  const call = { plugin: "desk", operation: "tickets.close" };
  expect((await post(ada, "/front/relay", call)).text).toContain("agent");
  expect((await post(eve, "/front/relay", call)).status).toBe(403);
});

test("a narrowed token has no more than its subject, whatever it names", async () => {
  const permissions = [{ plugin: "desk", operations: ["tickets.list"] }];
  const { token } = await root.client.tokens.create({ name: "narrow", permissions });
  expect(await idsOf(holderOf(daemon, token), "desk")).toEqual(["tickets.list"]);
  const strangers = await daemon.token("--subject", "user:eve", "--permit", "desk");
  expect((await holderOf(daemon, strangers).api("/desk/tickets.list")).status).toBe(403);
});

test("a new token names only what its subject may use", async () => {
  const refusal = (scopes) =>
    eve.client.tokens.create({ name: "n", scopes }).catch((error) => error);
  expect((await refusal("desk")).code).toBe("permission_denied");
  expect((await refusal("dsek")).message).toMatch(/from notes, front, loose/);
});

describe("listings", () => {
  test("of plugins and operations hold what the caller may use", async () => {
    const names = async (who) => (await who.api("/integrations")).json.map(({ name }) => name);
    expect(await names(ada)).toContain("desk");
    expect(await names(eve)).toEqual(["notes", "front", "loose", "sessions"]);
    expect(await idsOf(ada, "desk")).toEqual(["tickets.list", "tickets.close", "relay"]);
    expect(await idsOf(root, "front")).toEqual(["open_tickets", "tickets.close", "relay"]);
    expect((await eve.api("/integrations/desk/operations")).status).toBe(403);
    expect((await eve.api("/integrations/front/operations")).json).toMatchObject([
      { id: "open_tickets", path: "/api/v1/front/open_tickets", description: "What is open" },
      { id: "relay" },
    ]);
  });

  test("and so do openapi.json and the hints in errors", async () => {
    const paths = async (who) => Object.keys((await who.api("/openapi.json")).json.paths);
    expect(await paths(root)).toContain("/api/v1/desk/tickets.audit");
    expect(await paths(ada)).not.toContain("/api/v1/desk/tickets.audit");
    expect((await paths(eve)).join()).not.toContain("/desk/");
    expect((await eve.api("/nothing/x")).json.detail).toMatch(
      /from notes, front, loose, sessions$/,
    );
    expect((await ada.api("/desk/x")).json.detail).toMatch(/tickets.list, tickets.close, relay$/);
  });
});

describe("a turn", () => {
  test("has only its caller's operations as tools", async () => {
    const calls = async (who) => {
      const { events } = await runTurn(who, "call desk.tickets.audit");
      return events.filter(({ data }) => data.tool_id === "desk.tickets.audit").length;
    };
    expect([await calls(root), await calls(ada), await calls(eve)]).toEqual([1, 0, 0]);
  });

  test("cannot be given another, or learn of it", async () => {
    const refusal = (who, ref) => startTurn(who, "hi", { toolRefs: [ref] }).catch((error) => error);
    const audit = { plugin: "desk", operation: "tickets.audit" };
    expect((await refusal(ada, audit)).code).toBe("permission_denied");
    expect((await refusal(eve, { plugin: "desk" })).code).toBe("permission_denied");
    expect((await refusal(eve, { plugin: "dsek" })).message).toMatch(/from notes, front, loose/);
  });
});

test("the admin API is for administrators, and shows the static members", async () => {
  const { plugins, admins } = root.client.admin.authorization;
  await expect(ada.client.admin.authorization.plugins.list()).rejects.toMatchObject({
    code: "permission_denied",
  });
  expect((await plugins.list()).items).toEqual([
    {
      name: "desk",
      authorizationPolicy: "support",
      default: "deny",
      roles: ["agent", "lead"],
      operations: expect.arrayContaining(["tickets.list", "tickets.audit"]),
    },
    {
      name: "front",
      authorizationPolicy: "everyone",
      default: "allow",
      roles: ["boss"],
      operations: ["open_tickets", "relay", "tickets.close"],
    },
  ]);
  expect((await plugins.members.list("desk")).items).toMatchObject([
    { selectorKind: "subject_id", selectorValue: "user:root", role: "lead", mutable: false },
    { selectorKind: "email", email: "ada@example.com", source: "static", effective: true },
  ]);
  expect((await admins.list()).items).toMatchObject([{ subjectId: "user:root", role: "admin" }]);
});

test("what needs a provider says so, and sessions stay private", async () => {
  const { id } = await root.client.agent.sessions.create();
  const member = { subjectId: "user:eve", role: "viewer" };
  const lacking = { code: "not_configured", message: expect.stringContaining("providers.auth") };
  const { plugins, groups } = root.client.admin.authorization;
  await expect(plugins.members.put("desk", member)).rejects.toMatchObject(lacking);
  await expect(groups.list()).rejects.toMatchObject(lacking);
  await expect(root.client.agent.sessions.members.put(id, member)).rejects.toMatchObject(lacking);
  expect((await eve.api(`/agent/sessions/${id}`)).status).toBe(404);
});

test("the log warns of rules that have no effect", () => {
  const warnings = daemon.logs().filter(({ level, msg }) => level === "warn" && msg !== "audit");
  expect(warnings.map(({ msg }) => msg)).toEqual([
    'plugins.front.allowedOperations names "tickets.gone", which plugin "front" does not have',
    expect.stringMatching(/^plugin "loose" has operations with allowedRoles/),
  ]);
});
