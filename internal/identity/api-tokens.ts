import type { ApiToken, CreatedToken, NewToken } from "../../sdk/client/schemas/auth.js";
import { parseDuration } from "../../sdk/duration.js";
import { GestaltError } from "../../sdk/errors.js";
import type { CredentialRecord } from "../store/index.js";
import { type Page, type PageRequest, pageOf } from "../store/paging.js";
import type { Activity, Note } from "./activity.js";
import { type Caller, checkPermitted, narrowedTokenOf } from "./caller.js";
import type { Credentials } from "./credentials.js";
import { fromPermissions, type Permit, toPermissions } from "./permits.js";
import type { Users } from "./users.js";

const MAX_TOKENS = 1000;
/** So that a narrowed token cannot use up its owner's share. */
const MAX_DESCENDANTS = 100;
const MAX_ANCESTORS = 4;
/** They travel in every tool grant. */
const MAX_PERMITS = 256;

export interface ApiTokenParts {
  readonly users: Users;
  readonly credentials: Credentials;
  readonly activity: Activity;
  /** The server's authentication provider, for audit records. */
  readonly provider: string;
  readonly ttlMs: number;
}

const refused = (why: string) => new GestaltError("invalid_argument", why);

const isOrDescendsFrom = (id: string) => (record: CredentialRecord) =>
  record.id === id || record.ancestors.includes(id);

/**
 * A subject's own API tokens, and with them their grants to MCP clients. A narrowed token sees only
 * itself and those that it made.
 */
export class ApiTokens {
  readonly #parts: ApiTokenParts;

  constructor(parts: ApiTokenParts) {
    this.#parts = parts;
  }

