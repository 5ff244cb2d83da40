import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test } from "vitest";
import { holderOf } from "../support/access.js";
import { sharedDaemon } from "../support/daemon.js";
import { apiOf } from "../support/http.js";

/** A GraphQL server that answers with what it was sent. */
const upstream = createServer(async (request, response) => {
  response.setHeader("content-type", "application/json");
  response.end(`{"data":${await text(request)}}`);
});
beforeAll(() => once(upstream.listen(0, "127.0.0.1"), "listening"));
afterAll(() => void upstream.close());

const daemon = sharedDaemon(() => {
  const graph = {
    source: "api",
    surfaces: { graphql: { url: `http://127.0.0.1:${upstream.address().port}` } },
  };
  const hook = { security: "open", target: "show" };
  return {
    sources: { hooked: "plugin:test/fixtures/hooked-plugin.ts" },
    overlay: {
      providers: { agent: null, authentication: { tokens: { source: "tokens" } } },
      plugins: {
        ...{ notes: null, graph, other: graph },
        app: {
          source: "./hooked",
          invokes: [{ plugin: "graph" }],
          connections: { default: { auth: { type: "bearer" } } },
          securitySchemes: { open: { type: "none" } },
          http: {
            own: { ...hook, path: "/own" },
            bare: { ...hook, path: "/bare", credentialMode: "none" },
          },
        },
      },
    },
  };
});

const connect = (who, credential) =>
  who.api("/auth/connect-manual", { body: { integration: "app", credential } });
const idsOf = async (who) =>
  (await who.api("/integrations/app/operations")).json.map(({ id }) => id);

let ada, eve;
beforeAll(async () => {
  [ada, eve] = await Promise.all(
    ["user:ada", "user:eve"].map(async (id) =>
      holderOf(daemon, await daemon.token("--subject", id)),
    ),
  );
  await connect(ada, "red-planted-token");
});

test("an operation gets its caller's credential, with the params of postConnect", async () => {
  expect((await ada.api("/app/show", { body: {} })).json.credential).toEqual({
    ...{ mode: "user", connection: "default", instance: "default" },
    token: "red-planted-token",
    params: { team: "red", owner: "user:ada" },
  });
});

test("postConnect may refuse a credential, which is then not stored", async () => {
  expect((await connect(eve, "revoked-planted-token")).json).toMatchObject({
    status: 400,
    detail: "[redacted] is revoked",
  });
  expect((await eve.api("/app/show", { body: {} })).json.code).toBe("not_connected");
});

test("each caller lists and calls the operations that are their own", async () => {
  expect(await idsOf(eve)).toContain("show");
  await connect(eve, "blue-planted-token");
  const own = async (who) => (await idsOf(who)).filter((id) => id.endsWith(".read"));
  expect([await own(ada), await own(eve)]).toEqual([["red.read"], ["blue.read"]]);
  expect((await eve.api("/app/blue.read")).json).toEqual({ owner: "user:eve" });
  expect((await eve.api("/app/red.read")).status).toBe(404);
});

test("a webhook uses the credential of the subject that it runs as, or none", async () => {
  const deliver = async (name, as?) => (await apiOf(daemon)(`/app/${name}`, { body: { as } })).json;
  expect((await deliver("own", "user:ada")).credential.token).toBe("red-planted-token");
  expect((await deliver("own")).code).toBe("not_connected");
  const bare = await deliver("bare", "user:ada");
  expect([bare.subject.id, bare.credential]).toEqual(["user:ada", undefined]);
});

test("a plugin sends GraphQL through another, within its invokes and its grants", async () => {
  const sent = { query: "query ($n: Int) { item(n: $n) }", variables: { n: 1 } };
  const query = (plugin, only?) =>
    ada.api("/app/query", { body: { call: { plugin, ...sent }, only } });
  expect((await query("graph")).text).toContain(JSON.stringify(sent));
  expect((await query("graph", [{ plugin: "graph", operation: "graphql" }])).status).toBe(200);
  expect((await query("graph", [{ plugin: "graph", operation: "item" }])).status).toBe(403);
  expect((await query("other")).status).toBe(403);
});

test("no token that the plugin prints or throws reaches the log or an error", async () => {
  await connect(eve, "unlistable-planted-token");
  expect((await eve.api("/app/any.read")).json.detail).toBe("cannot list for [redacted]");
  expect((await ada.api("/app/leak", { body: {} })).json.detail).toBe("failed with [redacted]");
  await expect.poll(() => daemon.logs().map(({ msg }) => msg)).toContain("leaking [redacted]");
  expect(JSON.stringify(daemon.logs())).not.toContain("planted-token");
});
