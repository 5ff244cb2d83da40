import { expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { runCli } from "../support/gestalt-cli.js";
import { apiOf } from "../support/http.js";
import { sharedUpstream } from "../support/upstream-server.js";
import { calling, endOf, fire } from "../support/workflow-runs.js";

const upstream = sharedUpstream();
const ADD = {
  ...{ name: "add", method: "POST", path: "/teams/{team}/counts" },
  parameters: [
    { name: "team", type: "string", in: "path", required: true },
    { name: "count", type: "integer", in: "body", required: true },
  ],
};
const daemon = sharedDaemon(() => ({
  overlay: {
    plugins: {
      httpbin: null,
      crm: { source: "api", surfaces: { rest: { baseUrl: upstream.url, operations: [ADD] } } },
    },
    providers: { workflow: {} },
  },
}));
const api = apiOf(daemon);
/** `words` are split at spaces, and `more` are not. */
const cli = (words: string, ...more: string[]) =>
  runCli(daemon.url, ["workflow", ...words.split(" "), ...more]);

const LEAP_DAY = "0 9 29 2 *";
const target = { plugin: { name: "notes", operation: "echo", input: { text: "" } } };
const unset = { plugin: { ...target.plugin, connection: "", instance: "" }, agent: null };

test("the daemon says that it has workflows", async () => {
  expect((await daemon.client.auth.info()).features.workflow).toBe(true);
});

test.each([
  ["schedules", { cron: LEAP_DAY, timezone: "" }, { cron: "0 10 29 2 *" }],
  ["event-triggers", { match: { type: "a", source: "", subject: "" } }, { match: { type: "b" } }],
])("%s take empty fields, a repeated key, and what was read", async (noun, when, change) => {
  const path = `/workflow/${noun}`;
  const body = { ...when, provider: "", target: unset, paused: true };
  const headers = { "idempotency-key": "once" };
  const { status, json: made } = await api(path, { body, headers });
  expect([status, made.target]).toEqual([201, target]);
  expect((await api(path, { body, headers })).json.id).toBe(made.id);
  expect((await api(path, { body: { ...body, ...change }, headers })).status).toBe(409);

  const one = `${path}/${made.id}`;
  const read = (await api(`${one}/resume`, { body: {} })).json;
  const replaced = await api(one, { method: "PUT", body: { ...read, ...change } });
  expect(replaced.json).toMatchObject({ id: made.id, paused: false, target, ...change });

  const copy = (await api(path, { body: read })).json;
  const first = await api(`${path}?limit=1&cursor=`);
  const second = await api(/<\/api\/v1(.*)>/.exec(first.headers.link)[1]);
  const ids = [...first.json, ...second.json].map(({ id }) => id);
  expect(ids.sort()).toEqual([made.id, copy.id].sort());

  expect((await api(one, { method: "DELETE" })).json).toEqual({ status: "deleted" });
  expect((await api(one)).status).toBe(404);
});

test.each([
  [{ cron: "" }, "cron"],
  [{ cron: "61 * * * *" }, "cron"],
  [{ timezone: "Mars/Olympus" }, "timezone"],
  [{ timeZone: "" }, 'unknown field "timeZone"'],
  [{ target: { plugin: null } }, "target"],
])("a schedule with %j is refused", async (fields, named) => {
  const { json } = await api("/workflow/schedules", {
    body: { cron: LEAP_DAY, target, ...fields },
  });
  expect(json).toMatchObject({ status: 400, detail: expect.stringContaining(named) });
});

test("an Idempotency-Key is the id of an event that has none", async () => {
  const { workflows } = daemon.client;
  const { id: triggerId } = await workflows.triggers.create({ match: { type: "keyed" }, target });
  const sent = { body: { type: "keyed", id: "", time: "" }, headers: { "idempotency-key": "k" } };
  for (const _ of ["first", "repeat"]) {
    expect(await api("/workflow/events", sent)).toMatchObject({
      status: 202,
      json: { status: "published", event: { id: "k" } },
    });
  }
  expect((await api(`/workflow/runs?status=&triggerId=${triggerId}`)).json).toHaveLength(1);
});

test("an event's data reaches a REST target as values, if they fit its schema", async () => {
  const from = (field: string) => ({ $workflow: `/trigger/event/data/${field}` });
  const add = calling("crm", "add", { team: from("team"), count: from("count") });
  const run = async (data) => endOf(daemon, await fire(daemon, add, data));
  expect(await run({ team: "a/b?c", count: 2 })).toMatchObject({ status: "succeeded" });
  expect(await run({ team: "a", count: "many" })).toMatchObject({
    status: "failed",
    statusMessage: expect.stringContaining('"count" must be an integer'),
  });
  expect(upstream.requests).toMatchObject([{ url: "/teams/a%2Fb%3Fc/counts", json: { count: 2 } }]);
});

test("the CLI shows a schedule's next times in its zone, and updates only what is named", async () => {
  const flags = "--timezone Asia/Kolkata --plugin notes --operation echo -p text=a";
  const made = await cli(`schedules create ${flags} --cron`, LEAP_DAY);
  expect(made.stderr).toMatch(/^Next runs, in Asia\/Kolkata:(\n .*-02-29 09:00 \+05:30){3}\n$/);
  const id = made.stdout.trim();

  await daemon.client.workflows.schedules.pause(id);
  expect((await cli(`schedules update ${id} -p text=b`)).stdout).toMatch(/State +paused/);
  expect(await daemon.client.workflows.schedules.get(id)).toMatchObject({
    cron: LEAP_DAY,
    timezone: "Asia/Kolkata",
    target: { plugin: { operation: "echo", input: { text: "b" } } },
  });
});

test("the CLI publishes an event, leads to its run's session, and cancels the run", async () => {
  const { workflows } = daemon.client;
  const prompt = 'call notes.add {"text":"a"}';
  const made = await cli("triggers create --type asked --tool notes:add --prompt", prompt);
  await cli("events publish --type asked -p n:=1 -e team=a --subject", "\x1b[2Jplain");
  const [run] = (await workflows.runs.list({ triggerId: made.stdout.trim() })).items;
  expect(run.trigger.event).toMatchObject({ data: { n: 1 }, extensions: { team: "a" } });
  await expect.poll(() => workflows.runs.get(run.id)).toHaveProperty("sessionId");

  const { stdout, stderr } = await cli(`runs cancel ${run.id} --reason late`);
  expect(stdout).toMatch(/Status +canceled: late\n.*Subject +plain\n/s);
  expect(stderr).toContain(
    `gestalt agent --session ${(await workflows.runs.get(run.id)).sessionId}`,
  );
});
