import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { DaemonProcess } from "../support/daemon-process.js";
import { apiOf } from "../support/http.js";
import { describeNeeding } from "../support/needs.js";
import { type Responder, sharedUpstream } from "../support/upstream-server.js";

const FOLDER = process.env.PLUGIN_MANIFESTS ?? "";
const MANIFESTS = {
  name: "the nine manifests, in PLUGIN_MANIFESTS",
  isMet: async () => FOLDER !== "" && existsSync(join(FOLDER, "jira/manifest.yaml")),
};
const OVER_HTTP = ["httpbin", "jira", "slack", "datadog", "gitlab", "notion", "modern_treasury"];
const NAMES = [...OVER_HTTP, "linear", "clickhouse"];

/** Every plugin may reach loopback and nothing else, whatever its manifest names. */
function overlayOf(entries: Record<string, object> = {}) {
  const egress = { allowedHosts: ["127.0.0.1"] };
  const plugins = NAMES.map((name) => [
    name,
    { source: join(FOLDER, name), egress, ...entries[name] },
  ]);
  return {
    server: { egress: { defaultAction: "deny" } },
    providers: { agent: null, cache: null },
    plugins: { notes: null, ...Object.fromEntries(plugins) },
  };
}

const read = (name: string, file: string) => parse(readFileSync(join(FOLDER, name, file), "utf8"));

/** The method and path of each operation by its published id, straight from the plugin's files. */
function describedBy(name: string): Map<string, { method: string; path: string }> {
  const { surfaces, allowedOperations: allowed } = read(name, "manifest.yaml").spec;
  const all =
    surfaces.rest?.operations ??
    Object.entries(read(name, surfaces.openapi.document).paths).flatMap(([path, item]) =>
      Object.entries(item)
        .filter(([, operation]) => operation.operationId)
        .map(([method, { operationId }]) => ({ name: operationId, method, path })),
    );
  // The one manifest that has allowedOperations gives the document's own ids as its aliases.
  const ids = allowed
    ? Object.values(allowed).map(({ alias }) => alias)
    : all.map((one) => one.name);
  return new Map(ids.map((id) => [id, all.find((one) => one.name === id)]));
}

/** The least value that fits a schema. */
function sampleOf(schema, root = schema) {
  if (schema.$ref) return sampleOf(root.$defs[schema.$ref.split("/").at(-1)], root);
  if (schema.enum || "const" in schema) return schema.enum?.[0] ?? schema.const;
  const [choice] = schema.oneOf ?? schema.anyOf ?? [];
  if (choice && !schema.properties) return sampleOf(choice, root);
  switch ([schema.type].flat()[0]) {
    case "object": {
      const { properties = {}, minProperties = 0 } = schema;
      const keys = schema.required ?? Object.keys(properties).slice(0, minProperties);
      return Object.fromEntries(keys.map((key) => [key, sampleOf(properties[key] ?? {}, root)]));
    }
    case "array":
      return [sampleOf(schema.items ?? {}, root)];
    case "boolean":
      return true;
    case "integer":
    case "number":
      return schema.minimum ?? 1;
    default:
      return "1";
  }
}

/** Stands in for the token endpoints and Jira's list of sites. Every other path has an empty list. */
const vendors: Responder = ({ path }) => {
  const [, plugin] = /^\/token\/(\w+)$/.exec(path) ?? [];
  if (plugin === "slack") return { body: { ok: true, authed_user: { access_token: "xoxp-user" } } };
  if (plugin) return { body: { access_token: `${plugin}-token`, token_type: "bearer" } };
  return { body: path === "/sites" ? [{ id: "site-1", name: "Acme" }] : [] };
};

