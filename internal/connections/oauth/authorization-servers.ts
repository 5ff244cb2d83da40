import { GestaltError } from "../../../sdk/errors.js";
import type { PluginSpec } from "../../artifacts/index.js";
import type { McpOAuth, OAuth2 } from "../../artifacts/spec/connection-oauth.js";
import type { Upstream } from "../../host/index.js";
import { digestOf, newSecret } from "../../identity/secret.js";
import type { ConnectionAddress } from "../../store/index.js";
import type { Family, Metrics, Provenance } from "../../telemetry/index.js";
import type { AuthorizationReply, Authorizing } from "../attempts.js";
import type { Grant, Values } from "../grant.js";
import { urlWith } from "../params.js";
import { notConfigured } from "../targets.js";
import type { Registrations } from "./registrations.js";
import {
  DeadGrantError,
  exchangeCode,
  exchangeRefreshToken,
  type TokenEndpoint,
} from "./token-endpoint.js";

export interface AuthorizationServerParts {
  readonly specs: ReadonlyMap<string, PluginSpec>;
  readonly upstreamOf: (plugin: string) => Upstream;
  readonly registrations: Registrations;
  readonly metrics: Metrics;
}

interface Wish {
  readonly state: string;
  readonly params: Values;
  readonly scopes: readonly string[] | undefined;
  /** Unless the connection has its own. */
  readonly redirectUrl: string;
}

/** All that the daemon says to upstreams' authorization servers. */
export class AuthorizationServers {
  readonly #parts: AuthorizationServerParts;
  readonly #metrics: Family;

  constructor(parts: AuthorizationServerParts) {
    this.#parts = parts;
    this.#metrics = parts.metrics.family({
      name: "gestaltd.connection.auth",
      description: "OAuth with upstreams, and refreshes of their tokens",
      attributes: ["gestalt.provider", "gestalt.action"],
    });
  }

  /** The URL to send a browser to, and what is needed when it comes back. */
  authorize(address: ConnectionAddress, wish: Wish): Promise<{ url: URL; step: Authorizing }> {
    return this.#metrics.measure([address.plugin, "start"], async () => {
      const auth = this.#authOf(address);
      const { params } = wish;
      const { redirectUrl = wish.redirectUrl } = auth;
      const wanted = wish.scopes?.length ? wish.scopes : auth.scopes;
      const {
        url,
        clientId,
        scopes: list,
        ...server
      } = auth.type === "oauth2"
        ? { url: urlWith(auth.authorizationUrl, params), clientId: auth.client?.id, scopes: wanted }
        : await this.#askMcpServer(address, auth, { params, redirectUrl, scopes: wanted });
      const scopes = list.join(auth.scopeSeparator ?? " ");
      const verifier = auth.type === "mcp_oauth" || auth.pkce ? newSecret() : undefined;
      const query = {
        response_type: "code",
        client_id: clientId,
        resource: "authority" in server ? server.authority?.resource : undefined,
        // OpenID Connect gives no refresh token without it.
        prompt:
          auth.type === "mcp_oauth" && list.includes("offline_access") ? "consent" : undefined,
        ...auth.authorizationParams,
        ...(scopes && { [auth.scopeParam ?? "scope"]: scopes }),
        redirect_uri: redirectUrl,
        state: wish.state,
        ...(verifier && { code_challenge: digestOf(verifier), code_challenge_method: "S256" }),
      };
      for (const [name, value] of Object.entries(query))
        if (value !== undefined) url.searchParams.set(name, value);
      const step = { params, redirectUrl, scopes, verifier, ...server, refusedCodes: [] };
      return { url, step: { stage: "authorizing", ...step } };
    });
  }

  /** Gives the grant for what the browser came back with. */
  redeem(
    address: ConnectionAddress,
    step: Authorizing,
    reply: AuthorizationReply,
    from: Provenance,
  ) {
    const { params, authority } = step;
    return this.#call("complete", address, { params, authority }, from, (endpoint) => {
      const { code, iss, error, error_description: description } = reply;
      // RFC 9207. A code of another server's must not be sent to this one.
      if (authority && (iss !== undefined || step.needsIssuer) && iss !== authority.issuer)
        throw new GestaltError("invalid_argument", `parameter "iss" is not ${authority.issuer}`);
      if (code && !error) return exchangeCode(endpoint, { ...step, code });
      throw new GestaltError(
        error === "access_denied" ? "permission_denied" : "invalid_argument",
        `the upstream gave no access: ${[error, description].filter(Boolean).join(": ").slice(0, 300)}`,
      );
    });
  }

  refresh(address: ConnectionAddress, grant: Grant, from: Provenance) {
    return this.#call("refresh", address, grant, from, (endpoint) => {
      if (grant.tokens?.refreshToken) return exchangeRefreshToken(endpoint, grant.tokens);
      throw new DeadGrantError("the credential has no refresh token", false);
    });
  }

  #call<T>(
    action: string,
    address: ConnectionAddress,
    grant: Grant,
    from: Provenance,
    work: (endpoint: TokenEndpoint) => Promise<T>,
  ): Promise<T> {
    const { upstreamOf, registrations } = this.#parts;
    return this.#metrics.measure([address.plugin, action], async () => {
      const auth = this.#authOf(address);
      try {
        return await work({ auth, grant, upstream: upstreamOf(address.plugin), from });
      } catch (error) {
        if (error instanceof DeadGrantError && error.isClientGone)
          await registrations.forget(address, grant.authority?.client);
        throw error;
      }
    });
  }

  #authOf({ plugin, connection }: ConnectionAddress): OAuth2 | McpOAuth {
    const { auth, lack } = this.#parts.specs.get(plugin)?.connections.get(connection) ?? {};
    if (auth && !("fields" in auth) && !lack) return auth;
    throw notConfigured(plugin, lack ?? `connection "${connection}" no longer uses OAuth`);
  }

  async #askMcpServer(
    address: ConnectionAddress,
    auth: McpOAuth,
    { params, ...login }: { params: Values; redirectUrl: string; scopes: readonly string[] },
  ) {
    const { specs, upstreamOf, registrations } = this.#parts;
    const { plugin, connection } = address;
    const { surfaces, managedPath } = specs.get(plugin) ?? {};
    if (!surfaces?.mcp || !("url" in surfaces.mcp))
      throw notConfigured(plugin, `connection "${connection}" needs surfaces.mcp.url`);
    const serverUrl = urlWith(surfaces.mcp.url, { ...params, ...managedPath });
    const { prepareMcpLogin } = await import("./mcp-server.js");
    return prepareMcpLogin({
      ...{ ...login, serverUrl, auth, upstream: upstreamOf(plugin) },
      registered: (terms, register) => registrations.obtain(address, terms, register),
    });
  }
}
