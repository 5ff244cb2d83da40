import type { FastifyReply } from "fastify";
import { jsonObject } from "../../../sdk/client/schemas/fields.js";
import { GestaltError, hasCode, messageOf } from "../../../sdk/errors.js";
import type { ServerConfig } from "../../config/types.js";
import { GRANT_TYPES } from "../../identity/oauth/clients.js";
import type { BrowserLogin } from "../browser-login.js";
import { MCP_PATH, secretOf } from "../gate.js";
import { json, type Request, type Route, route } from "../route.js";
import { siteOf } from "../site.js";

const RESOURCE = "/.well-known/oauth-protected-resource";
const SERVER = "/.well-known/oauth-authorization-server";
const KEYS = "/.well-known/jwks.json";
const NO_BROWSER_LOGIN =
  'this daemon has no browser login, so an MCP client cannot log in by itself; give it the header "Authorization: Bearer" with an API token, which "gestaltd tokens create" makes';

/** The first three are where a client goes that finds no metadata, so it is told there why not. */
export const ENDPOINTS = {
  authorize: "/authorize",
  token: "/token",
  register: "/register",
  revoke: "/revoke",
} as const;

export const OPEN_ROUTE = { prefix: "", public: true, access: "anyone" } as const;

/** Gives the daemon's URL, which is also its issuer. It rejects if no client could log in. */
export type IssuerOf = (request: Request) => Promise<string>;

export function issuerOf(config: ServerConfig, login: BrowserLogin): IssuerOf {
  const site = siteOf(config);
  return async (request) => {
    const description = await login.describe();
    if (description?.loginSupported) return site(request);
    throw new GestaltError(
      "not_found",
      description ? NO_BROWSER_LOGIN : `this daemon has no login, so ${MCP_PATH} needs no token`,
    );
  };
}

/** A strict client wants the resource to be the very URL that it was given (RFC 9728, 3.3). */
const modeOf = ({ query: { mode } }: Request) =>
  typeof mode === "string" && /^\w{1,32}$/.test(mode) ? `?mode=${mode}` : "";

/** Makes the function that rejects with a refusal of `/mcp` again, and says how to log in. */
export function mcpChallenge(issuer: IssuerOf) {
  return async (refusal: unknown, request: Request, reply: FastifyReply): Promise<never> => {
    if (!hasCode(refusal, "unauthenticated")) throw refusal;
    const site = await issuer(request).catch((error) => {
      if (!hasCode(error, "not_found", "permission_denied")) throw error;
      throw new GestaltError("unauthenticated", `${messageOf(refusal)}; ${messageOf(error)}`);
    });
    const metadata = `resource_metadata="${site}${RESOURCE}${MCP_PATH}${modeOf(request)}"`;
    const cause = secretOf(request) ? ', error="invalid_token"' : "";
    reply.header("www-authenticate", `Bearer ${metadata}${cause}`);
    throw refusal;
  };
}

const resourceMetadata = (site: string, request: Request) => ({
  resource: site + MCP_PATH + modeOf(request),
  resource_name: "Gestalt",
  authorization_servers: [site],
  bearer_methods_supported: ["header"],
});

const serverMetadata = (site: string) => ({
  issuer: site,
  authorization_endpoint: site + ENDPOINTS.authorize,
  token_endpoint: site + ENDPOINTS.token,
  registration_endpoint: site + ENDPOINTS.register,
  revocation_endpoint: site + ENDPOINTS.revoke,
  response_types_supported: ["code"],
  response_modes_supported: ["query"],
  grant_types_supported: GRANT_TYPES,
  code_challenge_methods_supported: ["S256"],
  token_endpoint_auth_methods_supported: ["none"],
  revocation_endpoint_auth_methods_supported: ["none"],
  authorization_response_iss_parameter_supported: true,
});

/** Clients insist on these fields. There are no ID tokens, and so no algorithms and no keys. */
const openIdMetadata = (site: string) => ({
  ...serverMetadata(site),
  jwks_uri: site + KEYS,
  subject_types_supported: ["public"],
  id_token_signing_alg_values_supported: [],
});

export function discoveryRoutes({ baseUrl }: ServerConfig, issuer: IssuerOf): Route[] {
  const document =
    (summary: string, make: (site: string, request: Request) => object) =>
    (id: string, path: string) =>
      route(
        { ...OPEN_ROUTE, method: "GET", path, id, summary, replies: json(jsonObject) },
        async ({ request }) => make(await issuer(request), request),
      );
  const resource = document("Say where an MCP client logs in", resourceMetadata);
  const server = document("Describe the OAuth server for MCP clients", serverMetadata);
  const openId = document("Describe the OAuth server, where OpenID clients look", openIdMetadata);
  const keys = document("List the keys of ID tokens, which are none", () => ({ keys: [] }));
  const routes = [
    resource("getResourceMetadata", RESOURCE),
    resource("getMcpResourceMetadata", RESOURCE + MCP_PATH),
    server("getOAuthMetadata", SERVER),
  ];
  const prefix = baseUrl ? new URL(baseUrl).pathname : "/";
  if (prefix === "/") return routes;
  // Of the places where a client looks, only OpenID's is under the prefix that a proxy passes on.
  routes.push(openId("getOpenIdMetadata", "/.well-known/openid-configuration"));
  routes.push(keys("getOpenIdKeys", KEYS));
  // The router would read other characters as patterns.
  if (!/^[\w./~-]+$/.test(prefix)) return routes;
  return [
    ...routes,
    resource("getPrefixedResourceMetadata", RESOURCE + prefix + MCP_PATH),
    server("getPrefixedOAuthMetadata", SERVER + prefix),
  ];
}
