import { KeyedQueue } from "../../sdk/async/keyed-queue.js";
import { GestaltError, hasCode } from "../../sdk/errors.js";
import type { Subject } from "../../sdk/plugin/subject.js";
import type { AuthenticationConfig } from "../config/types.js";
import type { CredentialRecord, UserRecord } from "../store/index.js";
import type { Provenance } from "../telemetry/index.js";
import type { Activity } from "./activity.js";
import { boundedMap } from "./bounded-map.js";
import { type Credential, LOCAL_USER, type Principal } from "./caller.js";
import { type Credentials, isOurs, PREFIXES } from "./credentials.js";
import { OAUTH_PREFIXES } from "./oauth/tokens.js";
import type { Provider } from "./providers.js";
import { type LocalRateLimiter, networkOf, RateLimitError } from "./rate-limiter.js";
import type { Revision } from "./revision.js";
import { digestOf } from "./secret.js";
import type { SharedRateLimiter } from "./shared-rate-limiter.js";
import type { Users } from "./users.js";

const MAX_CACHED = 10_000;
/** How long a provider's word for a bearer token stands before it is asked again. */
const VERDICT_MS = 30_000;
const NO_LOGIN: Principal = { subject: LOCAL_USER };

/** What a request shows of who made it. */
export interface Presented {
  readonly secret: string | undefined;
  /** The plugin whose route it is, which may have a provider of its own. */
  readonly plugin?: string | undefined;
  /** The route is the MCP endpoint, which alone takes the tokens of MCP clients. */
  readonly mcp?: boolean | undefined;
}

export interface AuthenticatorParts {
  readonly config: AuthenticationConfig | undefined;
  readonly providers: ReadonlyMap<string, Provider>;
  readonly users: Users;
  readonly credentials: Credentials;
  readonly revision: Revision;
  readonly activity: Activity;
  readonly failures: SharedRateLimiter;
  /** Bounds the audit records of requests that are no attempt, which are not worth a commit. */
  readonly emptyHanded: LocalRateLimiter;
}

/** A subject and its credential, good until a time. */
interface Verdict {
  readonly subjectId: string;
  readonly credential: Credential;
  readonly until: number;
}

const invalid = () =>
  new GestaltError("unauthenticated", "the credential is not valid, has expired or was revoked");

/** An access token's time has run out. That is routine, and its client waits for the 401 to refresh. */
class Lapsed extends GestaltError {
  constructor() {
    super("unauthenticated", "the access token has expired; refresh it");
  }
}

const isMisplaced = ({ secret, mcp }: Presented) =>
  !mcp && secret?.startsWith(OAUTH_PREFIXES.access) === true;

export function subjectOf({ id, displayName, email }: UserRecord, authSource: string): Subject {
  const [kind = "", name = ""] = id.split(":");
  return { id, kind, displayName: displayName ?? email ?? name, authSource };
}

