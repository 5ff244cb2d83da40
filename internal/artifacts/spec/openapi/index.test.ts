import { describe, expect, test } from "vitest";
import { apiProblems, documentOf, loadApi } from "../../../../test/support/openapi.js";

const get = (operationId?: string, fields: object = {}) => ({ get: { operationId, ...fields } });
const posting = (operationId: string, schema: object) => ({
  post: { operationId, requestBody: { content: { "application/json": { schema } } } },
});
const ONE = { "/a": get("a") };

describe("ids", () => {
  test("are safe in a path and on a command line, and a sound one is never displaced", async () => {
    const { ids, warnings } = await loadApi(
      documentOf({
        "/1": get("repos/get"),
        "/2": get("find pet by id?"),
        "/3": get("--force"),
        "/4": get(".."),
        "/pets/{id}": get(),
        "/pets/{id}/": get(),
        "/5": get("a/b"),
        "/6": get("a.b"),
        "/7": get("twice"),
        "/8": get("twice"),
        "/9": get("x".repeat(200)),
      }),
    );
    expect(ids).toEqual([
      ...["repos.get", "find_pet_by_id", "force", "get_4", "get_pets_by_id"],
      expect.stringMatching(/^get_pets_by_id_[\da-f]{8}$/),
      ...["a.b_get_5", "a.b", "twice", "twice_get_8"],
      expect.stringMatching(/^x{119}_[\da-f]{8}$/),
    ]);
    expect(warnings).toEqual([
      `plugin "p": GET /8 has another's operationId, so its id is "twice_get_8"`,
    ]);
  });

  test("a rule whose key is no id finds its operation by the alias", async () => {
    const paths = { "/a": get("listPets"), "/b": get("b"), "/c": get("c") };
    const allowedOperations = { "pets.list": { alias: "listPets" }, b: { alias: "c" } };
    const { ids } = await loadApi(documentOf(paths), { spec: { allowedOperations } });
    expect(ids).toEqual(["pets.list", "b", "c"]);
  });
});

describe("faults", () => {
  test("a bad operation is skipped with a warning, and the rest stay", async () => {
    const schemas = {
      Deep: { properties: { list: { items: { $ref: "#/components/schemas/Gone" } } } },
      Loop: { $ref: "#/components/schemas/Loop" },
    };
    const paths = {
      "/good": { ...get("good", { responses: { 200: { $ref: "#/gone" } } }), put: 3, trace: {} },
      "/deep": posting("deep", { $ref: "#/components/schemas/Deep" }),
      "/again": posting("again", { allOf: [{ $ref: "#/components/schemas/Deep" }] }),
      "/loop": posting("loop", { $ref: "#/components/schemas/Loop" }),
      "/file": posting("file", { $ref: "gone.yaml#/A" }),
      "/place": get("place", { parameters: [{ name: "x", in: "nowhere" }] }),
      "/header": get("header", { parameters: [{ name: "a\nb", in: "header" }] }),
      "/item": { $ref: "#/__proto__" },
      "@other.example.com/": get("host"),
    };
    const { ids, warnings } = await loadApi(documentOf(paths, { components: { schemas } }));
    expect(ids).toEqual(["good"]);
    expect(warnings.map((line) => line.replace(/^.*?: | is skipped, because/g, ""))).toEqual([
      "PUT /good it is not a map",
      '/item the $ref "#/__proto__" leads nowhere',
      "TRACE /good its method is not one that is sent",
      'POST /deep the $ref "#/components/schemas/Gone" leads nowhere',
      'POST /again the $ref "#/components/schemas/Gone" leads nowhere',
      'POST /loop the $ref "#/components/schemas/Loop" leads in a circle',
      "POST /file p/gone.yaml does not exist",
      'GET /place the parameter "x" is not in a path, query, header or cookie',
      'GET /header "a\\nb" is not a header\'s name',
      'GET @other.example.com/ its path does not start with "/"',
    ]);
  });

  const bomb = Array.from({ length: 30 }, (_, n) => `k${n + 1}: &k${n + 1} [*k${n}, *k${n}]`);
  test.each([
    ["words", "is not an OpenAPI or Swagger document"],
    ["<!doctype html>", "is HTML or XML"],
    ['{"openapi": ', "is not valid JSON"],
    ["a: [", "is not valid YAML"],
    ["title: x", 'neither an "openapi" nor a "swagger" field'],
    ["swagger: '1.2'", "its version is 1.2"],
    [["k0: &k0 [1]", ...bomb].join("\n"), "expand to too much"],
    ["a: &a [*a]", "is not valid YAML"],
    [documentOf({ "/a": { get: 1 } }), "has no usable operation; GET /a: it is not a map"],
    [documentOf(ONE, { servers: [{ url: "/v1" }] }), 'openapi.baseUrl" is required'],
    [documentOf(ONE, { servers: [{ url: "https://{x}.example.com" }] }), 'baseUrl" is required'],
  ])("%#: an unusable document is a problem of the config", async (document, message) => {
    expect(await apiProblems(document)).toContain(message);
  });

  test.each([
    [{ document: "none.yaml" }, "p/none.yaml does not exist"],
    [{ document: "." }, "is not a file"],
    [{ document: "ftp://example.com/a" }, "must be a path, or an http or https URL"],
    [{ baseUrl: "https://{site}.example.com" }, "needs {site}"],
  ])("%o is refused", async (surface, message) => {
    expect(await apiProblems(documentOf(ONE), { surface })).toContain(message);
  });
});

