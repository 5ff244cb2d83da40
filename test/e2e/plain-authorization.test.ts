import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { ADMINS, DESK_SOURCE, holderOf } from "../support/access.js";
import { sharedDaemon } from "../support/daemon.js";
import { runTurn, startTurn } from "../support/turns.js";

const marker = () => join(daemon.home, "broken");
const members = [{ subjectID: "user:root", role: "lead" }];
const daemon = sharedDaemon(() => ({
  sources: { ...DESK_SOURCE, plain: "authorization:test/fixtures/fragile-authorization.ts" },
  overlay: {
    server: { admin: { authorizationPolicy: "admins" } },
    authorization: {
      policies: {
        admins: ADMINS,
        support: { members: [...members, { group: "eng", role: "agent" }] },
        everyone: { default: "allow", members },
      },
    },
    providers: {
      authentication: { tokens: { source: "tokens" } },
      authorization: {
        indexeddb: null,
        plain: { source: "./plain", env: { BROKEN_WHILE: marker() } },
      },
    },
    plugins: {
      desk: { source: "./desk", authorizationPolicy: "support" },
      front: { source: "./desk", authorizationPolicy: "everyone" },
    },
  },
}));

let root, ada, authorization, session;
const ADA = { subjectId: "user:ada" };
const statusOf = async (who, path) => (await who.api(path)).status;

beforeAll(async () => {
  root = holderOf(daemon, await daemon.token("--subject", "user:root"));
  ada = holderOf(daemon, await daemon.token("--subject", "user:ada"));
  authorization = root.client.admin.authorization;
  session = await root.client.agent.sessions.create();
});

test("without the extensions, subjects still get roles and sessions", async () => {
  expect(await statusOf(ada, "/desk/tickets.audit")).toBe(403);
  await authorization.plugins.members.put("desk", { ...ADA, role: "lead" });
  await authorization.admins.put({ ...ADA, role: "admin" });
  await root.client.agent.sessions.members.put(session.id, { ...ADA, role: "editor" });
  expect((await ada.api("/desk/tickets.audit")).json.role).toBe("lead");
  expect((await ada.client.agent.sessions.list()).items).toMatchObject([{ role: "editor" }]);
  expect(await ada.client.admin.authorization.plugins.check("desk", ADA)).toEqual({
    allowed: true,
    reason: 'a grant gives the role "lead"',
    roles: ["lead"],
    source: "dynamic",
  });
});

test("and it says that groups cannot be stored", async () => {
  const lacking = {
    code: "not_configured",
    message: expect.stringContaining("cannot store groups"),
  };
  expect((await authorization.provider()).groups).toBe(false);
  await expect(authorization.groups.members.put("eng", ADA)).rejects.toMatchObject(lacking);
  await expect(authorization.admins.put({ group: "a", role: "a" })).rejects.toMatchObject(lacking);
});

test("while the provider is down, only what depends on it is refused", async () => {
  writeFileSync(marker(), "");
  process.kill(daemon.providerPids().plain, "SIGKILL");
  await expect.poll(() => statusOf(ada, "/desk/tickets.list")).toBe(503);
  await expect.poll(() => statusOf(ada, `/agent/sessions/${session.id}`)).toBe(503);
  await expect
    .poll(() => ada.client.admin.authorization.plugins.list().catch(({ code }) => code))
    .toBe("unavailable");
  const expected = {
    "/desk/tickets.list": [200, 503],
    "/front/tickets.list": [200, 200],
    "/front/tickets.audit": [200, 503],
    "/notes/list": [200, 200],
    "/integrations": [200, 503],
    "/integrations/notes/operations": [200, 200],
    "/integrations/front/operations": [200, 503],
    [`/agent/sessions/${session.id}`]: [200, 503],
    "/agent/sessions": [503, 503],
    "/agent/sessions?owner=me": [200, 200],
  };
  for (const [path, statuses] of Object.entries(expected))
    expect([await statusOf(root, path), await statusOf(ada, path)], path).toEqual(statuses);

  expect((await authorization.plugins.list()).items).toHaveLength(2);
  expect((await runTurn(ada, "call notes.list")).types).toContain("tool.completed");
  await expect(startTurn(ada, "hi", { toolRefs: [{ plugin: "desk" }] })).rejects.toMatchObject({
    code: "unavailable",
  });
});

test("one that comes back empty is given the model again", async () => {
  rmSync(marker());
  await expect.poll(() => statusOf(ada, "/desk/tickets.list"), { timeout: 30_000 }).toBe(403);
  await authorization.plugins.members.put("desk", { ...ADA, role: "agent" });
  expect(await statusOf(ada, "/desk/tickets.list")).toBe(200);
});
