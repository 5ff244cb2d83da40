import { path } from "./path.js";
import type { PageQuery } from "./plugins.js";
import type {
  ApiToken,
  AuthInfo,
  CreatedToken,
  LoggedOut,
  Me,
  NewLogin,
  NewToken,
  Revocation,
  StartedLogin,
  Visit,
} from "./schemas/auth.js";
import type { CallOptions, Page, Transport } from "./transport.js";

export interface AuthApi {
  /** How users log in. It needs no credential. */
  info(options?: CallOptions): Promise<AuthInfo>;
  me(options?: CallOptions): Promise<Me>;
  /** `info` and `me` in one, which does not fail for want of a login. */
  visit(options?: CallOptions): Promise<Visit>;
  /** Gives the URL for a browser to open. */
  beginLogin(login: NewLogin, options?: CallOptions): Promise<StartedLogin>;
  /** Trades what the browser brought to `callbackPort` for an API token. */
  completeLogin(
    callback: { code: string; state: string },
    options?: CallOptions,
  ): Promise<CreatedToken>;
  logout(options?: CallOptions): Promise<LoggedOut>;
}

export interface TokensApi {
  create(token: NewToken, options?: CallOptions): Promise<CreatedToken>;
  /** The caller's tokens, without their secrets. */
  list(query?: PageQuery, options?: CallOptions): Promise<Page<ApiToken>>;
  revoke(tokenId: string, options?: CallOptions): Promise<Revocation>;
  revokeAll(options?: CallOptions): Promise<Revocation>;
}

export function authApi({ json }: Transport): AuthApi {
  return {
    info: (options) => json({ method: "GET", path: "/auth/info" }, options),
    me: (options) => json({ method: "GET", path: "/auth/me" }, options),
    visit: (options) => json({ method: "GET", path: "/auth/visit" }, options),
    beginLogin: (body, options) => json({ method: "POST", path: "/auth/login", body }, options),
    completeLogin: ({ code, state }, options) =>
      json(
        { method: "GET", path: "/auth/login/callback", query: { cli: 1, code, state } },
        options,
      ),
    logout: (options) => json({ method: "POST", path: "/auth/logout" }, options),
  };
}

export function tokensApi({ json, page }: Transport): TokensApi {
  return {
    create: (body, options) => json({ method: "POST", path: "/tokens", body }, options),
    list: (query, options) => page("/tokens", { ...query }, options),
    revoke: async (id, options) => json({ method: "DELETE", path: path`/tokens/${id}` }, options),
    revokeAll: (options) => json({ method: "DELETE", path: "/tokens" }, options),
  };
}
