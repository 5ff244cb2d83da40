import { GestaltError, hasCode } from "../../sdk/errors.js";
import {
  type AuthenticatedUser,
  AuthenticationProvider,
} from "../../sdk/gen/gestalt/provider/v1/authentication_pb.js";
import { ProviderLifecycle } from "../../sdk/gen/gestalt/provider/v1/lifecycle_pb.js";
import { isJsonObject, parseJson } from "../../sdk/json.js";
import { type CallOptions, type Client, createClient } from "../../sdk/rpc/index.js";
import { REDACTED } from "../config/redact.js";
import type { HostedProvider } from "../host/index.js";
import { newSecret } from "./secret.js";
import type { Profile } from "./users.js";

const DEFAULT_SESSION_MS = 24 * 60 * 60 * 1000;
/** Browsers keep no cookie longer. */
const MAX_SESSION_MS = 400 * DEFAULT_SESSION_MS;
const CALL_TIMEOUT_MS = 20_000;
const PROBE_TIMEOUT_MS = 2000;
const MAX_GROUPS = 1000;
const MAX_NAME = 256;

type Traced = Pick<CallOptions, "traceparent">;

interface Description {
  readonly displayName: string;
  readonly loginSupported: boolean;
}

const optionsOf = ({ traceparent }: Traced) => ({
  traceparent,
  deadline: Date.now() + CALL_TIMEOUT_MS,
});

/** One entry of `providers.authentication`. */
export class Provider {
  readonly name: string;
  readonly #hosted: HostedProvider;
  readonly #client: Client<typeof AuthenticationProvider>;
  readonly #isServers: boolean;
  #description: Promise<Description> | undefined;

  /** Only the server's own provider is believed about emails and groups, which carry rights. */
  constructor(hosted: HostedProvider, isServers: boolean) {
    this.name = hosted.provider.entry.name;
    this.#hosted = hosted;
    this.#client = createClient(AuthenticationProvider, hosted.channel);
    this.#isServers = isServers;
  }

  describe(callbackUrl: string): Promise<Description> {
    this.#description ??= this.#probe(callbackUrl).catch((error) => {
      this.#description = undefined;
      throw error;
    });
    return this.#description;
  }

  async beginLogin(from: Traced, callbackUrl: string, hostState: string) {
    try {
      return await this.#client.beginLogin({ callbackUrl, hostState }, optionsOf(from));
    } catch (error) {
      if (!hasCode(error, "unimplemented")) throw error;
      throw new GestaltError(
        "not_configured",
        `authentication provider "${this.name}" has no browser login; ask for an API token, which "gestaltd tokens create" makes`,
      );
    }
  }

  async completeLogin(
    from: Traced,
    request: { query: Record<string, string>; providerState: Uint8Array; callbackUrl: string },
  ): Promise<Profile> {
    const profile = this.#profileOf(await this.#client.completeLogin(request, optionsOf(from)));
    // A login tells all: some issuers leave the claim out once the last group is gone.
    return { ...profile, groups: profile.groups ?? [] };
  }

  async sessionTtlMs(from: Traced): Promise<number> {
    const settings = await this.#client.getSessionSettings({}, optionsOf(from)).catch((error) => {
      if (!hasCode(error, "unimplemented")) throw error;
    });
    const ms = Number(settings?.sessionTtlSeconds ?? 0) * 1000;
    return ms > 0 ? Math.min(ms, MAX_SESSION_MS) : DEFAULT_SESSION_MS;
  }

  /** A token that the provider refuses is `unauthenticated`, and an outage stays an outage. */
  async validate(from: Traced, token: string): Promise<{ profile: Profile; expiresAt?: number }> {
    try {
      const user = await this.#client.validateExternalToken({ token }, optionsOf(from));
      return { profile: this.#profileOf(user), expiresAt: expiryOf(user, token) };
    } catch (error) {
      if (hasCode(error, "unimplemented"))
        throw new GestaltError(
          "unauthenticated",
          "the token is not one of this daemon's API tokens",
        );
      if (!(error instanceof GestaltError)) throw error;
      const refused = hasCode(error, "permission_denied", "invalid_argument", "not_found");
      const message = token.length < 8 ? error.message : error.message.replaceAll(token, REDACTED);
      throw new GestaltError(refused ? "unauthenticated" : error.code, message);
    }
  }

  /** The protocol shows whether there is a login only by the answer to beginning one. */
  async #probe(callbackUrl: string): Promise<Description> {
    const { channel, provider } = this.#hosted;
    const identity = await createClient(ProviderLifecycle, channel).getProviderIdentity({});
    const request = { callbackUrl, hostState: newSecret() };
    const loginSupported = await this.#client
      .beginLogin(request, { deadline: Date.now() + PROBE_TIMEOUT_MS })
      .then(
        () => true,
        (error) => !hasCode(error, "unimplemented"),
      );
    const displayName =
      provider.entry.displayName || identity.displayName || provider.displayName || this.name;
    return { displayName, loginSupported };
  }

  #profileOf({ subject, email, emailVerified, displayName, claims }: AuthenticatedUser): Profile {
    const verifiedEmail = emailVerified && email ? email : undefined;
    if (!subject && !verifiedEmail) throw this.#fault("a user without a subject");
    const profile = {
      provider: this.name,
      subject: subject || `mailto:${email}`,
      displayName: displayName.slice(0, MAX_NAME) || undefined,
    };
    if (!this.#isServers) return profile;
    return { ...profile, verifiedEmail, groups: this.#groupsOf(claims.groups) };
  }

  /** Nothing is dropped to fit, since a group may also be what keeps its members out. */
  #groupsOf(claim: string | undefined): string[] | undefined {
    if (claim === undefined) return undefined;
    const groups = parseJson(claim);
    const isName = (name: unknown) => typeof name === "string" && name.length <= MAX_NAME;
    if (Array.isArray(groups) && groups.length <= MAX_GROUPS && groups.every(isName))
      return [...new Set(groups.map(String))].sort();
    throw this.#fault(
      `a "groups" claim that is not a JSON list of at most ${MAX_GROUPS} names of ${MAX_NAME} characters`,
    );
  }

  #fault(what: string): GestaltError {
    return new GestaltError(
      "provider_failed",
      `authentication provider "${this.name}" gave ${what}`,
    );
  }
}

/** The provider has checked the token, so what a JWT says of its own end can be believed. */
function expiryOf({ claims }: AuthenticatedUser, token: string): number | undefined {
  const payload = parseJson(Buffer.from(token.split(".")[1] ?? "", "base64url").toString());
  const ms = Number(claims.exp ?? (isJsonObject(payload) ? payload.exp : undefined)) * 1000;
  return ms > 0 && !Number.isNaN(new Date(ms).getTime()) ? ms : undefined;
}
