import type { Cast, RouteFixture } from "./fixture.js";

/** The plugins that these fixtures need. `url` answers `/accounts` with two of them. */
export const connectionPlugins = (url: string) => ({
  linked: {
    source: "api",
    surfaces: { rest: { baseUrl: url, operations: [{ name: "me", method: "GET", path: "/me" }] } },
    connections: {
      default: { auth: { type: "bearer" } },
      several: { auth: { type: "bearer" }, discovery: { url: `${url}/accounts` } },
      login: { auth: { type: "oauth2", authorizationUrl: url, tokenUrl: url, clientId: "app" } },
    },
  },
});

const MANUAL = { integration: "linked", credential: "a-token" };

async function pendingOf({ owner }: Cast): Promise<{ pendingToken: string }> {
  const request = { ...MANUAL, connection: "several" };
  const { pendingToken = "" } = await owner.client.connections.connectManual(request);
  return { pendingToken };
}

export const CONNECTIONS: Readonly<Record<string, RouteFixture>> = {
  connectManual: { for: "subjects", call: () => ({ body: MANUAL }) },
  startOAuth: { for: "subjects", call: () => ({ body: { integration: "linked" } }) },
  // It takes a browser that has no credential. test/e2e/connections-oauth.test.ts has its rules.
  completeOAuth: { for: "anyone", status: 400, call: () => ({ query: { code: "no state" } }) },
  getPendingConnection: {
    for: "owner",
    narrowed: 403,
    call: async (cast) => ({ query: await pendingOf(cast) }),
  },
  selectCandidate: {
    for: "owner",
    narrowed: 403,
    call: async (cast) => ({ body: { ...(await pendingOf(cast)), candidateId: "1" } }),
  },
  disconnect: {
    for: "owner",
    narrowed: 403,
    async call({ owner }) {
      await owner.client.connections.connectManual({ ...MANUAL, instance: "owners" });
      return { params: { plugin: "linked" }, query: { _instance: "owners" } };
    },
  },
};
