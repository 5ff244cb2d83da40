import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { Ajv2020 } from "ajv/dist/2020.js";
import { expect, test } from "vitest";
import { load } from "../support/config-fixture.js";
import { describeNeeding } from "../support/needs.js";
import { apiOf } from "../support/openapi.js";

const PACKAGES = join(import.meta.dirname, "node_modules");
const GITHUB = join(PACKAGES, "@octokit/openapi/generated/api.github.com.json");
const EXAMPLES = join(PACKAGES, "@readme/oas-examples");
const installed = (path: string) => ({
  name: "the packages of test/plugins",
  isMet: async () => existsSync(path),
});

/** Each plugin may reach no host, so a document that wanted the network would fail. */
async function loadAll(documents: readonly string[], baseUrl?: string) {
  const entries = documents.map((document, at) => [
    `p${at}`,
    { source: "api", egress: { allowedHosts: [] }, surfaces: { openapi: { document, baseUrl } } },
  ]);
  return load(JSON.stringify({ plugins: Object.fromEntries(entries) }));
}

// Stricter than the daemon's: it checks each schema against the meta-schema, and knows no other keyword.
const ajv = new Ajv2020({
  ...{ strictSchema: true, strictTypes: false, strictTuples: false, validateFormats: false },
  code: { optimize: false },
});

function expectSound(api: ReturnType<typeof apiOf>, source: string) {
  for (const id of api.ids) {
    const schema = api.schema(id);
    const where = `${source} ${id}`;
    expect(id, where).toMatch(/^\w[\w.-]{0,127}$/);
    expect(() => ajv.compile(schema)({}), where).not.toThrow();
    ajv.removeSchema(schema);
    expect(JSON.stringify(schema).length, where).toBeLessThan(100_000);
    const odd = Object.keys(schema.properties).filter((name) => !/^[\w.-]{1,64}$/.test(name));
    expect(odd, where).toEqual([]);
  }
}

describeNeeding("GitHub's document", [installed(GITHUB)], () => {
  test("loads whole, every schema compiles, and requests are as GitHub describes", async () => {
    const { plugins, warnings } = await loadAll([GITHUB]);
    const api = apiOf(plugins[0]);
    expect(warnings).toEqual([]);
    expect(api.ids.length).toBeGreaterThan(1000);
    expectSound(api, "GitHub");
    // What a listing of all of them sends.
    expect(JSON.stringify(api.ids.map(api.schema)).length / api.ids.length).toBeLessThan(2000);

    const repo = { owner: "octo", repo: "a b" };
    expect(api.request("repos.get", repo).url).toBe("https://api.github.com/repos/octo/a%20b");
    expect(api.request("issues.create", { ...repo, title: "T", labels: ["bug"] })).toMatchObject({
      method: "POST",
      body: '{"title":"T","labels":["bug"]}',
    });
    expect(() => api.request("issues.create", repo)).toThrow('field "title" is required');
    const asset = { ...repo, release_id: 1, name: "a.txt", body: btoa("bytes") };
    expect(api.request("repos.upload-release-asset", asset)).toMatchObject({
      url: "https://uploads.github.com/repos/octo/a%20b/releases/1/assets?name=a.txt",
      body: "bytes",
    });
  }, 120_000);
});

describeNeeding("@readme/oas-examples", [installed(EXAMPLES)], () => {
  const filesOf = (folder: string) =>
    readdirSync(join(EXAMPLES, folder), { recursive: true, encoding: "utf8" })
      .filter((name) => /\.(json|yaml)$/.test(name))
      .map((name) => join(EXAMPLES, folder, name));

  test.each(["2.0", "3.0", "3.1"])(
    "of %s load, and every schema compiles",
    async (version) => {
      const files = filesOf(version);
      expect(files.length).toBeGreaterThan(10);
      // Some name no server.
      const { plugins, warnings } = await loadAll(files, "https://api.example.com");
      const named = warnings.map((line) =>
        line.replace(/plugin "p(\d+)"/, (_, at) => files[at].slice(EXAMPLES.length + 1)),
      );
      const harmless = /no OAuth client|no connection can be made|has no operations/;
      expect(named.filter((line) => !harmless.test(line))).toEqual([]);
      expect(plugins).toHaveLength(files.length);
      for (const plugin of plugins) expectSound(apiOf(plugin), files[plugin.entry.name.slice(1)]);
    },
    120_000,
  );
});
