import { chmodSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { BASE_FILES, load, manifest, problemsOf } from "../../test/support/config-fixture.js";
import { scratchFolder } from "../../test/support/scratch-folder.js";
import { loadDeployment } from "./index.js";

const USE = "plugins: {p: {source: ./plugin}}";
const HEAD = "kind: plugin\nsource: example.com/p\nversion: 1.0.0\n";
const withManifest = (text: string) => ({ files: { "plugin/manifest.yaml": text } });

test("one run reports the problems of every file, in order", async () => {
  const overlay = `server:
  public: {port: high}
plugins:
  p:
    source: ./plugin
    cahce: []
    config: {size: big}
    invokes: [{plugin: q}]
  r: {source: ./gone, displayName: "\${UNSET}"}
`;
  const problems = await problemsOf(overlay, {
    files: {
      "plugin/manifest.yaml": manifest("plugin", "spec: {configSchemaPath: s.yaml}\nicon: x"),
      "plugin/s.yaml": "properties: {size: {type: integer}}",
    },
  });
  expect(problems.map((line) => line.split(" ")[0])).toEqual([
    ...["2:12", "6:5", "7:14", "8:16", "9:7", "9:23"].map((place) => `c.yaml:${place}`),
    "plugin/manifest.yaml:6:1",
  ]);
});

describe("sources", () => {
  test.each(["./other", "other/manifest.json", "{path: other}"])("%s", async (source) => {
    const other = { kind: "plugin", source: "x", version: "2.0.0", displayName: "Other" };
    const entrypoint = { artifactPath: "../main.js", args: ["--port", 80] };
    const { providers, folder } = await load(`plugins: {p: {source: ${source}}}`, {
      files: { "other/manifest.json": JSON.stringify({ ...other, entrypoint }) },
    });
    expect(providers[1]).toMatchObject({
      directory: `${folder}/other`,
      version: "2.0.0",
      displayName: "Other",
      program: { type: "executable", path: `${folder}/main.js`, args: ["--port", "80"] },
    });
  });

  test.each([
    ["ntoes", 'not a first-party plugin; did you mean "notes"?'],
    ["plugin", 'for the folder, write "./plugin"'],
    ["./gone", "leads to gone, which does not exist"],
    ["./", "which has no manifest.yaml"],
    ["./main.js", "must lead to a manifest"],
    ["./cache", 'has a manifest of kind "cache", but needs "plugin"'],
  ])("%s is refused", async (source, message) => {
    expect(await problemsOf(`plugins: {p: {source: ${source}}}`)).toEqual([
      expect.stringContaining(message),
    ]);
  });
});

describe("manifests", () => {
  test("the entry's presentation wins, and harmless fields load", async () => {
    const rest = `displayName: Theirs
description: Costs \${PRICE}
iconFile: icon.svg
artifacts: [{os: linux, arch: amd64, path: bin, sha256: abc}]
release: {build: {command: [make]}}
spec: {mcp: true, defaultConnection: a, connections: {a: {mode: none, auth: {type: none}}}}`;
    const { providers } = await load("plugins: {p: {source: ./plugin, displayName: Ours}}", {
      files: { "plugin/manifest.yaml": manifest("plugin", rest), "plugin/icon.svg": "<svg/>\n" },
    });
    expect(providers[1]).toMatchObject({
      displayName: "Ours",
      description: "Costs ${PRICE}",
      iconSvg: "<svg/>",
    });
  });

  test.each([
    ["- a", "the file must be a map"],
    [manifest("plugin").replace("version: 1.0.0\n", ""), '"version" is required'],
    [manifest("plugin").replace("1.0.0", "1.0"), "must be a semantic version"],
    [manifest("plugn"), 'did you mean "plugin"?'],
    [HEAD, '"entrypoint" is required, unless a package.json'],
    [`${HEAD}entrypoint: {artifactPath: gone.js}`, "build it first"],
    [`${HEAD}entrypoint: {artifactPath: manifest.yaml}`, "is not executable"],
    [manifest("plugin", "spec: {assetRoot: x}"), 'is only for a manifest of kind "ui"'],
    [manifest("plugin", "iconFile: manifest.yaml"), "which is not an SVG"],
    [manifest("plugin", "spec: {configSchemaPath: gone.json}"), "which does not exist"],
    [manifest("plugin", "spec: {requires: [q]}"), 'names "q", which is not in "plugins"'],
    [manifest("plugin", "spec: {requires: [p]}"), "p -> p"],
  ])("%#: a problem is reported in the manifest", async (text, message) => {
    const problems = await problemsOf(USE, withManifest(text));
    expect(problems).toEqual([expect.stringContaining(message)]);
    expect(problems[0]).toMatch(/^plugin\/manifest.yaml:\d+:\d+ /);
  });

  test("any executable is an entrypoint", async () => {
    const folder = scratchFolder({
      ...BASE_FILES,
      "indexeddb/manifest.yaml": manifest("indexeddb").replace("../main.js", "run"),
      "indexeddb/run": "",
    });
    chmodSync(join(folder, "indexeddb/run"), 0o700);
    const { providers } = await loadDeployment([join(folder, "base.yaml")], { env: {} });
    expect(providers[0]?.program.path).toBe(join(folder, "indexeddb/run"));
  });

  test("a cycle of requires is named once", async () => {
    const needs = (name: string) => manifest("plugin", `spec: {requires: [${name}]}`);
    const problems = await problemsOf(
      "plugins: {a: {source: ./a}, b: {source: ./b}, c: {source: ./c}}",
      {
        files: {
          "a/manifest.yaml": needs("b"),
          "b/manifest.yml": needs("c"),
          "c/manifest.yaml": needs("b"),
        },
      },
    );
    expect(problems).toEqual([expect.stringMatching(/cycle.*: b -> c -> b$/)]);
  });
});

describe("source providers", () => {
  const declaring = (provider: unknown) => ({
    files: {
      "plugin/manifest.yaml": HEAD,
      "plugin/p.ts": "",
      "plugin/package.json": JSON.stringify({ gestalt: { provider } }),
    },
  });

  test.each([
    ["plugin:./p.ts#named", "named"],
    ["plugin:./p.ts", undefined],
    [{ kind: "plugin", target: "./p.ts#named" }, "named"],
  ])("%j", async (provider, exportName) => {
    const { providers, folder } = await load(USE, declaring(provider));
    const path = `${folder}/plugin/p.ts`;
    expect(providers[1]?.program).toEqual({ type: "source", path, exportName });
  });

  test.each([
    ["agent:./p.ts", 'has the kind "agent", but the manifest has "plugin"'],
    ["plugin:./gone.ts", "which is not a file"],
    [{ kind: "plugin" }, 'a map with "kind" and "target"'],
  ])("%j is refused", async (provider, message) => {
    expect(await problemsOf(USE, declaring(provider))).toEqual([expect.stringContaining(message)]);
  });
});

describe("a provider's config", () => {
  const use = (config: string) => `plugins:\n  p:\n    source: ./plugin\n    config: ${config}`;
  const checkedBy = (schema: object) => ({
    env: { N: "12", B: "true" },
    files: {
      "plugin/manifest.yaml": manifest("plugin", "spec: {configSchemaPath: s.json}"),
      "plugin/s.json": JSON.stringify(schema),
    },
  });
  const field = (schema: object) => ({ properties: { v: schema } });
  const MODERN = { $schema: "https://json-schema.org/draft/2020-12/schema" };
  const DRAFT_7 = { $schema: "http://json-schema.org/draft-07/schema#" };

  test.each([
    [field({ type: "integer" }), "${N}", 12],
    [field({ type: "boolean" }), "${B}", true],
    [field({ enum: [12, "auto"] }), "${N}", 12],
    [field({ anyOf: [{ type: "number" }, { const: "auto" }] }), "${N}", 12],
    [field({ type: "string" }), "${N}", "12"],
    [field({ type: ["integer", "string"] }), "${N}", "12"],
    [{}, "${B}", "true"],
    [{ ...MODERN, ...field({ prefixItems: [{ type: "integer" }] }) }, "[${N}, ${N}]", [12, "12"]],
    [{ ...DRAFT_7, ...field({ items: [{ type: "integer" }] }) }, "[${N}, ${N}]", [12, "12"]],
  ])("under %j, %s is %j", async (schema, written, v) => {
    const { config } = await load(use(`{v: ${written}}`), checkedBy(schema));
    expect(config.providers[1]?.config).toEqual({ v });
  });

  test.each([
    [{ required: ["v"] }, "", 'c.yaml:4:5 "plugins.p.config.v" is required'],
    [
      field({ type: "string" }),
      "{v: 1}",
      'c.yaml:4:14 "plugins.p.config.v" must be text; put it in quotes',
    ],
    [field({ type: "integer", maximum: 5 }), "{v: ${N}}", "must be at most 5"],
    [field({ type: "integer" }), "{v: ${UNSET}}", "needs the variable UNSET"],
    [field({ type: "integer" }), "{v: '1'}", "must be a whole number, without quotes"],
    [field({ format: "uri" }), "{v: not a url}", 'must match format "uri"'],
    [
      field({ oneOf: [{ type: "number" }, { const: "auto" }] }),
      "{v: x}",
      'it must be a number, or it must be "auto"',
    ],
    [
      { ...MODERN, properties: { size: {} }, unevaluatedProperties: false },
      "{szie: 1}",
      'did you mean "size"?',
    ],
    [field({ type: "text" }), "{}", "plugin/s.json: the file is not a valid JSON Schema"],
    [{ $ref: "other.json" }, "{}", "plugin/s.json: the file is not a valid JSON Schema"],
  ])("under %j, %j is refused", async (schema, config, message) => {
    expect(await problemsOf(use(config), checkedBy(schema))).toEqual([
      expect.stringContaining(message),
    ]);
  });
});
