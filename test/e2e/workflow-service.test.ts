import { beforeAll, describe, expect, test } from "vitest";
import { ADMINS, auditsOf, DESK_SOURCE, holderOf } from "../support/access.js";
import { sharedDaemon } from "../support/daemon.js";

const desk = (operation: string, input?: object) => ({
  plugin: { name: "desk", operation, input },
});
const LIST = desk("tickets.list");
const yearly = (fields = {}) => ({ cron: "0 3 1 1 *", target: LIST, ...fields });
const on = (type: string, fields = {}) => ({ match: { type }, target: LIST, ...fields });
const MEMBERS = ["ada", "bob", "cy"].map((name) => ({
  subjectID: `service_account:${name}`,
  role: "agent",
}));

const overlayWith = (workflows: object) => ({
  server: { admin: { authorizationPolicy: "admins" } },
  authorization: { policies: { admins: ADMINS, support: { members: MEMBERS } } },
  providers: {
    ...{ agent: null, cache: null, authorization: null },
    authentication: { tokens: { source: "tokens" } },
    workflow: {
      local: { source: "indexeddb", indexeddb: {}, default: true },
      bare: { source: "./bare" },
    },
  },
  plugins: {
    notes: null,
    desk: { source: "./desk", authorizationPolicy: "support", invokes: [{ plugin: "desk" }] },
    crm: {
      source: "api",
      connections: { default: { mode: "user", auth: { type: "bearer" } } },
      surfaces: {
        rest: {
          baseUrl: "http://127.0.0.1:1",
          operations: [
            {
              ...{ name: "add", method: "POST", path: "/add" },
              parameters: [{ name: "count", type: "integer", in: "body", required: true }],
            },
          ],
        },
      },
    },
  },
  workflows,
});
const FIRST = {
  schedules: { same: yearly(), changed: yearly(), removed: yearly() },
  eventTriggers: {
    moved: on("moved", { target: desk("tickets.audit") }),
    held: on("held", { provider: "bare" }),
    relay: on("relay", { target: desk("relay", { plugin: "desk", operation: "tickets.close" }) }),
  },
};
const daemon = sharedDaemon({
  sources: { ...DESK_SOURCE, bare: "workflow:test/fixtures/bare-workflow.ts" },
  overlay: overlayWith(FIRST),
});

let root, ada, bob;
const holder = (token: string) => {
  const held = holderOf(daemon, token);
  return { ...held, ...held.client.workflows };
};
async function person(name: string) {
  const made = await root.client.admin.tokens.create(`service_account:${name}`, { name });
  return holder(made.token);
}
async function tokenOf({ client }, permissions?: object[]) {
  const { id, token } = await client.tokens.create({ name: "made", permissions });
  return { ...holder(token), id };
}
beforeAll(async () => {
  root = holder(await daemon.token("--subject", "user:root"));
  [ada, bob] = await Promise.all([person("ada"), person("bob")]);
});

/** Publishes an event, and gives the run that it makes of a trigger, once that has ended. */
async function fire(viewer, { id: triggerId, match }) {
  const { event } = await root.publish({ type: match.type });
  const run = async () =>
    (await viewer.runs.list({ triggerId })).items.find(
      ({ trigger, status }) => trigger.event.id === event.id && /ed$/.test(status),
    );
  await expect.poll(run).toBeDefined();
  return run();
}
const refused = (code: string, message = "") => ({
  code,
  message: expect.stringContaining(message),
});
const idsOf = ({ items }) => items.map(({ id }) => id);

test.each([
  [{ cron: "61 * * * *" }, "invalid_argument", 'field "cron"'],
  [{ timezone: "Mars/Olympus" }, "invalid_argument", 'field "timezone"'],
  [{ provider: "none" }, "invalid_argument", 'field "provider" names no workflow provider'],
  [{ target: {} }, "invalid_argument", 'field "target" needs exactly one'],
  [{ target: { plugin: { name: "x", operation: "y" } } }, "invalid_argument", "target.plugin.name"],
  [{ target: desk("tickets.lost") }, "invalid_argument", 'field "target.plugin.operation"'],
  [{ target: desk("tickets.audit") }, "permission_denied", 'needs the role "lead"'],
  [{ target: desk("relay", { text: "x".repeat(300_000) }) }, "too_large", 'field "target"'],
  [{ target: { agent: { prompt: "Hi" } } }, "not_configured", "no agent provider"],
  ...[
    [{ input: { count: "many" } }, 'field "target.plugin.input.count" must be an integer'],
    [{ input: { other: { $workflow: "/runId" } } }, '"target.plugin.input.count" is required'],
    [{ input: { count: { $workflow: "event" } } }, '"target.plugin.input.count.$workflow"'],
    [{ connection: "other" }, 'field "target.plugin.connection" names no connection'],
  ].map(([fields, message]) => [
    { target: { plugin: { name: "crm", operation: "add", ...fields } } },
    ...["invalid_argument", message],
  ]),
])("bad schedule %# is refused, and says why", async (fields, code, message) => {
  await expect(ada.schedules.create(yearly(fields))).rejects.toMatchObject(refused(code, message));
});

