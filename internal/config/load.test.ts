import { describe, expect, test } from "vitest";
import { load, problemsOf } from "../../test/support/config-fixture.js";

test("fields that are left out take their defaults", async () => {
  const { config } = await load("plugins:\nworkflows: {schedules: {}}\nserver:\n  limits:\n");
  expect(config.server).toEqual({
    public: { host: "127.0.0.1", port: 8080 },
    auditLog: { maxAgeMs: 90 * 86_400_000, maxRecords: 1_000_000 },
    fetchableSecrets: [],
    baseUrl: undefined,
    previousEncryptionKeys: [],
    apiTokenTtlMs: 30 * 86_400_000,
    trustedProxies: [],
    rateLimit: {
      subject: { requests: Infinity, perMs: 60_000 },
      login: { requests: 30, perMs: 60_000 },
      failedAuthentication: { requests: 20, perMs: 60_000 },
    },
    encryptionKey: "correct horse battery",
    allowedOrigins: [],
    authorization: { byPlugin: new Map(), byUi: new Map() },
    indexeddb: "main",
    runtime: { local: [], requireIsolation: false, secretFolders: [], routing: new Map() },
    sandboxes: {
      ...{ idleTimeoutMs: 300_000, ttlMs: 86_400_000, maxTtlMs: 30 * 86_400_000 },
      ...{ maxPerSubject: 20, maxSnapshotsPerSubject: 50 },
    },
    tasks: {
      ...{ localPaths: [], credentials: [] },
      github: { url: "https://github.com", plugin: "github" },
      committer: { name: "Gestalt", email: "gestalt@localhost" },
    },
    limits: {
      maxBodyBytes: 1_048_576,
      operationTimeoutMs: 60_000,
      startupTimeoutMs: 30_000,
      drainTimeoutMs: 10_000,
      healthCheckIntervalMs: 5000,
    },
  });
  expect(config.telemetry).toMatchObject({ source: "stdout", level: "info", prometheus: true });
  expect(config.audit.source).toBe("inherit");
});

test.each([
  ["server: {public: {port: ${DIGITS}}}", { server: { public: { port: 123 } } }],
  ["server: {public: {port: 0, host: '[::1]'}}", { server: { public: { port: 0, host: "::1" } } }],
  ["server: {public: {port: '80'}}", { server: { public: { port: 80 } } }],
  ["server: {encryptionKey: ${DIGITS}}", { server: { encryptionKey: "0123" } }],
  ["server: {encryptionKey: 0012e3}", { server: { encryptionKey: "0012e3" } }],
  ["server: {baseURL: 'https://a.example/x/'}", { server: { baseUrl: "https://a.example/x" } }],
  [
    "server: {allowedOrigins: ['HTTP://A.example:80/']}",
    { server: { allowedOrigins: ["http://a.example"] } },
  ],
  ["server: {limits: {drainTimeout: 1m30s}}", { server: { limits: { drainTimeoutMs: 90_000 } } }],
  [
    "providers: {telemetry: {a: {source: noop}}}",
    { telemetry: { source: "noop", prometheus: false } },
  ],
  [
    "providers: {audit: {a: {source: noop}, b: {source: stdout, default: yes}}}",
    { audit: { source: "stdout" } },
  ],
  ["server: {providers: {audit: default, secrets: default}}", { audit: { source: "inherit" } }],
])("%s", async (overlay, expected) => {
  expect((await load(overlay, { env: { DIGITS: "0123" } })).config).toMatchObject(expected);
});

test("entries get their storage and their default", async () => {
  const { config } = await load(`
providers:
  agent:
    plain: {source: ./agent}
    stored: {source: ./agent, default: true, indexeddb: {}}
plugins:
  p: {source: {path: ./plugin}, env: {RATIO: 1.10}, invokes: [{plugin: p, operation: x}]}
`);
  expect(config.providers).toMatchObject([
    { name: "main", isDefault: true, indexeddb: undefined },
    { name: "plain", isDefault: false, indexeddb: undefined },
    { name: "stored", isDefault: true, indexeddb: { provider: "main", db: "agent.stored" } },
    { name: "p", indexeddb: { provider: "main", db: "p" }, env: { RATIO: "1.10" } },
  ]);
});

describe("layers", () => {
  test("each path resolves from the file that set it", async () => {
    const { config, folder } = await load("", {
      layers: ["base.yaml", "prod/c.yaml"],
      files: {
        "prod/icon.svg": "<svg/>",
        "prod/c.yaml": `providers:
  indexeddb:
    main: {iconFile: icon.svg, config: {dsn: "sqlite://./a.db"}}`,
      },
    });
    expect(config.providers[0]).toMatchObject({
      source: { path: `${folder}/indexeddb` },
      iconFile: `${folder}/prod/icon.svg`,
      config: { dsn: `sqlite://${folder}/prod/a.db` },
    });
  });

  test("what is overridden or deleted is not checked", async () => {
    const { config } = await load("server: {baseURL: 'http://b.example'}\nplugins: {p: null}", {
      layers: ["base.yaml", "mid.yaml", "c.yaml"],
      files: { "mid.yaml": "server: {baseUrl: ${UNSET}}\nplugins: {p: {source: ./gone}}" },
    });
    expect(config.server.baseUrl).toBe("http://b.example");
    expect(config.providers).toHaveLength(1);
  });

  test("every unreadable file is named", async () => {
    expect(await problemsOf("- a", { layers: ["no.yaml", "plugin", "c.yaml"] })).toEqual([
      "no.yaml: the file does not exist",
      "plugin: the file is a folder, not a file",
      expect.stringMatching(/^c.yaml:1:1 the file must be a map/),
    ]);
  });
});

