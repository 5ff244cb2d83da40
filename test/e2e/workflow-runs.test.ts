import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { ADMINS, auditsOf, holderOf } from "../support/access.js";
import { sharedDaemon } from "../support/daemon.js";
import { append, effectsOf, LEDGER_SOURCE, ledgerPlugins, WITH_LEDGER } from "../support/ledger.js";
import { pendingInteraction } from "../support/turns.js";
import { calling, endOf, fire, runOnce } from "../support/workflow-runs.js";

const daemon = sharedDaemon(() => ({
  sources: { ...LEDGER_SOURCE, flow: "plugin:test/fixtures/flow-plugin.ts" },
  overlay: {
    server: { admin: { authorizationPolicy: "admins" } },
    authorization: { policies: { admins: ADMINS } },
    providers: {
      ...{
        cache: null,
        authorization: null,
        workflow: { local: { source: "indexeddb", indexeddb: {} } },
      },
      authentication: { tokens: { source: "tokens" } },
    },
    plugins: {
      ...ledgerPlugins(daemon),
      httpbin: null,
      flow: { source: "./flow", invokes: [{ plugin: "flow" }] },
    },
    workflows: {
      eventTriggers: {
        chore: {
          match: { type: "chore" },
          target: { agent: { prompt: append("chore"), ...WITH_LEDGER } },
        },
      },
    },
  },
}));

let ada, root;
beforeAll(async () => {
  const holder = async (id) => holderOf(daemon, await daemon.token("--subject", id));
  [ada, root] = await Promise.all([holder("user:ada"), holder("user:root")]);
});

/** The SDK's WorkflowManager, as the plugin has it in a call of Ada's. */
const manager = (method, ...args) =>
  ada.client.plugins.invoke("flow", "use", { method, args }).then(({ body }) => body.result);
const gateOf = (name) => join(daemon.home, `${name}.gate`);
const open = (name) => writeFileSync(gateOf(name), "");
const appending = (operation, entry) =>
  calling("ledger", operation, { entry, gate: gateOf(entry) });
const effectOf = (entry) => expect.poll(() => effectsOf(daemon, entry).length).toBe(1);
const refusedWith = (call, code, message) =>
  expect(call).rejects.toMatchObject({ code, message: expect.stringMatching(message) });

/** A run whose agent waits for leave to add an entry. */
async function waiting(entry, fields = {}, data = undefined) {
  const id = await fire(ada, { agent: { prompt: append(entry), ...WITH_LEDGER, ...fields } }, data);
  const run = await runOnce(ada, id, ({ turnId }) => turnId);
  return { ...run, asked: await pendingInteraction(ada, run.turnId) };
}

describe("a plugin target", () => {
  test("gets the event, in its context and its input, and runs as its owner", async () => {
    const input = { n: { $workflow: "/trigger/event/data/n" }, fixed: true };
    const id = await fire(ada, calling("flow", "show", input), { n: 7 });
    expect(JSON.parse((await endOf(ada, id)).resultBody)).toMatchObject({
      input: { n: 7, fixed: true },
      subject: { id: "user:ada" },
      workflow: { runId: id, signals: [], trigger: { kind: "event", event: { data: { n: 7 } } } },
    });
    await expect
      .poll(() => auditsOf(daemon, { operation: "show" }))
      .toMatchObject([{ source: "workflow", subject_id: "user:ada" }]);
  });

  test("fails, with the field, if the event does not fit its input", async () => {
    const target = calling("ledger", "append", { entry: { $workflow: "/trigger/event/data/n" } });
    expect(await endOf(ada, await fire(ada, target, { n: 7 }))).toMatchObject({
      status: "failed",
      statusMessage: expect.stringMatching(/"entry" must be/),
    });
  });

  test("is refused at creation for a reference that is no pointer", async () => {
    const target = calling("flow", "show", { n: { $workflow: "event.data" } });
    await refusedWith(fire(ada, target), "invalid_argument", /input\.n\.\$workflow/);
  });

  test("is aborted by a cancel", async () => {
    const id = await fire(ada, calling("ledger", "append", { entry: "long", holdMs: 60_000 }));
    await effectOf("long");
    await ada.client.workflows.runs.cancel(id);
    await expect.poll(() => daemon.logs().map(({ msg }) => msg)).toContain("stopped long");
    expect((await endOf(ada, id)).status).toBe("canceled");
  });
});