test("an idempotency key gives its owner the same schedule, and nobody else", async () => {
  const request = yearly({ idempotencyKey: "once" });
  const [first, second] = await Promise.all([1, 2].map(() => ada.schedules.create(request)));
  expect(second.id).toBe(first.id);
  expect(first).toMatchObject({ timezone: "UTC", nextRunAt: first.nextRuns[0] });
  expect((await bob.schedules.create(request)).id).not.toBe(first.id);
  await expect(ada.schedules.create({ ...request, cron: "0 4 1 1 *" })).rejects.toMatchObject(
    refused("already_exists"),
  );
  const made = { operation: "workflow.schedule.create", target_id: first.id };
  await expect
    .poll(() => auditsOf(daemon, made))
    .toMatchObject([{ subject_id: "service_account:ada" }]);
});

describe.each(["local", "bare"])("on the provider %s", (provider) => {
  test("a trigger runs as its owner, and reads as absent to everyone else", async () => {
    const trigger = await ada.triggers.create(on(`own-${provider}`, { provider }));
    const run = await fire(ada, trigger);
    expect(run).toMatchObject({ provider, status: "succeeded" });
    expect(JSON.parse(run.resultBody)).toMatchObject({
      subject: "service_account:ada",
      role: "agent",
    });
    expect(run.trigger.event.extensions).toEqual({
      gestaltpublisher: "user:root",
      gestaltdepth: 0,
    });

    for (const other of [bob, root, await tokenOf(ada, [{ plugin: "desk" }])]) {
      const { triggers, runs } = other;
      const answers = await Promise.allSettled([
        ...[triggers.get, triggers.pause, triggers.delete].map((call) => call(trigger.id)),
        ...[triggers.replace(trigger.id, on("taken")), runs.get(run.id), runs.cancel(run.id)],
      ]);
      expect(answers.map(({ reason }) => reason?.code)).toEqual(Array(6).fill("not_found"));
      expect(idsOf(await triggers.list())).not.toContain(trigger.id);
      expect(idsOf(await runs.list())).not.toContain(run.id);
    }
    await expect(ada.schedules.get(trigger.id)).rejects.toMatchObject(refused("not_found"));
  });

  test("a token is the ceiling of what it makes, until another credential replaces it", async () => {
    const narrow = await tokenOf(ada, [{ plugin: "desk", operations: ["relay"] }]);
    const type = `ceiling-${provider}`;
    const denied = refused("permission_denied");
    await expect(narrow.triggers.create(on(type))).rejects.toMatchObject(denied);
    await expect(narrow.publish({ type })).rejects.toMatchObject(denied);

    const target = desk("relay", { plugin: "desk", operation: "tickets.list" });
    const trigger = await narrow.triggers.create(on(type, { provider, target }));
    expect((await fire(narrow, trigger)).statusMessage).toContain("outside this API token's");
    await ada.client.tokens.revoke(narrow.id);
    expect((await fire(ada, trigger)).statusMessage).toContain("has expired or was revoked");
    await ada.triggers.replace(trigger.id, on(type, { target }));
    expect(await fire(ada, trigger)).toMatchObject({ provider, status: "succeeded" });
  });
});

test("pages of runs and triggers span the providers", async () => {
  for (const [api, count] of [
    [ada.runs, 8],
    [ada.triggers, 4],
  ]) {
    const paged = [];
    let cursor: string | undefined;
    do {
      const page = await api.list({ limit: 3, cursor });
      paged.push(...idsOf(page));
      cursor = page.cursor;
    } while (cursor);
    expect(paged).toEqual(idsOf(await api.list()));
    expect(paged).toHaveLength(count);
  }
});

