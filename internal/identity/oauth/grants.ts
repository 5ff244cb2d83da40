import { v7 as timeOrderedId } from "uuid";
import { KeyedQueue } from "../../../sdk/async/keyed-queue.js";
import type { AuthorizationCodeRecord, GrantRecord, Store } from "../../store/index.js";
import type { Activity, Note } from "../activity.js";
import { subjectOf } from "../authenticator.js";
import type { Caller } from "../caller.js";
import { untilUncontended } from "../contention.js";
import type { Credentials } from "../credentials.js";
import { networkOf, RateLimitError } from "../rate-limiter.js";
import { digestOf, newSecret } from "../secret.js";
import type { RateLimiters } from "../shared-rate-limiter.js";
import type { Users } from "../users.js";
import { type Clients, GRANT_TYPES } from "./clients.js";
import { OAuthError } from "./errors.js";
import type { Parameters } from "./parameters.js";
import { addPair, NO_TOKENS, spend, type TokenReply } from "./rotation.js";
import { lineageOf } from "./tokens.js";

/** Of one user. Clients drop their tokens without a word, so the idlest grant makes room. */
const MAX_GRANTS = 100;
const VERIFIER = /^[\w.~-]{43,128}$/;

export interface GrantParts {
  readonly store: Store;
  readonly clients: Clients;
  readonly users: Users;
  readonly credentials: Credentials;
  readonly activity: Activity;
  readonly limiters: RateLimiters;
  /** The server's authentication provider, for audit records. */
  readonly provider: string;
  /** Refreshing does not extend it, so that the user comes past their login again. */
  readonly ttlMs: number;
}

const invalid = (why: string) => new OAuthError("invalid_grant", why);
const ended = (what: string) => invalid(`the ${what} is not valid, has expired or was revoked`);
const targetOf = ({ id, name }: GrantRecord) => ({ kind: "oauth_grant", id, name });
const lastUseOf = ({ tokens, createdAt }: GrantRecord) => tokens.spent?.at ?? createdAt;

/** What users have allowed their clients, and the tokens that come of it. */
export class Grants {
  readonly #parts: GrantParts;
  readonly #refreshes = new KeyedQueue();

  constructor(parts: GrantParts) {
    this.#parts = parts;
  }

