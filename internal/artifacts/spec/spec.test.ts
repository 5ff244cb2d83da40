import { expect, test } from "vitest";
import { load, manifest, problemsOf } from "../../../test/support/config-fixture.js";

const entry = (fields = "") => `plugins: {p: {source: ./plugin, ${fields}}}`;
const withSpec = (spec: string) => ({
  files: { "plugin/manifest.yaml": manifest("plugin", `spec: {${spec}}`) },
});
const rest = (operation: string) =>
  `surfaces: {rest: {baseUrl: "https://a.example", operations: [{name: a, ${operation}}]}}`;
const GET = rest("method: get, path: /");

test("an entry merges over the manifest, and null deletes", async () => {
  const { plugins } = await load(
    entry("surfaces: {rest: {baseUrl: 'http://b.example/v1'}}, headers: {A: null, C: 3}"),
    withSpec(`${GET}, headers: {A: x, B: y}, managedParameters: [{in: header, name: D, value: z}]`),
  );
  expect(plugins[0].spec).toMatchObject({
    mcp: false,
    surfaces: { rest: { baseUrl: "http://b.example/v1", operations: [{ method: "GET" }] } },
  });
  expect(plugins[0].spec.headers).toEqual({ b: "y", c: "3", d: "z" });
});

test("a parameter's place follows from the path and the method", async () => {
  const operation = "method: POST, path: '/{id}', parameters: [{name: id}, {name: n, type: int}]";
  const { plugins } = await load(entry(), withSpec(rest(operation)));
  expect(plugins[0].spec.surfaces.rest.operations[0].parameters).toMatchObject([
    { in: "path", required: true },
    { in: "body", type: "integer" },
  ]);
});

test("an entry turns on pages for an operation under the manifest's alias", async () => {
  const { plugins } = await load(
    entry("allowedOperations: {b: {pagination: {maxPages: 2}}}"),
    withSpec(`${GET}, pagination: {style: page}, allowedOperations: {a: {alias: b}}`),
  );
  expect([...plugins[0].spec.pagination]).toEqual([["a", { style: "page", maxPages: 2 }]]);
});

test("a plugin without a program is no process, and may be required", async () => {
  const { providers, config } = await load(
    `plugins: {p: {source: ./plugin}, q: {source: api, ${GET}}}`,
    withSpec("requires: [q]"),
  );
  expect(providers.at(-1)).toMatchObject({ entry: { name: "p" }, requires: [] });
  expect(config.providers.map(({ name }) => name)).toContain("q");
});

test("a manifest may name the provider that authenticates its routes", async () => {
  const { config } = await load(
    `providers: {authentication: {a: {source: tokens}}}\n${entry()}`,
    withSpec("auth: {provider: a}"),
  );
  expect(config.server.authentication.byPlugin.get("p")).toBe("a");
});

test.each([
  [rest("method: FETCH, path: /"), "must be one of GET"],
  [rest("method: GET, path: a"), 'must start with "/"'],
  [rest("method: GET, path: '/{id}'"), "needs {id}"],
  [rest("method: GET, path: /, parameters: [{name: a, in: path}]"), "has no {a}"],
  [rest("method: GET, path: /, parameters: [{name: a, in: body}]"), "a GET request does not"],
  [rest("method: GET, path: /, connection: bot"), 'names "bot"'],
  ["surfaces: {graphql: {url: 'ftp://a'}}", "must be an http or https URL"],
  ["surfaces: {graphql: {url: 'https://me:pw@a'}}", "must not hold a user"],
  ["surfaces: {mcp: {url: 'https://a', command: b}}", "has both"],
  ["surfaces: {mcp: {args: [a]}}", 'needs "url" or "command"'],
  ['headers: {A: "x\\ny"}', "holds a character"],
  ["allowedOperations: {a: {paginate: true}}", 'needs "cursorParam"'],
  ["defaultConnection: gone", 'names "gone"'],
  ["auth: {provider: gone}", 'names "gone"'],
])("the spec %s has one problem", async (spec, message) => {
  expect(await problemsOf(entry(), withSpec(spec))).toEqual([expect.stringContaining(message)]);
});

test.each([
  ["plugins: {p: {source: api}}", "needs one of rest"],
  [entry("surfaces: {rest: {baseUrl: 'https://a'}}"), '"plugins.p.surfaces.rest.operations"'],
  [entry("egress: {allowedHosts: ['https://a.example']}"), "with no scheme"],
  [entry("egress: {allowedHosts: ['a.example:443']}"), "with no scheme"],
  [entry("egress: {allowedHosts: ['a.*.example']}"), "with no scheme"],
])("the config %s has one problem", async (config, message) => {
  expect(await problemsOf(config)).toEqual([expect.stringContaining(message)]);
});

test("hosts are made canonical, and a default of deny is an empty list", async () => {
  const { plugins } = await load(`server: {egress: {defaultAction: deny}}
plugins:
  p: {source: ./plugin, egress: {allowedHosts: [API.Example.com., "*.bücher.example", "::1"]}}
  q: {source: ./plugin}`);
  expect(plugins.map(({ entry }) => entry.egress.allowedHosts)).toEqual([
    ["api.example.com", "*.xn--bcher-kva.example", "::1"],
    [],
  ]);
});