  /**
   * The new token is never wider than the caller's, and does not outlive it unless that is a
   * session. `checkExists` throws for a permit that names nothing.
   */
  create(
    caller: Caller,
    request: NewToken,
    checkExists: (permit: Permit) => void = () => {},
  ): Promise<CreatedToken> {
    return this.#audited(caller, "create", async (note) => {
      const token = await this.#issue(caller.subject.id, caller, request, checkExists);
      note.target = targetOf(token);
      return token;
    });
  }

  /** For the command that began a browser's login. */
  createForLogin(caller: Caller): Promise<CreatedToken> {
    return this.#audited(caller, "create", async (note) => {
      const token = await this.#issue(caller.subject.id, caller, { name: "cli" }, () => {}, true);
      note.target = targetOf(token);
      return token;
    });
  }

  /** Newest first. */
  list(caller: Caller, page: PageRequest): Promise<Page<ApiToken>> {
    return this.#audited(caller, "list", async () =>
      pageOf((await this.#visibleTo(caller)).map(viewOf), page),
    );
  }

  revoke(caller: Caller, id: string): Promise<void> {
    return this.#audited(caller, "revoke", async (note) => {
      const token = tokenAmong(await this.#visibleTo(caller), id);
      note.target = targetOf(token);
      await this.#parts.credentials.revoke(caller.subject.id, token);
    });
  }

  /** This, `listOf` and `revokeOf` are for administrators, and leave the audit to their caller. */
  async createFor(
    subjectId: string,
    request: NewToken,
    checkExists: (permit: Permit) => void,
  ): Promise<CreatedToken> {
    if ((await this.#parts.users.get(subjectId))?.disabled)
      throw new GestaltError("failed_precondition", `${subjectId} is disabled; enable it first`);
    return this.#issue(subjectId, {}, request, checkExists);
  }

  async listOf(subjectId: string, page: PageRequest): Promise<Page<ApiToken>> {
    return pageOf((await this.#allOf(subjectId)).map(viewOf), page);
  }

  async revokeOf(subjectId: string, id: string): Promise<void> {
    await this.#parts.credentials.revoke(subjectId, tokenAmong(await this.#allOf(subjectId), id));
  }

  /** Resolves to their number. */
  revokeAll(caller: Caller): Promise<number> {
    const { credentials } = this.#parts;
    return this.#audited(caller, "revoke_all", async () => {
      const { subject, credential } = caller;
      if (!credential?.permits) {
        const grants = await credentials.revokeAll(subject.id, "oauth");
        return grants + (await credentials.revokeAll(subject.id, "api_token"));
      }
      const visible = await this.#visibleTo(caller);
      await credentials.revoke(subject.id, credential);
      return visible.length;
    });
  }

  async #issue(
    subjectId: string,
    asker: Pick<Caller, "credential" | "via">,
    request: NewToken,
    checkExists: (permit: Permit) => void,
    isLogin?: true,
  ): Promise<CreatedToken> {
    const { users, credentials } = this.#parts;
    const { credential } = asker;
    const permits = permitsAsked(request);
    if (!permits && credential?.permits) {
      throw new GestaltError(
        "permission_denied",
        "this API token is narrowed, and cannot make a wider one; give permissions within its own",
      );
    }
    for (const permit of permits ?? []) checkPermitted(asker, permit);
    for (const permit of permits ?? []) checkExists(permit);
    const ceiling = credential?.kind === "session" ? undefined : credential?.expiresAt;
    const expiresAt = Math.min(Date.now() + this.#ttlOf(request), ceiling ?? Infinity);
    const issuer = await this.#issuerOf(asker);
    await this.#checkRoom(subjectId, issuer);
    if (!credential) await users.findOrCreate(subjectId);
    const { record, secret } = await credentials.issue({
      ...{ kind: "api_token", subjectId, name: request.name },
      ...{ permits, expiresAt, issuer, isLogin },
    });
    const { createdAt: _, audience: _audience, ...view } = viewOf(record);
    return { ...view, token: secret };
  }

  #audited<T>(caller: Caller, action: string, work: (note: Note) => Promise<T>): Promise<T> {
    return this.#parts.activity.audited(caller, this.#parts.provider, `api_token.${action}`, work);
  }

  async #allOf(subjectId: string): Promise<CredentialRecord[]> {
    const { credentials } = this.#parts;
    const lists = [credentials.list(subjectId, "api_token"), credentials.list(subjectId, "oauth")];
    return (await Promise.all(lists)).flat().sort((a, b) => (a.id < b.id ? 1 : -1));
  }

  async #visibleTo(caller: Caller): Promise<CredentialRecord[]> {
    const all = await this.#allOf(caller.subject.id);
    const narrowed = narrowedTokenOf(caller);
    return narrowed ? all.filter(isOrDescendsFrom(narrowed)) : all;
  }

  async #issuerOf({
    credential,
  }: Pick<Caller, "credential">): Promise<CredentialRecord | undefined> {
    if (!credential || credential.kind === "bearer") return undefined;
    const issuer = await this.#parts.credentials.byId(credential.id);
    if (issuer) return issuer;
    throw new GestaltError("unauthenticated", "the credential is revoked");
  }

  async #checkRoom(subjectId: string, issuer: CredentialRecord | undefined): Promise<void> {
    const full = (why: string) => new GestaltError("failed_precondition", why);
    const all = await this.#parts.credentials.list(subjectId, "api_token");
    if (all.length >= MAX_TOKENS)
      throw full(`${subjectId} has ${MAX_TOKENS} API tokens, which is the limit; revoke some`);
    if (!issuer?.permits) return;
    if (issuer.ancestors.length >= MAX_ANCESTORS)
      throw full(
        `this token descends from ${MAX_ANCESTORS} narrowed ones, and cannot make another`,
      );
    if (all.filter(isOrDescendsFrom(issuer.ancestors[0] ?? issuer.id)).length > MAX_DESCENDANTS)
      throw full(`a narrowed token may have ${MAX_DESCENDANTS} descendants; revoke some`);
  }

  #ttlOf({ ttl }: NewToken): number {
    const { ttlMs } = this.#parts;
    const ms = ttl === undefined ? ttlMs : parseDuration(ttl);
    if (!ms) throw refused('field "ttl" must be a duration with a unit, such as 12h or 7d');
    if (ms <= ttlMs) return ms;
    const most = ttlMs % 86_400_000 === 0 ? `${ttlMs / 86_400_000}d` : `${ttlMs / 1000}s`;
    throw refused(`field "ttl" may be at most ${most} (server.apiTokenTtl)`);
  }
}

function permitsAsked({ scopes = [], permissions = [] }: NewToken): Permit[] | undefined {
  const plugins = typeof scopes === "string" ? (scopes.match(/\S+/g) ?? []) : scopes;
  const permits = fromPermissions([...plugins.map((plugin) => ({ plugin })), ...permissions]);
  if (permits.length > MAX_PERMITS)
    throw refused(`a token may name at most ${MAX_PERMITS} plugins and operations`);
  return permits.length > 0 ? permits : undefined;
}

function tokenAmong(tokens: readonly CredentialRecord[], id: string): CredentialRecord {
  const token = tokens.find((record) => record.id === id);
  if (token) return token;
  throw new GestaltError("not_found", `there is no API token ${JSON.stringify(id)}`);
}

const targetOf = ({ id, name }: Pick<ApiToken, "id" | "name">) => ({ kind: "api_token", id, name });

const viewOf = ({ id, kind, name, permits, createdAt, expiresAt }: CredentialRecord): ApiToken => ({
  id,
  name,
  audience: kind === "oauth" ? "mcp" : undefined,
  permissions: permits && toPermissions(permits),
  createdAt: new Date(createdAt).toISOString(),
  expiresAt: new Date(expiresAt).toISOString(),
});
