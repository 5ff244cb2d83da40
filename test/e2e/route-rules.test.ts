import { tmpdir } from "node:os";
import { afterAll, beforeAll, expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { apiOf, bearer, send } from "../support/http.js";
import { OidcServer } from "../support/oidc-server.js";
import { connectionPlugins } from "../support/route-fixtures/connections.js";
import type { RouteFixture } from "../support/route-fixtures/fixture.js";
import { ROUTE_FIXTURES } from "../support/route-fixtures.js";
import { FOLDER_RUNTIME, FOLDER_SOURCES } from "../support/sandbox-doors.js";
import { sharedUpstream } from "../support/upstream-server.js";

const ADMIN = "admin@example.com";
const UNLIMITED = { requests: 1_000_000 };
const RULES = {
  anyone: ["anyone"],
  subjects: ["subject", "subject-or-narrowed"],
  owner: ["subject", "subject-or-narrowed"],
  administrators: ["admin"],
};

const oidc = new OidcServer();
beforeAll(() => oidc.start());
afterAll(() => oidc.stop());
const upstream = sharedUpstream(() => ({ body: [{ id: "1" }, { id: "2" }] }));

const daemon = sharedDaemon(() => ({
  sources: FOLDER_SOURCES,
  overlay: {
    runtime: FOLDER_RUNTIME,
    server: {
      admin: { authorizationPolicy: "admins" },
      tasks: { localPaths: [tmpdir()] },
      rateLimit: { login: UNLIMITED, failedAuthentication: UNLIMITED },
    },
    authorization: {
      policies: {
        admins: { members: [{ email: ADMIN, role: "admin" }] },
        few: { default: "deny" },
      },
    },
    providers: {
      authentication: { sso: { source: "oidc", config: oidc.config } },
      workflow: {},
    },
    plugins: {
      ...connectionPlugins(upstream.url),
      guarded: { source: "notes", cache: ["memory"], authorizationPolicy: "few" },
    },
  },
}));

/** The route table, as the running daemon describes it. */
const routes = new Map();
beforeAll(async () => {
  const { token } = await actor(ADMIN);
  const { paths } = (await apiOf(daemon, bearer(token))("/openapi.json")).json;
  for (const [path, methods] of Object.entries(paths)) {
    for (const [method, { operationId, responses, ...rest }] of Object.entries(methods)) {
      // `notes.echo` and the like are one route, `invoke`, spelled out for each operation.
      if (operationId.includes(".")) continue;
      if (routes.has(operationId)) throw new Error(`two routes have the id ${operationId}`);
      const status = Number(Object.keys(responses)[0]);
      const rule = rest["x-gestalt-access"];
      routes.set(operationId, { method: method.toUpperCase(), path, status, rule });
    }
  }
});

/** A user with new tokens, since some routes end them. */
async function actor(email: string) {
  const { auth, tokens } = daemon.as(await oidc.accessToken({ email })).client;
  const permissions = [{ plugin: "notes", operations: ["echo"] }];
  const { subjectId: id } = await auth.me();
  const [{ token }, narrowed] = await Promise.all([
    tokens.create({ name: "whole" }),
    tokens.create({ name: "narrowed", permissions }),
  ]);
  return { id, token, narrowed: narrowed.token, client: daemon.as(token).client };
}

/** In the order of calling. Whoever may comes last, and so proves that the object was there. */
function statusesFor(fixture: RouteFixture, ok: number) {
  const narrowed = fixture.narrowed ?? (fixture.for === "owner" ? 404 : 403);
  const refused = { nobody: 401, narrowed, narrowedAdmin: narrowed };
  return {
    anyone: { nobody: ok, narrowed: ok, narrowedAdmin: ok, other: ok, admin: ok, owner: ok },
    subjects: { ...refused, other: ok, admin: ok, owner: ok },
    owner: { ...refused, other: 404, admin: 404, owner: ok },
    administrators: { ...refused, other: 403, owner: 403, admin: ok },
  }[fixture.for];
}

test("every route declares a rule, and has a fixture that agrees with it", () => {
  const faults = [...routes].flatMap(([id, { rule }]) => {
    const fixture = ROUTE_FIXTURES[id];
    if (!Object.values(RULES).flat().includes(rule)) return `${id} declares no rule`;
    if (!fixture) return `${id} needs a fixture in test/support/route-fixtures.ts`;
    return RULES[fixture.for].includes(rule) ? [] : `${id} is "${rule}", but is for ${fixture.for}`;
  });
  expect(faults).toEqual([]);
});

test.each(Object.entries(ROUTE_FIXTURES))("%s admits only who may", async (id, fixture) => {
  expect(routes.has(id), "the route exists").toBe(true);
  const { method, path, status } = routes.get(id);
  const [owner, other, admin] = await Promise.all(
    [`owner-${id}@example.com`, `other-${id}@example.com`, ADMIN].map(actor),
  );
  const call = (await fixture.call?.({ owner, other, admin })) ?? {};
  const filled = path.replace(/\{(\w+)\}/g, (_, name) => {
    expect(call.params?.[name], `the fixture's params.${name}`).toBeDefined();
    return encodeURIComponent(call.params[name]);
  });
  const target = call.query ? `${filled}?${new URLSearchParams(call.query)}` : filled;
  const tokens = {
    ...{ owner: owner.token, other: other.token, admin: admin.token },
    ...{ narrowed: owner.narrowed, narrowedAdmin: admin.narrowed },
  };

  for (const [who, expected] of Object.entries(statusesFor(fixture, fixture.status ?? status))) {
    const headers = who === "nobody" ? {} : bearer(tokens[who]);
    const reply = await send(daemon, target, { method, headers, body: call.body });
    expect(reply.status, `${method} ${path} as ${who}: ${reply.text.slice(0, 300)}`).toBe(expected);
    if (call.private) expect(reply.text.includes(call.private), who).toBe(who === "owner");
  }
});