test("an empty config lists what is required", async () => {
  expect(await problemsOf("", { layers: ["c.yaml"] })).toEqual([
    expect.stringContaining('"providers.indexeddb" is required'),
    expect.stringContaining('"server.providers.indexeddb" is required'),
    expect.stringContaining('"server.encryptionKey" is required'),
  ]);
});

const plugin = (fields: string) => `plugins: {p: {source: ./plugin, ${fields}}}`;

test.each([
  [plugin("cahce: []"), 'c.yaml:1:33 unknown field "plugins.p.cahce"; did you mean "cache"?'],
  ["plugnis: null", 'unknown field "plugnis"; did you mean "plugins"?'],
  [
    "zzz: 1",
    "choose from: apiVersion, server, authorization, providers, runtime, workflows, plugins",
  ],
  ["apiVersion: gestaltd.config/v9", "has an unknown value"],
  ["server: 5", '"server" must be a map'],
  ["server: {public: {port: 70000}}", '"server.public.port" must be at most 65535'],
  ["server: {public: {port: 80.5}}", "must be a whole number"],
  ["server: {public: {port: ${UNSET}}}", "needs the variable UNSET"],
  ["server: {public: {port: ${UNSET:-x}}}", "must be a whole number; check the variable"],
  ["server: {public: {host: 'localhost:80'}}", "without a scheme or a port"],
  ["server: {encryptionKey: ${UNSET:-}}", '"server.encryptionKey" must not be empty'],
  ["server: {encryptionKey: null}", '"server.encryptionKey" is required'],
  ["server: {baseUrl: example.com}", "must be one http or https URL"],
  ["server: {baseUrl: 'http://a', baseURL: 'http://b'}", "keep one"],
  ["server: {allowedOrigins: ['*']}", "must be one http or https URL"],
  ["server: {allowedOrigins: ['http://a/b']}", "remove its path"],
  ["server: {limits: {maxBodyBytes: 8388609}}", "must be at most 8388608"],
  ["server: {limits: {operationTimeout: 30}}", "must be a duration with a unit"],
  ["server: {limits: {operationTimeout: 30d}}", "must be between 1ms and 24d"],
  ["server: {providers: {indexeddb: mian}}", 'did you mean "main"?'],
  ["providers: {audit: {a: {source: noop}, b: {source: noop}}}", "required with several entries"],
  [
    "providers: {cache: {a: {source: ./cache, default: true}, b: {source: ./cache, default: true}}}",
    '"a" is the default',
  ],
  ["providers: {cache: {a: {source: ./cache, indexeddb: {provider: x}}}}", "unknown field"],
  ["plugins:\n  p:", '"plugins.p.source" is required'],
  ["plugins: {a.b: {source: ./plugin}}", "is not a valid name"],
  ["plugins: {openapi.json: {source: ./plugin}}", "is not a valid name"],
  ["plugins: {sessions: {source: ./plugin}}", "a built-in plugin's name"],
  [plugin("cache: memory"), "must be a list"],
  [plugin("cache: [null]"), '"plugins.p.cache[0]" must be text'],
  [plugin("s3: [assets]"), 'names "assets", which is not in "providers.s3"'],
  [plugin("cache: [memory]"), 'names "memory", which is not in "providers.cache"'],
  [plugin("indexeddb: {provider: other}"), "choose from: main"],
  [plugin("indexeddb: {db: a/b}"), '"plugins.p.indexeddb.db" must be'],
  [plugin("invokes: [{plugin: q}]"), '"plugins.p.invokes[0].plugin" names "q"'],
  [plugin("invokes: [{operation: x}]"), '"plugins.p.invokes[0].plugin" is required'],
  [plugin("env: {GESTALT_PLUGIN_SOCKET: x}"), "is set by the daemon"],
  [
    `providers: {cache: {a-b: {source: ./cache}, a_b: {source: ./cache}}}\n${plugin("cache: [a-b, a_b]")}`,
    "would both be GESTALT_CACHE_SOCKET_A_B",
  ],
])("%j has one problem", async (overlay, message) => {
  expect(await problemsOf(overlay)).toEqual([expect.stringContaining(message)]);
});

test.each([
  ...["admin", "agent", "auth", "integrations", "mcp", "repos"],
  ...["runtimes", "sandboxes", "tasks", "tokens", "workflow"],
])("a plugin cannot take the name of the route %s", async (name) => {
  expect(await problemsOf(`plugins: {${name}: {source: ./plugin}}`)).toEqual([
    expect.stringContaining("a route of the API"),
  ]);
});