test("a document may be UTF-16, as PowerShell writes it", async () => {
  const files = { "p/parts.json": Buffer.from(`\uFEFF${JSON.stringify({ get: {} })}`, "utf16le") };
  expect(await apiProblems(documentOf({ "/a": { $ref: "parts.json" } }), { files })).toBe("");
});

describe("references", () => {
  test("lead through other files, relative to each, and in circles", async () => {
    const api = await loadApi(
      `\uFEFFopenapi: 3.0.0
servers: [{url: "https://api.example.com"}]
paths:
  /trees/{id}:
    $ref: my%20parts/trees.yaml
components:
  schemas:
    Name: {type: integer, example: {$ref: "never-read.yaml"}}`,
      {
        files: {
          "p/my parts/trees.yaml": `
parameters: [{$ref: "types.json#/Id"}]
put: {operationId: put, requestBody: {content: {application/json: {schema: {$ref: "types.json#/Tree"}}}}}`,
          "p/my parts/types.json": JSON.stringify({
            Id: {
              name: "id",
              in: "path",
              schema: { $ref: "../api.yaml#/components/schemas/Name" },
            },
            Tree: { properties: { example: { $ref: "#/Name" }, next: { $ref: "#/Tree" } } },
            Name: { type: "string" },
          }),
        },
      },
    );
    expect(api.warnings).toEqual([]);
    expect(api.request("put", { id: 1, next: { next: { example: "x" } } }).body).toBe(
      '{"next":{"next":{"example":"x"}}}',
    );
    expect(() => api.request("put", { id: "x" })).toThrow('"id" must be an integer');
    expect(() => api.request("put", { id: 1, next: { next: { example: 1 } } })).toThrow(
      '"next.next.example" must be a string',
    );
  });

  test("find a schema by its $id or its $anchor, with no request", async () => {
    const schemas = {
      A: { $id: "https://schemas.invalid/a", type: "integer" },
      B: { $anchor: "b", type: "boolean" },
    };
    const properties = { a: { $ref: "https://schemas.invalid/a" }, b: { $ref: "#b" } };
    const paths = { "/a": posting("a", { properties }) };
    const api = await loadApi(documentOf(paths, { openapi: "3.1.0", components: { schemas } }));
    expect(api.schema("a").properties).toEqual({ a: { type: "integer" }, b: { type: "boolean" } });
  });
});