  /** Answers a request to the token endpoint. */
  async exchange(from: Caller, form: Parameters, resource: string): Promise<TokenReply> {
    const { activity, clients, limiters, provider } = this.#parts;
    const type = form.required("grant_type");
    if (!GRANT_TYPES.includes(type)) {
      const expected = GRANT_TYPES.join(" or ");
      throw new OAuthError("unsupported_grant_type", `parameter "grant_type" must be ${expected}`);
    }
    form.checkResource(resource);
    const clientId = form.required("client_id");
    const isRefresh = type === "refresh_token";
    const operation = isRefresh ? "oauth.token.refresh" : "oauth.token.issue";
    const note: Note = {};
    try {
      const reply = await (isRefresh
        ? this.#refresh(from, digestOf(clientId), form, note)
        : untilUncontended(() => this.#redeem(from, digestOf(clientId), form, note)));
      activity.allowed({ ...from, subject: note.subject }, provider, operation, note.target);
      return reply;
    } catch (error) {
      if (!(error instanceof OAuthError) || error.oauthCode !== "invalid_grant") throw error;
      const waitMs = await limiters.failedAuthentication.take(networkOf(from.clientIp));
      if (waitMs > 0)
        throw new RateLimitError(
          "bad credentials from this address",
          "failedAuthentication",
          waitMs,
        );
      activity.refused(from, provider, operation, "unauthenticated");
      // Only now, so that a grant outlasts the key that signed its client's id.
      await clients.existing(clientId);
      throw error;
    }
  }

  /** Ends the grant of an access or refresh token. One that is unknown is no error (RFC 7009). */
  async revoke(from: Caller, token: string): Promise<void> {
    const lineage = lineageOf(token);
    const grant = lineage
      ? await this.#byLineage(lineage)
      : (await this.#parts.credentials.byAccessToken(token))?.grant;
    if (grant) await this.#end(from, grant, "oauth.grant.revoke");
  }

  async #redeem(from: Caller, client: string, form: Parameters, note: Note): Promise<TokenReply> {
    const { store, credentials } = this.#parts;
    const [secret, verifier] = [form.required("code"), form.required("code_verifier")];
    const code = await store.identity.authorizationCodes.get(digestOf(secret));
    if (!code || code.expiresAt <= Date.now() || code.client !== client) throw ended("code");
    if ((form.optional("redirect_uri") ?? code.redirectUri) !== code.redirectUri)
      throw invalid('parameter "redirect_uri" is not the one that the code was sent to');
    // This comes first, so that someone who has only seen the code cannot end its grant.
    if (!VERIFIER.test(verifier) || digestOf(verifier) !== code.challenge)
      throw invalid('parameter "code_verifier" does not fit the challenge');
    if (code.grantId) {
      const grant = await credentials.byId(code.grantId);
      if (grant?.kind === "oauth") await this.#end(from, grant, "oauth.grant.reuse");
      throw invalid("the code was used before, so its tokens are revoked; log in again");
    }
    note.subject = await this.#subjectOf(code.subjectId);
    if (!note.subject || !(await credentials.byId(code.sessionId))) throw ended("code");
    await this.#makeRoom(from, code.subjectId);
    return this.#create(code, note);
  }

  /** It cannot slip past a logout, the disabling of its user, or another use of the code. */
  async #create(code: AuthorizationCodeRecord, note: Note): Promise<TokenReply> {
    const { store, ttlMs } = this.#parts;
    const { users, credentials, authorizationCodes: codes } = store.identity;
    const { subjectId, client, name } = code;
    const [id, lineage, createdAt] = [timeOrderedId(), newSecret(), Date.now()];
    const expiresAt = createdAt + ttlMs;
    const { tokens, reply } = addPair({ id, expiresAt, tokens: NO_TOKENS }, lineage);
    const grant: GrantRecord = {
      ...{ kind: "oauth", id, digest: digestOf(lineage), subjectId, client, name },
      ...{ tokens, version: 1, ancestors: [], createdAt, expiresAt },
    };
    await store.db.batch({
      preconditions: [
        { store: users.name, id: subjectId, fields: { disabled: false } },
        { store: credentials.name, id: code.sessionId },
        { store: codes.name, id: code.id, fields: { grantId: "" } },
      ],
      writes: [
        { store: credentials.name, add: grant },
        { store: codes.name, put: { ...code, grantId: id } },
      ],
    });
    note.target = targetOf(grant);
    return reply;
  }

  /** Its audit record has no target, which would count it among the changes that are kept longer. */
  async #refresh(from: Caller, client: string, form: Parameters, note: Note): Promise<TokenReply> {
    const { store, limiters } = this.#parts;
    const token = form.required("refresh_token");
    const lineage = lineageOf(token);
    if (!lineage) throw ended("refresh token");
    const rotate = async () => {
      const grant = await this.#byLineage(lineage);
      note.subject = grant && (await this.#subjectOf(grant.subjectId));
      if (!note.subject || grant?.client !== client) throw ended("refresh token");
      const left = spend(grant.tokens, token);
      if (!left) {
        await this.#end(from, grant, "oauth.grant.reuse");
        throw invalid("the refresh token was used before, so its grant is revoked; log in again");
      }
      const waitMs = await limiters.subject.take(grant.subjectId);
      if (waitMs > 0) throw new RateLimitError("requests by this subject", "subject", waitMs);
      const { tokens, reply } = addPair({ ...grant, tokens: left }, lineage);
      const { id, version } = grant;
      const { name } = store.identity.credentials;
      await store.db.batch({
        preconditions: [{ store: name, id, fields: { version } }],
        writes: [{ store: name, put: { ...grant, tokens, version: version + 1 } }],
      });
      return reply;
    };
    return this.#refreshes.run(lineage, () => untilUncontended(rotate));
  }

  async #byLineage(lineage: string): Promise<GrantRecord | undefined> {
    const record = await this.#parts.credentials.byDigest(digestOf(lineage));
    return record?.kind === "oauth" ? record : undefined;
  }

  /** Undefined for a user who is disabled or deleted. */
  async #subjectOf(id: string) {
    const user = await this.#parts.users.get(id);
    return user && !user.disabled ? subjectOf(user, "oauth") : undefined;
  }

  async #makeRoom(from: Caller, subjectId: string): Promise<void> {
    const grants = (await this.#parts.credentials.list(subjectId, "oauth"))
      .filter((record) => record.kind === "oauth")
      .sort((a, b) => lastUseOf(b) - lastUseOf(a));
    for (const idle of grants.slice(MAX_GRANTS - 1))
      await this.#end(from, idle, "oauth.grant.evict");
  }

  #end(from: Caller, grant: GrantRecord, operation: string): Promise<void> {
    const { activity, credentials, provider } = this.#parts;
    return activity.audited(from, provider, operation, async (note) => {
      note.target = targetOf(grant);
      await credentials.revoke(grant.subjectId, grant);
      note.subject = await this.#subjectOf(grant.subjectId);
    });
  }
}