/** Turns a secret into a principal, for every door. */
export class Authenticator {
  readonly #parts: AuthenticatorParts;
  readonly #cache = boundedMap<{ principal: Principal; until: number; generation: number }>(
    MAX_CACHED,
  );
  readonly #vouched = boundedMap<Verdict>(MAX_CACHED);
  readonly #validations = new KeyedQueue();

  constructor(parts: AuthenticatorParts) {
    this.#parts = parts;
  }

  /** The answer if it takes no I/O, as it does for a credential that is in use. */
  known(presented: Presented): Principal | undefined {
    const { secret } = presented;
    if (!this.#parts.config && !secret?.startsWith(PREFIXES.api_token)) return NO_LOGIN;
    if (!secret || isMisplaced(presented)) return undefined;
    return this.#cached(this.#keyOf(secret, presented));
  }

  /** A failure is audited, and counts against the address that it came from. */
  async authenticate(from: Provenance, presented: Presented): Promise<Principal> {
    const { activity, failures, emptyHanded } = this.#parts;
    const provider = this.#providerOf(presented);
    const network = networkOf(from.clientIp);
    const { secret } = presented;
    // The daemon's own secrets cannot be guessed, so a neighbour's failures never lock one out.
    const guess = secret && !isOurs(secret) && !this.#vouched.has(this.#keyOf(secret, presented));
    if (guess) await failures.learn(network);
    let waitMs = guess ? failures.peek(network) : 0;
    if (waitMs === 0) {
      try {
        return await this.resolve(from, presented);
      } catch (error) {
        if (!hasCode(error, "unauthenticated")) throw error;
        // To come with nothing, or late, is no attempt, and stays 401. Only its records are limited.
        const attempt = secret && !(error instanceof Lapsed);
        waitMs = await (attempt ? failures : emptyHanded).take(network);
        if (waitMs === 0) activity.refused(from, provider, "auth.authenticate", "unauthenticated");
        if (waitMs === 0 || !attempt) throw error;
      }
    }
    throw new RateLimitError("bad credentials from this address", "failedAuthentication", waitMs);
  }

  /** For a request that was let in, and goes on. A failure here is no attempt. */
  async resolve(from: Provenance, presented: Presented): Promise<Principal> {
    const known = this.known(presented);
    if (known) return known;
    const { secret } = presented;
    if (!secret) {
      throw new GestaltError(
        "unauthenticated",
        'this needs a login, or a token in "Authorization: Bearer"',
      );
    }
    if (isMisplaced(presented))
      throw new GestaltError("unauthenticated", "an MCP client's token works only on /mcp");
    const key = this.#keyOf(secret, presented);
    const provider = this.#providerOf(presented);
    return this.#parts.activity.measure(provider, "validate_token", () =>
      this.#load(key, async () =>
        isOurs(secret)
          ? this.#lookUp(secret, key)
          : this.#validations.run(key, () => this.#ask(from, provider, secret, key)),
      ),
    );
  }

  /**
   * For work that goes on in a caller's name, such as a turn. It ends with the user, and with the
   * API token or grant that began it. It outlasts a login, so logging out breaks no running turn.
   */
  async resume<Resumed extends Principal>(earlier: Resumed): Promise<Resumed> {
    const { subject, credential } = earlier;
    if (!credential) return earlier;
    // A login's token comes here as a token from a turn, and as a session from a workflow.
    const key = `${subject.id} ${credential.kind} ${credential.id}`;
    const { groups } =
      this.#cached(key) ??
      (await this.#load(key, async () =>
        credential.kind === "api_token" || credential.kind === "oauth"
          ? this.#verdictOf(await this.#parts.credentials.byId(credential.id))
          : { subjectId: subject.id, credential, until: Infinity },
      ));
    return { ...earlier, groups };
  }

  #providerOf({ plugin }: Presented): string {
    const { config } = this.#parts;
    return (plugin && config?.byPlugin.get(plugin)) || (config?.provider ?? "none");
  }

  /** One provider's word for a token does not count on another's routes. */
  #keyOf(secret: string, presented: Presented): string {
    return isOurs(secret) ? digestOf(secret) : `${this.#providerOf(presented)} ${digestOf(secret)}`;
  }

  #cached(key: string): Principal | undefined {
    const entry = this.#cache.get(key);
    const good = entry && this.#parts.revision.holds(entry.generation) && entry.until > Date.now();
    return good ? entry.principal : undefined;
  }

  async #load(key: string, judge: () => Promise<Verdict>): Promise<Principal> {
    const { revision, users } = this.#parts;
    const { generation } = revision;
    const { subjectId, credential, until } = await judge();
    const user = await users.get(subjectId);
    if (!user) throw invalid();
    if (user.disabled) throw new GestaltError("unauthenticated", "this user is disabled");
    const principal = {
      subject: subjectOf(user, credential.kind),
      credential,
      groups: user.groups,
    };
    this.#cache.set(key, { principal, until, generation });
    return principal;
  }

  async #lookUp(secret: string, digest: string): Promise<Verdict> {
    const { credentials } = this.#parts;
    if (!secret.startsWith(OAUTH_PREFIXES.access)) {
      const record = await credentials.byDigest(digest);
      return this.#verdictOf(record?.kind === "oauth" ? undefined : record);
    }
    const found = await credentials.byAccessToken(secret);
    if (found && found.expiresAt <= Date.now()) throw new Lapsed();
    return this.#verdictOf(found && { ...found.grant, expiresAt: found.expiresAt });
  }

  #verdictOf(record: CredentialRecord | undefined): Verdict {
    if (!record) throw invalid();
    const { kind, id, name, subjectId, permits, expiresAt, isLogin } = record;
    if (kind === "session" && name !== this.#parts.config?.provider) throw invalid();
    return { subjectId, credential: { kind, id, permits, expiresAt, isLogin }, until: expiresAt };
  }

  async #ask(from: Provenance, name: string, token: string, key: string): Promise<Verdict> {
    const earlier = this.#vouched.get(key);
    if (earlier && earlier.until > Date.now()) return earlier;
    const provider = this.#parts.providers.get(name);
    if (!provider) throw invalid();
    const { profile, expiresAt } = await provider.validate(from, token).catch((error) => {
      if (hasCode(error, "unauthenticated")) this.#vouched.delete(key);
      throw error;
    });
    if ((expiresAt ?? Infinity) <= Date.now()) throw invalid();
    const verdict: Verdict = {
      subjectId: (await this.#parts.users.recognize(profile)).id,
      // Part of a digest: enough to tell two tokens apart, wherever the credential is written.
      credential: { kind: "bearer", id: key.slice(-16), expiresAt },
      until: Math.min(Date.now() + VERDICT_MS, expiresAt ?? Infinity),
    };
    this.#vouched.set(key, verdict);
    return verdict;
  }
}