describe("servers", () => {
  const variables = { site: { default: "eu" }, port: { default: "8443" } };
  const document = documentOf(
    {
      ...ONE,
      "/b": { servers: [{ url: "//b.example.com" }], ...get("b") },
      "/c#2": {
        servers: [{ url: "//b.example.com" }],
        ...get("c", { servers: [{ url: "http://c" }] }),
      },
    },
    {
      servers: [
        { url: "http://localhost:3000" },
        { url: "https://{site}.example.com:{port}/v1/", variables },
      ],
    },
  );
  const urlsOf = async (setup = {}, params = {}) => {
    const api = await loadApi(document, setup);
    return api.ids.map((id) => api.request(id, {}, params).url);
  };

  test("the nearest list counts, variables take their defaults, and localhost comes last", async () => {
    expect(await urlsOf()).toEqual([
      ...["https://eu.example.com:8443/v1/a", "https://b.example.com/b", "http://c/c"],
    ]);
  });

  test("a connection param fills a variable", async () => {
    const connections = {
      default: { mode: "user", auth: { type: "bearer" }, params: { site: {} } },
    };
    const [first] = await urlsOf({ spec: { connections } }, { site: "us" });
    expect(first).toBe("https://us.example.com:8443/v1/a");
  });

  test("baseUrl takes the place of them all", async () => {
    expect(await urlsOf({ surface: { baseUrl: "http://own/x" } })).toEqual([
      ...["http://own/x/a", "http://own/x/b", "http://own/x/c"],
    ]);
  });
});

describe("the implied connection", () => {
  const flow = { authorizationUrl: "https://id.example.com/auth", tokenUrl: "/token" };
  const securitySchemes = {
    key: { type: "apiKey", in: "header", name: "X-Key" },
    app: { type: "apiKey", in: "query", name: "app_key" },
    cookie: { type: "apiKey", in: "cookie", name: "sid" },
    bearer: { type: "http", scheme: "Bearer" },
    basic: { type: "http", scheme: "basic" },
    code: { type: "oauth2", flows: { authorizationCode: flow } },
    machine: { type: "oauth2", flows: { clientCredentials: flow } },
  };
  const secured = (security?: object[], paths: object = ONE, spec = {}) =>
    loadApi(documentOf(paths, { security, components: { securitySchemes } }), { spec });
  const from = (name: string) => ({ valueFrom: { credentialFieldRef: { name } } });

  test.each([
    [[{ bearer: [] }], { type: "bearer" }],
    [[{ machine: [] }], { type: "bearer" }],
    [[{ cookie: [] }, { bearer: [] }], { type: "bearer" }],
    [
      [{ key: [], app: [] }],
      { authMapping: { headers: { "X-Key": from("key") }, query: { app_key: from("app") } } },
    ],
    [
      [{ basic: [] }],
      { authMapping: { basic: { username: from("username"), password: from("password") } } },
    ],
    [
      [{ code: ["read"] }],
      { type: "oauth2", tokenUrl: "https://api.example.com/token", scopes: ["read"] },
    ],
  ])("of %j", async (security, auth) => {
    const { surface, spec } = await secured(security);
    expect(surface.impliedConnection).toMatchObject({ mode: "user", auth });
    expect(spec.defaultConnection).toBe("default");
  });

  test("there is none where security is absent, optional, rare, or given by a header", async () => {
    const rare = { ...ONE, "/b": get("b"), "/c": get("c", { security: [{ key: [] }] }) };
    for (const loading of [
      secured(),
      secured([{ key: [] }, {}]),
      secured(undefined, rare),
      secured([{ key: [] }], ONE, { headers: { "x-key": "k" } }),
    ])
      expect((await loading).spec.connections.size).toBe(0);
  });

  test("what no connection can give is a warning", async () => {
    expect((await secured([{ cookie: [] }])).warnings).toEqual([
      'plugin "p": no connection can be made for "cookie"; add one to "connections"',
    ]);
  });

  test("what the daemon fills is hidden from callers", async () => {
    const parameters = [
      ...["X-KEY", "Authorization", "Host", "X-Version", "X-Tenant", "X-Mapped", "X-Own"].map(
        (name) => ({ name, in: "header", required: true }),
      ),
      { name: "app_key", in: "query" },
      { name: "org", in: "path" },
    ];
    const auth = {
      ...{ type: "manual", credentials: [{ name: "k" }] },
      authMapping: { headers: { "X-Mapped": from("k") } },
    };
    const api = await secured(
      [],
      { "/{org}/{site}": get("a", { parameters }) },
      {
        headers: { "x-version": "2" },
        managedParameters: [
          { in: "header", name: "X-Tenant", value: "t" },
          { in: "path", name: "org", value: "acme" },
        ],
        connections: { default: { mode: "user", auth, params: { site: {} } } },
      },
    );
    expect(Object.keys(api.schema("a").properties)).toEqual(["X-Own"]);
    expect(api.request("a", { "X-Own": "1" }, { site: "eu" }).url).toMatch(/\/acme\/eu$/);
  });
});
