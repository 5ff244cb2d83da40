import { parseDuration } from "../duration.js";
import { GestaltError } from "../errors.js";
import { AuthenticationProvider } from "../gen/gestalt/provider/v1/authentication_pb.js";
import {
  defineProvider,
  type Lifecycle,
  type Provider,
  type ProviderDefinition,
} from "../provider/provider.js";
import { withheld } from "../provider/withheld.js";
import { type CallContext, implement } from "../rpc/index.js";

const DEFAULT_SESSION_TTL = "24h";
const MAX_SESSION_DAYS = 365;

export interface AuthenticatedUser {
  /** Stable, and never given to another person. */
  readonly subject: string;
  readonly email?: string | undefined;
  /** Whether the person is known to own the address. Roles are granted by address. */
  readonly emailVerified?: boolean | undefined;
  readonly displayName?: string | undefined;
  readonly avatarUrl?: string | undefined;
  /** The names of all their groups. */
  readonly groups?: readonly string[] | undefined;
  readonly claims?: Readonly<Record<string, string>> | undefined;
}

/** The two halves of a login, which may reach different processes. */
export interface BrowserLogin {
  /**
   * Where to send the browser. It must come back to `callbackUrl` with `state` in the query. The
   * daemon keeps `memo`, unreadable to the browser, for `complete`.
   */
  begin(
    request: { readonly callbackUrl: string; readonly state: string },
    context: CallContext,
  ): { url: string; memo?: string } | Promise<{ url: string; memo?: string }>;
  /** Who came back with `query`. Refuse with `unauthenticated` or `permission_denied`. */
  complete(
    request: {
      readonly callbackUrl: string;
      readonly query: Readonly<Record<string, string>>;
      readonly memo: string;
    },
    context: CallContext,
  ): AuthenticatedUser | Promise<AuthenticatedUser>;
}

/**
 * The message of a GestaltError is shown to a caller who has not logged in. That of any other error
 * is withheld, because it may quote a credential.
 */
export interface AuthenticationBackend extends Lifecycle {
  /** How long a browser session lasts, such as `8h` or `30d`. The default is `24h`. */
  readonly sessionTtl?: string | undefined;
  /** Without it there is no browser login. */
  readonly login?: BrowserLogin;
  /**
   * Who a bearer token stands for, or undefined if it is no good. Without it, only the daemon's own
   * tokens are accepted.
   */
  validateToken?(
    token: string,
    context: CallContext,
  ): AuthenticatedUser | undefined | Promise<AuthenticatedUser | undefined>;
}

/**
 * Makes an authentication provider, which turns a browser login or a bearer token into a user.
 *
 * @example
 * export default defineAuthenticationProvider({
 *   configure: ({ url }: Config) => ({
 *     validateToken: (token, { signal }) => lookUpUser(url, token, signal),
 *   }),
 * });
 */
export function defineAuthenticationProvider<Config>(
  definition: ProviderDefinition<Config, AuthenticationBackend>,
): Provider {
  const configure: typeof definition.configure = async (config, context) => {
    const backend = await definition.configure(config, context);
    // A wrong duration stops the start-up, not the first login.
    sessionSeconds(backend);
    return backend;
  };
  return defineProvider("authentication", { ...definition, configure }, (backend) => [
    implement(AuthenticationProvider, {
      beginLogin: ({ callbackUrl, hostState: state }, call) =>
        guarded(async () => {
          const { url, memo = "" } = await loginOf(backend()).begin({ callbackUrl, state }, call);
          return { authorizationUrl: url, providerState: Buffer.from(memo) };
        }),
      completeLogin: ({ callbackUrl, query, providerState }, call) =>
        guarded(async () => {
          const memo = Buffer.from(providerState).toString();
          return toWire(await loginOf(backend()).complete({ callbackUrl, query, memo }, call));
        }),
      validateExternalToken: ({ token }, call) =>
        guarded(async () => {
          const provider = backend();
          if (!provider.validateToken) {
            throw new GestaltError("unimplemented", "this provider takes no bearer tokens");
          }
          const user = token === "" ? undefined : await provider.validateToken(token, call);
          if (user) return toWire(user);
          throw new GestaltError("unauthenticated", "the token is not valid");
        }),
      getSessionSettings: () => ({ sessionTtlSeconds: BigInt(sessionSeconds(backend())) }),
    }),
  ]);
}

async function guarded<T>(handle: () => Promise<T>): Promise<T> {
  try {
    return await handle();
  } catch (thrown) {
    throw withheld(thrown);
  }
}

function loginOf({ login }: AuthenticationBackend): BrowserLogin {
  if (login) return login;
  throw new GestaltError("unimplemented", "this provider has no browser login");
}

function sessionSeconds({ sessionTtl = DEFAULT_SESSION_TTL }: AuthenticationBackend): number {
  const seconds = Math.floor((parseDuration(sessionTtl) ?? 0) / 1000);
  if (seconds >= 1 && seconds <= MAX_SESSION_DAYS * 86_400) return seconds;
  throw new GestaltError(
    "invalid_argument",
    `sessionTtl is "${sessionTtl}"; it must be a duration from 1s to ${MAX_SESSION_DAYS}d, such as 8h`,
  );
}

function toWire({ groups, claims, ...user }: AuthenticatedUser) {
  if (!user.subject) throw new GestaltError("internal", "the provider gave a user no subject");
  // Only `groups` may fill this claim, so that claims passed through from elsewhere grant nothing.
  const { groups: _, ...others } = claims ?? {};
  return { ...user, claims: groups ? { ...others, groups: JSON.stringify(groups) } : others };
}
