import { expect, it } from "vitest";
import { type Config, settingsOf } from "./config.js";
import { PRESETS } from "./presets.js";

it("offers every preset when no agent is listed", () => {
  expect([...settingsOf({}, "acp").agents.keys()]).toEqual(Object.keys(PRESETS));
});

it("lays an agent's fields and the operator's credentials over its preset", () => {
  const config = {
    image: "shared",
    agents: { mine: { preset: "codex", command: "/opt/codex" } },
    credentials: { openai: { secret: "key", baseUrl: "http://127.0.0.1:1" } },
  };
  const { agents, defaultAgent } = settingsOf(config, "acp");
  expect(agents.get(defaultAgent)).toMatchObject({
    command: "/opt/codex",
    image: "shared",
    args: PRESETS.codex?.args,
  });
  expect(agents.get("mine")?.credentials[0]).toMatchObject({
    api: { baseUrl: "http://127.0.0.1:1", header: "authorization" },
    source: { connection: { plugin: "models", name: "openai" }, operator: "key" },
  });
});

it.each<[Config, RegExp]>([
  [{ agents: { constructor: {} } }, /agents.constructor needs a "command" or a "preset"; .*codex/],
  [{ agents: { a: { preset: "kodex", command: "a" } } }, /agents.a.preset is "kodex"/],
  [{ defaultAgent: "nobody" }, /defaultAgent is "nobody", but the agents are .*codex/],
  [{ credentials: { opnai: { secret: "x" } } }, /no agent uses credentials.opnai; .*openai/],
  [{ credentials: { "codex-login": { baseUrl: "http://127.0.0.1:1" } } }, /takes no baseUrl/],
])("refuses %j", (config, message) => {
  expect(() => settingsOf(config, "acp")).toThrow(message);
});
