import { join } from "node:path";
import { expect, test } from "vitest";
import { load, problemsOf } from "../../test/support/config-fixture.js";

test("hosts, folders and credentials are read, and a token is a secret", async () => {
  const { config, folder } = await load(`
server:
  tasks:
    allowedHosts: [Git.Example.com]
    localPaths: [./repos]
    credentials: [{url: "https://git.example.com/team/", token: operators-token}]`);
  expect(config.server.tasks).toMatchObject({
    allowedHosts: ["git.example.com"],
    localPaths: [join(folder, "repos")],
    credentials: [{ url: "https://git.example.com/team", token: "operators-token" }],
  });
  expect(config.secrets).toContain("operators-token");
});

test("with defaultAction: deny and no list, tasks reach no host", async () => {
  const { config } = await load("server: {egress: {defaultAction: deny}}");
  expect(config.server.tasks.allowedHosts).toEqual([]);
});

test.each([
  ["allowedHosts: ['https://example.com']", "with no scheme"],
  ["github: {plugin: hub}", 'names "hub"'],
  ["github: {url: 'ssh://example.com'}", "http or https URL"],
  ["credentials: [{url: 'https://example.com'}]", 'needs either "plugin" or "token"'],
  ["credentials: [{url: '', token: abc}]", "url"],
  ["committer: {name: 'a <b>'}", "may not hold"],
])("%s is refused", async (tasks, message) => {
  expect(await problemsOf(`server: {tasks: {${tasks}}}`)).toEqual([
    expect.stringContaining(message),
  ]);
});
