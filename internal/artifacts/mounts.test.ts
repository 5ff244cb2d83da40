import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { load, manifest, problemsOf } from "../../test/support/config-fixture.js";

const ui = (spec: string) => `kind: ui\nsource: example.com/ui\nversion: 1.0.0\nspec: {${spec}}`;
const files = { "ui/manifest.yaml": ui("assetRoot: dist"), "ui/dist/index.html": "hello" };
const at = (...paths: string[]) =>
  `providers: {ui: {${paths.map((path, n) => `u${n}: {source: ./ui, path: "${path}"}`)}}}\n`;
const plugin = (rest: string) => `plugins: {p: {source: ./plugin, ${rest}}}\n`;
const POLICY = "authorization: {policies: {staff: {}}}\n";

test.each([
  [at("/api"), "overlaps the daemon's own /api"],
  [at("/Admin/x"), "overlaps the daemon's own /admin"],
  [at("/mcp/"), "overlaps the daemon's own /mcp"],
  [at("/", "/"), 'overlaps "providers.ui.u0.path" (/)'],
  [at("/a", "/A/"), "overlaps"],
  [at("/a/b", "/a"), "overlaps"],
  [
    `${at("/a")}plugins: {p: {source: ./plugin, ui: {bundle: u0}}, q: {source: ./plugin, ui: {bundle: u0}}}`,
    "overlaps",
  ],
  ...["a", "/a//b", "/a/../b", "/.well-known", "/a%20b", "/a/*"].map((path) => [
    at(path),
    "must be a path such as",
  ]),
  ["providers: {ui: {a: {source: ./ui}}}", '"providers.ui.a.path" is required'],
  ["providers: {ui: {a: {source: consol, path: /}}}", 'did you mean "console"'],
  ["providers: {ui: {a: {source: ./cache, path: /}}}", 'but needs "ui"'],
  ["providers: {ui: {a: {source: ./ui, path: /, authorizationPolicy: x}}}", 'names "x"'],
  ["server: {admin: {ui: gone}}", 'not in "providers.ui"'],
  [plugin("ui: {path: /p}"), "has no spec.ui.path"],
  [plugin("ui: {path: /p, bundle: gone}"), 'names "gone"'],
  [at("/a") + plugin("ui: {path: /p, bundle: u0}"), "differs from"],
  [
    `${POLICY + plugin("ui: {path: /p, bundle: a}")}providers: {ui: {a: {source: ./ui, authorizationPolicy: staff}}}`,
    "is not the policy of the plugin",
  ],
])("refuses %s", async (overlay, message) => {
  expect(await problemsOf(overlay, { files })).toEqual([expect.stringContaining(message)]);
});

test.each([
  ["routes: []", '"spec.assetRoot" is required'],
  ["assetRoot: .", "has no index.html"],
  ["assetRoot: dist, routes: [{allowedRoles: [a]}]", "is required"],
  ["assetRoot: dist, routes: [{path: /a, allowedRoles: []}]", "names no role"],
  ["assetRoot: dist, routes: [{path: /a}, {path: /A/index.html}]", "an earlier route"],
  ...["a", "/a*", "/*/a", "/a/../b", "/a%2Fb", "/a//b"].map((path) => [
    `assetRoot: dist, routes: [{path: "${path}"}]`,
    "must be a path such as",
  ]),
])("refuses a manifest with %s", async (spec, message) => {
  const setup = { files: { ...files, "ui/manifest.yaml": ui(spec) } };
  expect(await problemsOf(at("/"), setup)).toEqual([expect.stringContaining(message)]);
});

test("the root holds other mounts, and /admin is always there", async () => {
  const { mounts } = await load(at("/", "/a", "/ab/", "/apiary"), { files });
  expect(mounts.map(({ path }) => path)).toEqual(["", "/a", "/ab", "/apiary", "/admin"]);
});

test("a plugin's manifest names its pages, which its policy guards", async () => {
  const own = manifest("plugin", "spec: {ui: {path: ../ui/manifest.yaml}}");
  const { mounts } = await load(POLICY + plugin("authorizationPolicy: staff, ui: {path: /p}"), {
    files: { ...files, "plugin/manifest.yaml": own },
  });
  expect(mounts[0]).toMatchObject({ path: "/p", guard: { policy: { name: "staff" } } });
  expect(readFileSync(join(mounts[0]?.root ?? "", "index.html"), "utf8")).toBe("hello");
});

describe("roles that no policy gives", () => {
  const setup = {
    layers: ["base.yaml", "login.yaml", "c.yaml"],
    files: {
      ...files,
      "login.yaml": "providers: {authentication: {sso: {source: ./login}}}",
      "login/manifest.yaml": manifest("authentication"),
      "ui/manifest.yaml": ui("assetRoot: dist, routes: [{path: /*, allowedRoles: [a]}]"),
      "plugin/manifest.yaml": manifest("plugin", "spec: {ui: {path: ../ui/manifest.yaml}}"),
    },
  };

  test("are warned of where nobody logs in", async () => {
    const { warnings } = await load(at("/"), { files: setup.files });
    expect(warnings).toEqual([expect.stringContaining("allowedRoles guard nothing")]);
  });

  test.each([
    [at("/"), "providers.ui.u0"],
    [`${at("/")}server: {admin: {ui: u0}}`, "providers.ui.u0"],
    [plugin("ui: {path: /p}"), "plugins.p"],
    [at("/p") + plugin("ui: {bundle: u0}"), "plugins.p"],
  ])("are refused with a login: %s", async (overlay, owner) => {
    expect(await problemsOf(overlay, setup)).toEqual([
      expect.stringContaining(`"${owner}.authorizationPolicy" is required`),
    ]);
  });

  test("do not matter in a plugin's pages that are not mounted", async () => {
    const { mounts } = await load(plugin(""), setup);
    expect(mounts.map(({ path }) => path)).toEqual(["/admin"]);
  });
});

test("spec.ui does not stop a provider that is no plugin", async () => {
  const own = manifest("cache", "spec: {ui: {path: ./gone}}");
  const { providers } = await load("providers: {cache: {c: {source: ./cache}}}", {
    files: { "cache/manifest.yaml": own },
  });
  expect(providers.map(({ entry }) => entry.name)).toContain("c");
});