test.each([
  [{ extensions: { gestaltDepth: 0 } }, "invalid_argument", "extensions.gestaltDepth"],
  [{ time: "2030-02-30T00:00:00Z" }, "invalid_argument", 'field "time"'],
  [{ time: "2030-13-01T00:00:00Z" }, "invalid_argument", 'field "time"'],
  [{ data: { text: "x".repeat(300_000) } }, "too_large", "the event"],
])("bad event %# is refused", async (fields, code, message) => {
  await expect(ada.publish({ type: "x", ...fields })).rejects.toMatchObject(refused(code, message));
});

test("a disabled user's trigger fails with the reason, and goes with the user", async () => {
  const { users } = root.client.admin;
  const cy = await person("cy");
  const trigger = await cy.triggers.create(on("leaver", { provider: "bare" }));
  await users.update("service_account:cy", { disabled: true });
  await root.publish({ type: "leaver" });
  await users.update("service_account:cy", { disabled: false });
  expect((await (await person("cy")).runs.list()).items).toMatchObject([
    { trigger: { triggerId: trigger.id }, statusMessage: expect.stringMatching(/is refused/) },
  ]);
  await users.delete("service_account:cy");
  const gone = { operation: "workflow.event_trigger.delete", target_id: trigger.id };
  await expect.poll(() => auditsOf(daemon, gone)).toHaveLength(1);
});

describe("the config's workflows", () => {
  const trigger = (name: string) => root.triggers.get(`config-trigger-${name}`);

  test("pass a policy for the operations that they name, and for no others", async () => {
    const run = await fire(root, await trigger("moved"));
    expect(JSON.parse(run.resultBody)).toMatchObject({ subject: "system:config", role: "lead" });
    expect((await fire(root, await trigger("relay"))).statusMessage).toContain("needs the role");
  });

  test("are for administrators to see and cancel, and for nobody to change", async () => {
    const { id, managed } = await trigger("held");
    expect(managed).toBe(true);
    await root.publish({ type: "held" });
    const [run] = (await root.runs.list({ status: "pending" })).items;
    await expect(ada.triggers.get(id)).rejects.toMatchObject(refused("not_found"));
    await expect(ada.runs.cancel(run.id)).rejects.toMatchObject(refused("not_found"));
    expect((await root.runs.cancel(run.id)).status).toBe("canceled");
    for (const change of [root.triggers.pause, root.triggers.delete]) {
      await expect(change(id)).rejects.toMatchObject(
        refused("failed_precondition", "workflows.eventTriggers.held"),
      );
    }
  });

  test("follow the file at a restart, which leaves users' own alone", async () => {
    const own = await bob.triggers.create(on("restored", { provider: "bare" }));
    const [same, schedules] = await Promise.all([
      root.schedules.get("config-schedule-same"),
      bob.schedules.list(),
    ]);
    const { moved, held } = FIRST.eventTriggers;
    const overlay = overlayWith({
      schedules: { same: yearly(), changed: yearly({ cron: "0 4 1 1 *" }), added: yearly() },
      eventTriggers: { moved: { ...moved, provider: "bare" }, held },
    });
    await daemon.restart("SIGKILL", { overlay });

    expect((await root.schedules.list()).items).toMatchObject([
      { id: same.id, updatedAt: same.updatedAt, nextRunAt: same.nextRunAt },
      { id: "config-schedule-changed", nextRunAt: expect.stringContaining("01-01T04:00") },
      { id: "config-schedule-added" },
    ]);
    expect(await bob.schedules.list()).toEqual(schedules);
    const { id: triggerId } = await trigger("moved");
    await fire(root, await trigger("moved"));
    const { items } = await root.runs.list({ triggerId });
    expect(items.map(({ provider }) => provider)).toEqual(["bare", "local"]);
    // That provider keeps nothing over a restart.
    expect((await fire(bob, own)).status).toBe("succeeded");
  });

  test("are checked by doctor against what only a running plugin knows", async () => {
    const crm = { plugin: { name: "crm", operation: "add", input: { count: 1 } } };
    const schedules = { lost: yearly({ target: desk("lost") }), crm: yearly({ target: crm }) };
    const overlay = overlayWith({ schedules });
    const { status, stdout } = await daemon.run(["doctor", "--port", "0"], { overlay });
    expect(status).toBe(1);
    expect(stdout).toMatch(/overlay.yaml:1:\d+ "workflows.schedules.lost.target.plugin.operation"/);
    expect(stdout).toMatch(/"workflows.schedules.crm.target.plugin.connection" .*mode: platform/);
  });
});
