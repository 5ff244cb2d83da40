import type { RouteFixture } from "./fixture.js";

const anyone: RouteFixture = { for: "anyone" };
/** No credential in a header gets further than none. mcp-login.test.ts has the requests that do. */
const refusesAll: RouteFixture = { ...anyone, status: 400 };

export const OAUTH: Readonly<Record<string, RouteFixture>> = {
  getResourceMetadata: anyone,
  getMcpResourceMetadata: anyone,
  getOAuthMetadata: anyone,
  registerClient: { ...anyone, call: () => ({ body: { redirect_uris: ["http://127.0.0.1/"] } }) },
  authorizeClient: refusesAll,
  decideOnClient: refusesAll,
  exchangeClientToken: refusesAll,
  revokeClientToken: refusesAll,
};
