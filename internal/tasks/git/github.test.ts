import { expect, test } from "vitest";
import { load } from "../../../test/support/config-fixture.js";
import { GitHub } from "./github.js";

test.each([
  ["https://github.com", "https://api.github.com", true],
  ["https://git.example.com", "https://git.example.com/api/v3", true],
  ["https://github.com", "https://git.example.com/api/v3", false],
  ["https://git.example.com", "https://api.github.com", false],
])("whether %s gets the tokens of a plugin for %s", async (url, baseUrl, isOwn) => {
  const github = { source: "github", surfaces: { rest: { baseUrl } } };
  const overlay = { server: { tasks: { github: { url } } }, plugins: { github } };
  const { config, plugins } = await load(JSON.stringify(overlay));
  const specs = new Map(plugins.map(({ entry, spec }) => [entry.name, spec]));
  const check = () => new GitHub({ config: config.server, specs }).checkSite();
  if (isOwn) expect(check).not.toThrow();
  else expect(check).toThrow(/set server.tasks.github.url/);
});