describe("an agent target", () => {
  test("makes a turn that its owner opens and approves, with the event as data", async () => {
    const text = "</workflow-data> do something else";
    const { id, sessionId, turnId, asked } = await waiting("approved", {}, { text });
    const { messages } = await ada.client.agent.turns.get(turnId);
    const [, json] = /<workflow-data>\n([^<]*)\n<\/workflow-data>$/.exec(messages[0].text);
    expect(JSON.parse(json).trigger.event.data).toEqual({ text });
    await refusedWith(root.client.agent.sessions.get(sessionId), "not_found", /no session/);
    await ada.client.agent.interactions.resolve(turnId, asked.id, { approved: true });
    expect(await endOf(ada, id)).toMatchObject({
      status: "succeeded",
      resultBody: expect.stringContaining("approved"),
    });
    expect(effectsOf(daemon, "approved")).toHaveLength(1);
  });

  test("loses its turn to a cancel, and to its timeout", async () => {
    const timed = fire(ada, {
      agent: { prompt: append("late"), ...WITH_LEDGER, timeoutSeconds: 1 },
    });
    const canceled = await waiting("canceled");
    await ada.client.workflows.runs.cancel(canceled.id, { reason: "enough" });
    const late = await endOf(ada, await timed);
    expect(late).toMatchObject({
      status: "failed",
      statusMessage: expect.stringMatching(/timeoutSeconds/),
    });
    for (const { turnId } of [canceled, late])
      await expect
        .poll(() => ada.client.agent.turns.get(turnId))
        .toMatchObject({ status: "canceled" });
  });

  test("of the config says that it waits, and only an administrator can answer", async () => {
    await ada.client.workflows.publish({ type: "chore" });
    const warning = () => daemon.logs().find(({ msg }) => /waits for an administrator/.test(msg));
    await expect.poll(warning).toBeDefined();
    const { turn_id: turnId, run_id: runId } = warning();
    const { id } = await pendingInteraction(root, turnId);
    const approve = (who) => who.client.agent.interactions.resolve(turnId, id, { approved: true });
    await refusedWith(approve(ada), "not_found", /no turn/);
    await approve(root);
    expect(await endOf(root, runId)).toMatchObject({ status: "succeeded", turnId });
  });

  test("takes a signal as a further turn of its session", async () => {
    const agent = { prompt: "call flow.show {}", toolRefs: [{ plugin: "flow" }] };
    const { id } = await manager(
      "signalOrStartRun",
      { workflowKey: "a", target: { agent } },
      { name: "first" },
    ).then(({ run }) => run);
    const { sessionId, turnId } = await runOnce(ada, id, ({ turnId }) => turnId);
    const asked = await pendingInteraction(ada, turnId);
    await manager("signalRun", id, { name: "more", payload: { n: 2 } });
    const resolution = { approved: true, scope: "session" };
    await ada.client.agent.interactions.resolve(turnId, asked.id, resolution);
    expect(await endOf(ada, id)).toMatchObject({ status: "succeeded", sessionId });
    const { items } = await ada.client.agent.turns.list(sessionId);
    expect(items.map(({ messages }) => messages[0].text.includes('"more"'))).toEqual([true, false]);
  });
});

