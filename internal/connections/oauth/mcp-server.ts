import {
  checkResourceAllowed,
  discoverOAuthServerInfo,
  extractWWWAuthenticateParams,
  registerClient,
  resourceUrlFromServerUrl,
  selectClientAuthMethod,
} from "@modelcontextprotocol/client";
import { GestaltError, messageOf } from "../../../sdk/errors.js";
import { isLoopback } from "../../../sdk/loopback.js";
import type { McpOAuth } from "../../artifacts/spec/connection-oauth.js";
import type { Upstream } from "../../host/index.js";
import type { McpAuthority } from "../grant.js";
import type { Registration } from "./registrations.js";

const TIMEOUT_MS = 30_000;

export interface McpLogin {
  readonly serverUrl: URL;
  readonly auth: McpOAuth;
  /** Those that the caller or the operator chose. Without any, the server's are asked for. */
  readonly scopes: readonly string[];
  readonly redirectUrl: string;
  readonly upstream: Upstream;
  /** Gives the stored client that was registered on these terms, or else stores a new one. */
  registered(terms: string, register: () => Promise<Registration>): Promise<Registration>;
}

/** Finds where an MCP server's users log in, as the MCP specification has it, and gets a client there. */
export async function prepareMcpLogin(login: McpLogin) {
  const { host } = login.serverUrl;
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  let denial: unknown;
  const fetchFn: Upstream["fetch"] = (url, init) =>
    login.upstream.fetch(url, { ...init, signal }).catch((error) => {
      denial ??= error;
      throw error;
    });
  try {
    return await prepare(login, fetchFn, () => {
      // The SDK takes any failure to read a server's metadata for a server that has none.
      if (denial) throw denial;
    });
  } catch (error) {
    if (error instanceof GestaltError) throw error;
    if (signal.aborted)
      throw new GestaltError("deadline_exceeded", `${host} did not say in time how to log in`);
    const why = messageOf(error).replace(/\s+/g, " ").slice(0, 300);
    throw new GestaltError("provider_failed", `cannot log in to the MCP server ${host}: ${why}`);
  }
}

async function prepare(login: McpLogin, fetchFn: Upstream["fetch"], checkReached: () => void) {
  const { serverUrl, auth, redirectUrl } = login;
  const { resourceMetadataUrl, scope: challenged } = await challengeOf(serverUrl, fetchFn);
  const found = await discoverOAuthServerInfo(serverUrl, { resourceMetadataUrl, fetchFn });
  checkReached();
  const { authorizationServerUrl: server, authorizationServerMetadata: metadata } = found;
  if (!metadata) throw new Error(`${server} publishes no authorization server metadata`);
  if (metadata.code_challenge_methods_supported?.includes("S256") === false)
    throw new Error(`${server} does not support PKCE with S256`);
  for (const endpoint of [
    metadata.authorization_endpoint,
    metadata.token_endpoint,
    metadata.registration_endpoint,
  ]) {
    if (endpoint && !isSecure(new URL(endpoint))) throw new Error(`${endpoint} is not https`);
  }
  const requestedResource = resourceUrlFromServerUrl(serverUrl);
  const resource = found.resourceMetadata?.resource ?? requestedResource.href;
  if (!checkResourceAllowed({ requestedResource, configuredResource: resource }))
    throw new Error(`its metadata is that of another resource, ${resource}`);

  const offered = challenged?.split(" ") ?? found.resourceMetadata?.scopes_supported ?? [];
  const scopes = new Set(login.scopes.length > 0 ? login.scopes : offered);
  if (scopes.size > 0 && metadata.scopes_supported?.includes("offline_access"))
    scopes.add("offline_access");
  const scope = [...scopes].join(" ") || undefined;

  const methods = metadata.token_endpoint_auth_methods_supported ?? [];
  const register = async (): Promise<Registration> => {
    if (!metadata.registration_endpoint) {
      throw new GestaltError(
        "not_configured",
        `${server} registers no clients by itself; the operator must set this connection's auth.clientId`,
      );
    }
    const grants = metadata.grant_types_supported;
    const given = await registerClient(server, {
      ...{ metadata, scope, fetchFn },
      clientMetadata: {
        client_name: "Gestalt",
        redirect_uris: [redirectUrl],
        application_type: isLoopback(new URL(redirectUrl)) ? "native" : "web",
        grant_types: ["authorization_code", "refresh_token"].filter(
          (grant) => grant === "authorization_code" || (grants?.includes(grant) ?? true),
        ),
        response_types: ["code"],
        token_endpoint_auth_method: ["none", "client_secret_basic", "client_secret_post"].find(
          (method) => methods.includes(method),
        ),
      },
    });
    return {
      client: { id: given.client_id, secret: given.client_secret },
      clientAuth: placeOf(selectClientAuthMethod(given, methods)),
      expiresAt: given.client_secret_expires_at ? given.client_secret_expires_at * 1000 : undefined,
    };
  };
  const { client, clientAuth } = auth.client
    ? {
        client: auth.client,
        clientAuth: placeOf(
          selectClientAuthMethod(
            { client_id: auth.client.id, client_secret: auth.client.secret },
            methods,
          ),
        ),
      }
    : await login.registered(JSON.stringify([metadata.issuer, redirectUrl, scope]), register);

  const authority: McpAuthority = {
    ...{ issuer: metadata.issuer, tokenUrl: metadata.token_endpoint, resource, clientAuth },
    client: auth.client ? undefined : client,
  };
  return {
    authority,
    url: new URL(metadata.authorization_endpoint),
    clientId: client.id,
    scopes: [...scopes],
    needsIssuer: metadata.authorization_response_iss_parameter_supported === true,
  };
}

const isSecure = (url: URL) =>
  url.protocol === "https:" || (url.protocol === "http:" && isLoopback(url));

const placeOf = (method: string): McpAuthority["clientAuth"] =>
  method === "client_secret_basic" ? "header" : "body";

/** A server's refusal of a request without a token may say where its metadata is, and which scopes. */
async function challengeOf(serverUrl: URL, fetchFn: Upstream["fetch"]) {
  const response = await fetchFn(serverUrl, {
    method: "POST",
    headers: { accept: "application/json, text/event-stream", "content-type": "application/json" },
    body: JSON.stringify({ jsonrpc: "2.0", id: 0, method: "ping" }),
  });
  await response.body?.cancel();
  return extractWWWAuthenticateParams(response);
}
