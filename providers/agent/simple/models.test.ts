import { expect, onTestFinished, test, vi } from "vitest";
import { type Config, settingsOf } from "./config.js";
import schema from "./config.schema.json" with { type: "json" };
import { Models } from "./models.js";

const models = (config: Config) => new Models(settingsOf(config, "main"));
const baseUrl = "http://127.0.0.1:1/v1";

test.each<[Config, string, string, string]>([
  [{ openaiApiKey: "k" }, "openai/a", "openai.responses", "a"],
  [{ anthropicApiKey: "k", aliases: { deep: "anthropic/a" } }, "deep", "anthropic.messages", "a"],
  [{ endpoints: { openai: { baseUrl } } }, "openai/a", "openai.responses", "a"],
  [{ endpoints: { openai: { baseUrl, api: "openai" } } }, "openai/a", ".chat", "a"],
  [{ endpoints: { own: { baseUrl } } }, "own/org/a:7b", ".chat", "org/a:7b"],
  [{ endpoints: { own: { baseUrl, api: "openai-compatible" } } }, "own/a", ".chat", "a"],
  [{ aliases: { fast: "scripted" } }, "fast", "gestalt", "scripted"],
])("with %j, opens %s", async (config, name, provider, modelId) => {
  const { language } = await models(config).open(name);
  expect(language.provider).toContain(provider);
  expect(language.modelId).toBe(modelId);
});

test.each<[Config, string]>([
  [{ defaultModel: "fast" }, 'unknown model "fast" in providers.agent.main.config.defaultModel'],
  [{ aliases: { fast: "own/a" } }, "add providers.agent.main.config.endpoints.own"],
  [{ endpoints: { own: {} } }, "endpoints.own.baseUrl must be a URL"],
  [{ endpoints: { own: { baseUrl: "http://a:b@127.0.0.1/" } } }, "with no login"],
])("refuses the config %j", (config, message) => {
  expect(() => models(config)).toThrow(message);
});

test.each(["gpt", "openai/", "constructor", "constructor/a"])(
  "lists the choices for %s",
  async (name) => {
    await expect(models({}).open(name)).rejects.toThrow(
      "use one of openai/<model>, anthropic/<model>, scripted",
    );
  },
);

test("takes no key from the environment", async () => {
  vi.stubEnv("OPENAI_API_KEY", "dummy");
  onTestFinished(() => void vi.unstubAllEnvs());
  await expect(models({}).open("openai/a")).rejects.toThrow(
    "set providers.agent.main.config.openaiApiKey",
  );
});

test("the schema states the defaults that apply", () => {
  const stated = Object.entries(schema.properties).flatMap(([name, field]) =>
    "default" in field ? [[name, field.default]] : [],
  );
  const { path: _path, ...defaults } = settingsOf({}, "main");
  expect(Object.fromEntries(stated)).toEqual(defaults);
});