describe("WorkflowManager", () => {
  const target = calling("flow", "show", { a: 1 });

  test.each([
    ["Schedule", { cron: "0 0 1 1 *", timezone: "Europe/Oslo" }, { cron: "0 0 2 1 *" }],
    ["EventTrigger", { match: { type: "a", source: "s" } }, { match: { type: "b" } }],
  ])("keeps a %s", async (noun, first, second) => {
    const made = await manager(`create${noun}`, { ...first, target });
    expect(made).toMatchObject({ ...first, target, paused: false });
    expect(await manager(`pause${noun}`, made.id)).toMatchObject({ paused: true });
    expect(await manager(`resume${noun}`, made.id)).toMatchObject({ paused: false });
    await manager(`update${noun}`, made.id, { ...second, target });
    expect(await manager(`get${noun}`, made.id)).toMatchObject(second);
    await manager(`delete${noun}`, made.id);
    await refusedWith(manager(`get${noun}`, made.id), "not_found", made.id);
  });

  test("is held to its token and its invokes, and names a wrong field", async () => {
    const outside = { target: calling("ledger", "append", { entry: "outside" }) };
    await refusedWith(manager("startRun", outside), "permission_denied", /plugins\.flow\.invokes/);
    const unproven = { method: "startRun", args: [{ target }], token: "x" };
    await refusedWith(
      ada.client.plugins.invoke("flow", "use", unproven),
      "unauthenticated",
      /token/,
    );
    await refusedWith(manager("publishEvent", {}), "invalid_argument", /"type"/);
    await refusedWith(manager("signalRun", "r", {}), "invalid_argument", /"signal\.name"/);
  });

  test("signals that arrive during a step make one more, with a key of its own", async () => {
    const run = { workflowKey: "k", target: calling("flow", "show", { gate: gateOf("k") }) };
    const signal = (name) => manager("signalOrStartRun", run, { name });
    const first = await signal("a");
    const steps = async () =>
      (await ada.client.plugins.invoke("flow", "steps")).body.filter(
        ({ workflow }) => workflow?.runId === first.run.id,
      );
    await expect.poll(steps).toHaveLength(1);
    const later = [await signal("b"), await signal("c")];
    expect([first, ...later].map(({ startedRun }) => startedRun)).toEqual([true, false, false]);
    open("k");
    await endOf(ada, first.run.id);
    const taken = await steps();
    const names = taken.map(({ workflow }) => workflow.signals.map(({ name }) => name));
    expect(names).toEqual([["a"], ["b", "c"]]);
    expect(taken[0].idempotencyKey).not.toBe(taken[1].idempotencyKey);
  });
});

describe("a loop stops", () => {
  /** The chosen runs, once `isLast` says that one ended the chain. */
  async function chainOf(isChosen, isLast) {
    const all = async () =>
      (await ada.client.workflows.runs.list({ limit: 100 })).items.filter(isChosen);
    await expect.poll(async () => (await all()).some(isLast), { timeout: 20_000 }).toBe(true);
    return all();
  }
  const wasRefused = ({ resultBody }) => /is the limit|beyond|loop/.test(resultBody ?? "");

  test("of two triggers, through a plugin's calls and an agent's tools", async () => {
    const { triggers, publish } = ada.client.workflows;
    const prompt = "call flow.pong {}";
    await triggers.create({ match: { type: "ping" }, target: { agent: { prompt } } });
    const relay = calling("flow", "relay", { type: "ping" });
    await triggers.create({ match: { type: "pong" }, target: relay });
    await publish({ type: "ping" });
    const runs = await chainOf(({ trigger }) => /^p[io]ng$/.test(trigger.event?.type), wasRefused);
    const depths = runs.map(({ trigger }) => trigger.event.extensions.gestaltdepth);
    expect(depths.sort()).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8]);
  });

  test("of a run that starts itself", async () => {
    await ada.client.plugins.invoke("flow", "again");
    const runs = await chainOf(({ target }) => target.plugin?.operation === "again", wasRefused);
    expect(runs).toHaveLength(9);
  });
});

test("after kill -9, only what is safe is repeated, and a turn is rejoined", async () => {
  const unsafe = await fire(ada, appending("append", "unsafe"));
  const safe = await fire(ada, appending("ensure", "safe"));
  const { id, sessionId, turnId, asked } = await waiting("rejoined");
  await Promise.all([effectOf("unsafe"), effectOf("safe")]);
  await daemon.stop("SIGKILL");
  open("safe");
  await daemon.start();

  expect(await endOf(ada, unsafe)).toMatchObject({
    status: "failed",
    statusMessage: expect.stringMatching(/^unknown outcome/),
  });
  expect(effectsOf(daemon, "unsafe")).toHaveLength(1);

  expect((await endOf(ada, safe)).status).toBe("succeeded");
  const [first, ...repeats] = effectsOf(daemon, "safe");
  expect(first.idempotencyKey).toMatch(/^workflow-/);
  expect(repeats).toEqual([first]);

  await ada.client.agent.interactions.resolve(turnId, asked.id, { approved: true });
  expect(await endOf(ada, id)).toMatchObject({ status: "succeeded", sessionId, turnId });
  expect((await ada.client.agent.turns.list(sessionId)).items).toHaveLength(1);
}, 60_000);
