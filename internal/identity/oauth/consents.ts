import { GestaltError, hasCode } from "../../../sdk/errors.js";
import type { Store } from "../../store/index.js";
import type { Activity } from "../activity.js";
import type { Authenticator } from "../authenticator.js";
import type { Caller } from "../caller.js";
import { PREFIXES } from "../credentials.js";
import type { Keys } from "../keys.js";
import { networkOf, RateLimitError } from "../rate-limiter.js";
import { digestOf } from "../secret.js";
import type { RateLimiters } from "../shared-rate-limiter.js";
import { Signer } from "../signer.js";
import type { Clients } from "./clients.js";
import { OAuthError } from "./errors.js";
import type { Parameters } from "./parameters.js";
import { redirectMatches } from "./redirects.js";
import { newCode } from "./tokens.js";

const CONSENT_TTL_MS = 10 * 60_000;
/** Long enough to paste the address into a client on another computer. */
const CODE_TTL_MS = 2 * 60_000;
const MAX_STATE = 2048;
const CHALLENGE = /^[\w-]{43}$/;

export interface ConsentParts {
  readonly store: Store;
  readonly keys: Keys;
  readonly clients: Clients;
  readonly authenticator: Authenticator;
  readonly activity: Activity;
  readonly limiters: RateLimiters;
  /** The server's authentication provider, for audit records. */
  readonly provider: string;
}

/** Who asks, and where the answer goes. */
export interface Asker {
  /** A digest of the client's id. */
  readonly client: string;
  readonly name: string;
  readonly redirectUri: string;
  readonly state: string | undefined;
}

export interface AuthorizationRequest extends Asker {
  readonly challenge: string;
}

/** A caller who came with the session cookie. Nothing else may consent. */
export interface Person extends Caller {
  readonly sessionId: string;
}

interface Offer {
  readonly request: AuthorizationRequest;
  readonly sessionId: string;
  readonly expiresAt: number;
}

/** From a client's authorization request, by way of its user's consent, to a code. */
export class Consents {
  readonly #parts: ConsentParts;
  readonly #offers: Signer<Offer>;

  constructor(parts: ConsentParts) {
    this.#parts = parts;
    this.#offers = new Signer(parts.keys("oauth consent"));
  }

  /** Until this has passed, there is nowhere that an error may be sent. */
  async askerOf(query: Parameters): Promise<Asker> {
    const id = query.required("client_id");
    const { name, redirects } = await this.#parts.clients.existing(id);
    const only = redirects.length === 1 ? redirects[0] : undefined;
    const redirectUri = query.optional("redirect_uri") ?? only ?? query.required("redirect_uri");
    if (!redirects.some((registered) => redirectMatches(registered, redirectUri)))
      throw invalid('parameter "redirect_uri" is not one that the client registered');
    const state = query.optional("state");
    if (state && Buffer.byteLength(state) > MAX_STATE)
      throw invalid(`parameter "state" may have ${MAX_STATE} bytes`);
    return { client: digestOf(id), name, redirectUri, state };
  }

  requestOf(asker: Asker, query: Parameters, resource: string): AuthorizationRequest {
    if (query.required("response_type") !== "code")
      throw new OAuthError("unsupported_response_type", 'parameter "response_type" must be code');
    const challenge = query.required("code_challenge");
    if (query.optional("code_challenge_method") !== "S256" || !CHALLENGE.test(challenge))
      throw invalid('parameter "code_challenge" must be made by the "code_challenge_method" S256');
    query.checkResource(resource);
    return { ...asker, challenge };
  }

  /** Undefined if the cookie holds no session that is in force. */
  async personOf(from: Caller, cookie: string | undefined): Promise<Person | undefined> {
    if (!cookie?.startsWith(PREFIXES.session)) return undefined;
    try {
      const principal = await this.#parts.authenticator.resolve(from, { secret: cookie });
      return principal.credential && { ...from, ...principal, sessionId: principal.credential.id };
    } catch (error) {
      if (hasCode(error, "unauthenticated")) return undefined;
      throw error;
    }
  }

  /** What the consent form carries. It is good in this session only, so no other site can make one. */
  offer({ sessionId }: Person, request: AuthorizationRequest): Promise<string> {
    return this.#offers.sign({ request, sessionId, expiresAt: Date.now() + CONSENT_TTL_MS });
  }

  /** Gives a code if the person allowed it. */
  async decide(
    person: Person | undefined,
    signedOffer: string,
    allowed: boolean,
  ): Promise<{ asker: Asker; code?: string }> {
    const { store, activity, limiters, provider } = this.#parts;
    const offer = await this.#offers.verify(signedOffer);
    if (!person || offer?.sessionId !== person.sessionId || offer.expiresAt <= Date.now()) {
      throw new GestaltError(
        "permission_denied",
        "this page has expired, or is from another login; begin again in the client",
      );
    }
    const waitMs = await limiters.login.take(networkOf(person.clientIp));
    if (waitMs > 0) throw new RateLimitError("logins from this address", "login", waitMs);
    const { request } = offer;
    if (!allowed) {
      activity.refused(person, provider, "oauth.consent", "permission_denied");
      return { asker: request };
    }
    return activity.audited(person, provider, "oauth.consent", async (note) => {
      const { client, name, redirectUri, challenge } = request;
      note.target = { kind: "oauth_client", id: redirectUri.replace(/\?.*/, ""), name };
      const code = newCode();
      await store.identity.authorizationCodes.add({
        ...{ id: digestOf(code), client, name, redirectUri, challenge },
        ...{ subjectId: person.subject.id, sessionId: person.sessionId, grantId: "" },
        expiresAt: Date.now() + CODE_TTL_MS,
      });
      return { asker: request, code };
    });
  }
}

const invalid = (why: string) => new OAuthError("invalid_request", why);
