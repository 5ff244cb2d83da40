import { expect, test } from "vitest";
import { load, manifest, problemsOf } from "../../test/support/config-fixture.js";

const BASE = `providers:
  workflow: {local: {source: ./workflow, indexeddb: {}}}
  agent: {simple: {source: ./agent}}
  secrets: {env: {source: env}}
plugins:
  program: {source: ./plugin}
  narrow: {source: ./plugin, allowedOperations: {list: {alias: all}}}
  rest:
    source: api
    surfaces:
      rest: {baseUrl: "http://127.0.0.1:1", operations: [{name: sync, method: POST, path: /sync}]}
`;
const setup = {
  files: { "workflow/manifest.yaml": manifest("workflow"), "w.yaml": BASE },
  layers: ["base.yaml", "w.yaml", "c.yaml"],
  env: { KEY: "dummy-secret" },
};
const SYNC = { plugin: { name: "rest", operation: "sync" } };
const scheduleWith = (fields: object) =>
  `workflows:\n  schedules:\n    s: ${JSON.stringify({ cron: "0 3 * * *", target: SYNC, ...fields })}`;
const calling = (plugin: object) => ({ target: { plugin: { ...SYNC.plugin, ...plugin } } });

test("entries take the default provider, and keep their targets as written", async () => {
  const agent = { prompt: "Triage", toolRefs: [{ plugin: "program", operation: "any" }] };
  const trigger = { match: { type: "opened" }, target: { agent }, paused: true };
  const text = `${scheduleWith({})}\n  eventTriggers: {t: ${JSON.stringify(trigger)}}`;
  const { config } = await load(text, setup);
  expect(config.workflows).toMatchObject({
    schedules: [{ name: "s", request: { provider: "local", target: SYNC, paused: false } }],
    eventTriggers: [{ name: "t", request: { ...trigger, provider: "local" } }],
  });
  expect(config.providers.find(({ kind }) => kind === "workflow")?.indexeddb).toMatchObject({
    provider: "main",
    db: "workflow.local",
  });
});

test.each([
  [{ cron: "0 25 * * *" }, 'cron" is wrong: cron "0 25 * * *" has a wrong hour'],
  [{ cron: undefined }, 'cron" is required'],
  [{ timezone: "Mars/Olympus" }, 'timezone" is wrong: timezone "Mars/Olympus" is not an IANA'],
  [{ provider: "locl" }, 'provider" names "locl", which is not in "providers.workflow"; did you'],
  [{ target: undefined }, 'target" needs exactly one of'],
  [{ target: { ...SYNC, agent: { prompt: "Hi" } } }, 'target" needs exactly one of'],
  [calling({ name: "rset" }), 'target.plugin.name" names "rset", which is not in "plugins"'],
  [calling({ operation: undefined }), 'target.plugin.operation" is required'],
  [calling({ operation: "synk" }), 'target.plugin.operation" names "synk", which plugin "rest"'],
  [calling({ name: "narrow", operation: "list" }), 'target.plugin.operation" names "list"'],
  [
    calling({ input: { word: { secret: { provider: "env", name: "key" } } } }),
    'target.plugin.input.word" holds a secret',
  ],
  [{ target: { agent: { provider: "acp", prompt: "Hi" } } }, 'target.agent.provider" names "acp"'],
  [{ target: { agent: { model: "fast" } } }, 'target.agent" needs "prompt" or "messages"'],
  [
    { target: { agent: { prompt: "Hi", toolRefs: [{ plugin: "rest", operation: "synk" }] } } },
    'target.agent.toolRefs[0].operation" names "synk"',
  ],
])("a schedule with %j is refused at its line", async (fields, message) => {
  const problems = await problemsOf(scheduleWith(fields), setup);
  expect(problems).toEqual([expect.stringContaining(`"workflows.schedules.s.${message}`)]);
  expect(problems[0]).toMatch(/^c\.yaml:3:\d+ /);
});

test.each([
  ["{workflow: null}", 'provider" needs an entry in "providers.workflow"'],
  ["{workflow: {other: {source: ./workflow}}}", 'provider" is required, as none is the default'],
])("with the providers %s, an entry has none to take", async (providers, message) => {
  expect(await problemsOf(`${scheduleWith({})}\nproviders: ${providers}`, setup)).toEqual([
    expect.stringContaining(message),
  ]);
});

test("a trigger needs a type to match", async () => {
  const text = `workflows: {eventTriggers: {t: {target: ${JSON.stringify(SYNC)}}}}`;
  expect(await problemsOf(text, setup)).toEqual([
    expect.stringContaining('"workflows.eventTriggers.t.match.type" is required'),
  ]);
});
