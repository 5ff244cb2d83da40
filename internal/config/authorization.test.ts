import { expect, test } from "vitest";
import { load, manifest, problemsOf } from "../../test/support/config-fixture.js";

const files = { "authorization/manifest.yaml": manifest("authorization") };
const members = (list: string) => `authorization: {policies: {staff: {members: [${list}]}}}`;
const plugin = (fields: string) => `${members("")}\nplugins: {p: {source: ./plugin, ${fields}}}`;
const guarded = (operations: string) =>
  plugin(`authorizationPolicy: staff, allowedOperations: {${operations}}`);

test("policies reach whatever names them, with their defaults", async () => {
  const { config } = await load(`
server: {admin: {authorizationPolicy: staff}}
authorization:
  policies:
    nobody:
    staff:
      members:
        - {subjectID: "user:ada", role: admin}
        - {email: Bob@Example.com, role: on call}
        - {group: 2024, role: reader}
plugins:
  p:
    source: ./plugin
    authorizationPolicy: nobody
    allowedOperations:
      constructor:
      b: {alias: c}
`);
  const { admin, byPlugin, provider } = config.server.authorization;
  expect(provider).toBeUndefined();
  expect([...byPlugin]).toEqual([["p", { name: "nobody", default: "deny", members: [] }]]);
  expect(admin.allowedRoles).toEqual(["admin"]);
  expect(admin.policy.members).toEqual([
    { kind: "subject_id", value: "user:ada", role: "admin" },
    { kind: "email", value: "bob@example.com", role: "on call" },
    { kind: "group", value: "2024", role: "reader" },
  ]);
  expect([...config.providers.at(-1).allowedOperations]).toEqual([
    ["constructor", {}],
    ["b", { alias: "c" }],
  ]);
});

test("a provider gets the store that it names, and its own name is no secret", async () => {
  const overlay = `
server: {providers: {authorization: grants}}
providers:
  indexeddb: {other: {source: ./indexeddb}}
  authorization: {grants: {source: ./authorization, config: {indexeddb: other}}}`;
  const { config } = await load(overlay, { files });
  const db = "authorization.grants";
  expect(config.providers.at(-1)).toMatchObject({
    indexeddb: { provider: "main", db },
    namedIndexedDB: [
      { provider: "main", db },
      { provider: "other", db },
    ],
  });
  expect(config.secrets).not.toContain("grants");
});

test.each([
  [members("{role: a}"), 'needs exactly one of "subjectID", "email" and "group"'],
  [members("{group: g, email: a@b, role: a}"), "needs exactly one of"],
  [members("{group: g}"), '"authorization.policies.staff.members[0].role" is required'],
  [members("{group: g, role: ''}"), "must be a role's name"],
  [members("{subjectID: ada, role: a}"), "must be a subject, such as user:ada"],
  [members("{subjectId: 'user:ada', role: a}"), 'did you mean "subjectID"?'],
  [members("{email: ada, role: a}"), "must be one email address"],
  [members("{email: a@b, role: a}, {email: A@B, role: b}"), "names a member a second time"],
  ["authorization: {policies: {staff: {default: alow}}}", 'did you mean "allow"?'],
  [plugin("authorizationPolicy: staf"), 'did you mean "staff"?'],
  ["server: {admin: {authorizationPolicy: staff}}", 'not in "authorization.policies"'],
  ["server: {admin: {allowedRoles: [a]}}", 'no effect without "server.admin.authorizationPolicy"'],
  [plugin("allowedOperations: {a: {allowedRoles: [r]}}"), "has no effect without"],
  [guarded(""), "names no operation"],
  [guarded("a: {allowedRoles: []}"), "names no role"],
  [guarded("a: {}, b: {alias: a}"), 'would both be published as "a"'],
  [guarded("a: {alias: x/y}"), "must be at most 128 letters"],
  [
    plugin("allowedOperations: {a: {alias: b}}, invokes: [{plugin: p, operation: a}]"),
    '"plugins.p.allowedOperations" does not publish',
  ],
  ["server: {providers: {authorization: gone}}", 'not in "providers.authorization"'],
  [
    "providers: {authorization: {a: {source: ./authorization}, b: {source: ./authorization}}}",
    "is required with several entries",
  ],
  [
    "providers: {authorization: {a: {source: ./authorization, config: {indexeddb: mian}}}}",
    'did you mean "main"?',
  ],
])("%j has one problem", async (overlay, message) => {
  expect(await problemsOf(overlay, { files })).toEqual([expect.stringContaining(message)]);
});

test("a manifest's allowedOperations pass the same checks", async () => {
  const withSpec = (rules: string) => ({
    files: { "plugin/manifest.yaml": manifest("plugin", `spec: {allowedOperations: {${rules}}}`) },
  });
  const { plugins } = await load(plugin(""), withSpec("a: {allowedRoles: [r]}"));
  expect([...plugins[0].allowedOperations]).toEqual([["a", { allowedRoles: ["r"] }]]);
  expect(await problemsOf(plugin(""), withSpec("a: {alias: c}, b: {alias: c}"))).toEqual([
    expect.stringContaining("would both be published"),
  ]);
});