describeNeeding("the manifests of nine real plugins", [MANIFESTS], () => {
  const upstream = sharedUpstream(vendors);
  const daemon = new DaemonProcess();
  const api = apiOf(daemon);
  afterAll(() => daemon.dispose());

  const operationsOf = async (name: string) =>
    (await api(`/integrations/${name}/operations?limit=1000`)).json;

  async function call(operation: string, body: object) {
    const reply = await api(`/${operation}`, { body });
    expect(reply.status, `${operation}: ${reply.text}`).toBe(200);
    return { ...upstream.last, reply: reply.json };
  }

  describe("with nothing configured", () => {
    beforeAll(async () => void (await daemon.start({ overlay: overlayOf() })));
    afterAll(() => daemon.stop());

    test("all load, and none tries the network", async () => {
      const { json } = await api("/integrations");
      expect(json.map(({ name }) => name).sort()).toEqual([...NAMES].sort());
      expect(json.filter(({ iconSvg }) => iconSvg?.includes("<svg"))).toHaveLength(8);
      expect(daemon.logs().filter((one) => one.operation === "egress.connect")).toEqual([]);
    });

    test.each(OVER_HTTP)("%s lists all that it describes", async (name) => {
      const ids = (await operationsOf(name)).map(({ id }) => id).filter((id) => id !== "graphql");
      expect(ids.sort()).toEqual([...describedBy(name).keys()].sort());
    });

    test.each([
      ["jira/list_projects", "gestalt plugin connect jira"],
      ["datadog/list_monitors", "gestalt plugin connect datadog"],
      ["slack/conversations.list", "bot"],
    ])("%s says what it lacks", async (operation, advice) => {
      expect(await api(`/${operation}`)).toMatchObject({
        status: 412,
        json: { detail: expect.stringContaining(advice) },
      });
    });
  });

  describe("connected, and pointed at a loopback server", () => {
    const BASE_PATHS = { jira: "/ex/jira/site-1/rest/api/3", gitlab: "/api/v4" };
    const tokenRequests = {};

    beforeAll(async () => {
      const { url } = upstream;
      const oauth = (name: string) => ({
        auth: { authorizationUrl: `${url}/authorize`, tokenUrl: `${url}/token/${name}` },
      });
      const config = { clientId: "app", clientSecret: "app-secret" };
      const entries = {
        httpbin: { surfaces: { rest: { baseUrl: url } } },
        jira: {
          config,
          surfaces: { rest: { baseUrl: `${url}/ex/jira/{cloud_id}/rest/api/3` } },
          connections: { default: { ...oauth("jira"), discovery: { url: `${url}/sites` } } },
        },
        slack: {
          config,
          surfaces: { rest: { baseUrl: url } },
          connections: { default: oauth("slack"), bot: { auth: { token: "xoxb-bot" } } },
        },
        datadog: { surfaces: { openapi: { baseUrl: url } } },
        gitlab: {
          config,
          surfaces: { openapi: { baseUrl: `${url}/api/v4` }, graphql: { url: `${url}/graphql` } },
          connections: { default: oauth("gitlab") },
        },
        notion: {
          config,
          surfaces: { openapi: { baseUrl: url }, mcp: { url: `${url}/mcp` } },
          connections: { OAuth: oauth("notion") },
        },
        modern_treasury: { surfaces: { openapi: { baseUrl: url } } },
      };
      await daemon.start({ overlay: overlayOf(entries) });

      const { connections } = daemon.client;
      for (const integration of ["jira", "slack", "gitlab", "notion"]) {
        const connection = integration === "notion" ? "OAuth" : "default";
        const { state } = await connections.startOAuth({ integration, connection });
        const { json } = await api(`/auth/callback?${new URLSearchParams({ state, code: "c" })}`);
        expect(json, integration).toMatchObject({ status: "connected" });
        tokenRequests[integration] = upstream.requests.find(
          ({ path }) => path === `/token/${integration}`,
        );
      }
      await connections.connectManual({
        integration: "datadog",
        credentials: { api_key: "dd-api", application_key: "dd-application" },
      });
      await connections.connectManual({
        integration: "modern_treasury",
        credentials: { organization_id: "org", api_key: "mt-key" },
      });
    });

    test.each([
      ["httpbin", {}],
      ["jira", { authorization: "Bearer jira-token" }],
      ["slack", { authorization: expect.stringMatching(/^Bearer (xoxp-user|xoxb-bot)$/) }],
      ["datadog", { "dd-api-key": "dd-api", "dd-application-key": "dd-application" }],
      ["gitlab", { authorization: "Bearer gitlab-token" }],
      ["notion", { authorization: "Bearer notion-token", "notion-version": "2026-03-11" }],
      ["modern_treasury", { authorization: `Basic ${btoa("org:mt-key")}` }],
    ])("every operation of %s has its method, path and credential", async (name, headers) => {
      const listed = await operationsOf(name);
      for (const [id, { method, path }] of describedBy(name)) {
        const { inputSchema } = listed.find((one) => one.id === id);
        expect(await call(`${name}/${id}`, sampleOf(inputSchema)), id).toMatchObject({
          method: method.toUpperCase(),
          path: (BASE_PATHS[name] ?? "") + path.replace(/\{\w+\}/g, "1"),
          headers,
        });
      }
    });

    test("jira takes further fields, and no other site", async () => {
      const search = { jql: 'text ~ "a&b"', maxResults: 5, expand: ["names"] };
      expect((await call("jira/search_issues", search)).json).toEqual(search);
      const { url } = await call("jira/get_issue", { issueIdOrKey: "../A-1", fields: "a,b" });
      expect(url).toBe(`${BASE_PATHS.jira}/issue/..%2FA-1?fields=a%2Cb`);
      expect((await api("/jira/list_projects?cloud_id=site-2")).status).toBe(400);
    });

    test("slack's actor chooses the credential, and is neither listed nor sent", async () => {
      const message = { channel: "C1", text: "hi", blocks: [{ type: "divider" }] };
      for (const [actor, token] of [
        [undefined, "xoxb-bot"],
        ["user", "xoxp-user"],
      ]) {
        const { json, headers } = await call("slack/chat.postMessage", { ...message, actor });
        expect([json, headers.authorization]).toEqual([message, `Bearer ${token}`]);
      }
      const { url } = await call("slack/conversations.list", { actor: "user", limit: 2 });
      expect(url).toBe("/api/conversations.list?limit=2");
      const listed = await operationsOf("slack");
      expect(listed.filter(({ inputSchema }) => inputSchema.properties.actor)).toEqual([]);
    });

    test("datadog gets a query, and a body beside a path parameter", async () => {
      const { query } = await call("datadog/query_metrics", { from: 1, to: 2, query: "avg:a{*}" });
      expect(Object.fromEntries(query)).toEqual({ from: "1", to: "2", query: "avg:a{*}" });
      const { url, text } = await call("datadog/update_monitor", { monitor_id: 7, name: "Disk" });
      expect([url, text]).toEqual(["/api/v1/monitor/7", '{"name":"Disk"}']);
    });

    test("gitlab gets slashes inside ids, and a DELETE with a body", async () => {
      const commit = { branch: "main", commit_message: "Remove it" };
      const input = { project_id: "group/app", file_path: "src/a.ts", ...commit };
      const { url, json } = await call("gitlab/delete_file", input);
      expect(url).toBe("/api/v4/projects/group%2Fapp/repository/files/src%2Fa.ts");
      expect(json).toEqual(commit);
    });

    test("notion's code is exchanged in JSON, and its search has a body", async () => {
      expect(tokenRequests.notion).toMatchObject({
        headers: { authorization: `Basic ${btoa("app:app-secret")}` },
        json: { grant_type: "authorization_code", code: "c" },
      });
      expect((await call("notion/search", { query: "plan" })).json).toEqual({ query: "plan" });
    });

    test("modern_treasury's lists follow the cursor in a header", async () => {
      upstream.replyWith(
        { body: [{ id: "a" }], headers: { "x-after-cursor": "next" } },
        { body: [{ id: "b" }] },
      );
      const { reply } = await call("modern_treasury/listCounterparties", { metadata: { k: "v" } });
      expect(reply).toEqual({ data: [{ id: "a" }, { id: "b" }], pagination: { hasMore: false } });
      const first = { "metadata[k]": "v", per_page: "100" };
      expect(upstream.requests.map(({ query }) => Object.fromEntries(query))).toEqual([
        first,
        { ...first, after_cursor: "next" },
      ]);
    });
  });
});
