import type { ServerConfig } from "../config/types.js";
import type { Identity } from "../identity/index.js";
import { LOGIN_TTL_MS } from "../identity/logins.js";
import { newSecret } from "../identity/secret.js";
import { cookieOf, setCookie } from "./cookies.js";
import { API_PREFIX, type Exchange, type Request } from "./route.js";
import { pathOnSite, siteOf } from "./site.js";

export const LOGIN_CALLBACK = "/auth/login/callback";

/** The part of a login that is in URLs and cookies. */
export function browserLogin(
  config: ServerConfig,
  { provider, logins }: Pick<Identity, "provider" | "logins">,
) {
  const site = siteOf(config);
  const secure = config.baseUrl?.startsWith("https:") === true;
  // The prefix keeps a neighbouring host from planting the cookie, and needs https.
  const name = secure ? "__Host-login_browser" : "login_browser";
  // No browser goes there: it only has to be a URL that the provider would accept.
  const probeUrl = (config.baseUrl ?? "http://localhost") + API_PREFIX + LOGIN_CALLBACK;
  const callbackUrl = (request: Request) => site(request) + API_PREFIX + LOGIN_CALLBACK;
  const browserOf = (request: Request) => cookieOf(request, name);
  return {
    secure,
    callbackUrl,
    /** The secret that ties a login to the browser that began it. */
    browserOf,
    /** Undefined on a daemon without login. */
    describe: async () =>
      provider && { provider: provider.name, ...(await provider.describe(probeUrl)) },
    /** Gives the URL to send the browser to. It ends at `wanted`, which must be on this site. */
    async begin({ caller, request, reply }: Exchange, wanted?: string): Promise<string> {
      const next = pathOnSite(site(request), wanted);
      // One value serves all of a browser's tabs, so that their logins do not undo each other.
      const browser = browserOf(request)?.match(/^[\w-]{43}$/)?.[0] ?? newSecret();
      const url = await logins.begin(caller, callbackUrl(request), { browser, next });
      setCookie(reply, { name, value: browser, ttlMs: LOGIN_TTL_MS, secure });
      return url;
    },
  };
}

export type BrowserLogin = ReturnType<typeof browserLogin>;
