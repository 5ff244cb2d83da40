import type { CreatedToken } from "../../sdk/client/schemas/auth.js";
import { GestaltError, hasCode } from "../../sdk/errors.js";
import type { ObjectStore } from "../../sdk/indexeddb/index.js";
import type { LoginRecord, Store, UserRecord } from "../store/index.js";
import type { Activity, Note } from "./activity.js";
import type { ApiTokens } from "./api-tokens.js";
import { subjectOf } from "./authenticator.js";
import type { Caller } from "./caller.js";
import type { Credentials } from "./credentials.js";
import type { Provider } from "./providers.js";
import { networkOf, RateLimitError } from "./rate-limiter.js";
import type { Sealer } from "./sealer.js";
import { digestOf, newSecret } from "./secret.js";
import type { RateLimiters } from "./shared-rate-limiter.js";
import type { Users } from "./users.js";

export const LOGIN_TTL_MS = 10 * 60_000;
const CODE_TTL_MS = 60_000;

export interface LoginParts {
  /** Undefined on a daemon without login. */
  readonly provider: Provider | undefined;
  readonly store: Store;
  readonly users: Users;
  readonly credentials: Credentials;
  readonly tokens: ApiTokens;
  readonly sealer: Sealer;
  readonly activity: Activity;
  readonly limiters: RateLimiters;
}

/** What the browser that comes back from the provider is to be given. */
export type Completion =
  | { readonly session: string; readonly expiresAt: number; readonly next: string }
  /** The query for the command that listens at `port`. */
  | { readonly port: number; readonly query: Readonly<Record<string, string>> };

const codeId = (code: string, state: string) => digestOf(JSON.stringify([code, state]));

/** Logins through a browser. Every step is stored, so each may reach another replica. */
export class Logins {
  readonly #parts: LoginParts;

  constructor(parts: LoginParts) {
    this.#parts = parts;
  }

  /** Gives the URL to send the browser to. `ending.browser` is a secret that only it holds. */
  async begin(from: Caller, callbackUrl: string, ending: LoginRecord["ending"]): Promise<string> {
    const { store, sealer, limiters } = this.#parts;
    const provider = this.#provider;
    const waitMs = await limiters.login.take(networkOf(from.clientIp));
    if (waitMs > 0) throw new RateLimitError("logins from this address", "login", waitMs);
    return this.#step(from, "auth.login.start", "begin_login", async () => {
      const state = newSecret();
      const id = digestOf(state);
      const begun = await provider.beginLogin(from, callbackUrl, state);
      await store.identity.logins.add({
        id,
        callbackUrl,
        providerState: await sealer.seal(id, begun.providerState),
        ending: "browser" in ending ? { ...ending, browser: digestOf(ending.browser) } : ending,
        expiresAt: Date.now() + LOGIN_TTL_MS,
      });
      return webUrl(begun.authorizationUrl, callbackUrl, provider);
    });
  }

  /** Takes the query that the provider sent the browser back with, and the browser's secret. */
  async complete(
    from: Caller,
    query: Record<string, string>,
    browser: string | undefined,
  ): Promise<Completion> {
    const { store, credentials } = this.#parts;
    const { logins, loginCodes } = store.identity;
    const provider = this.#provider;
    const login = await this.#take(
      from,
      logins,
      digestOf(query.state ?? ""),
      ({ ending }) => !("browser" in ending) || ending.browser === digestOf(browser ?? ""),
      "this login has expired, was used already, or began in another browser or under another host name; log in again",
    );
    const finish = (give: (user: UserRecord) => Promise<Completion>) =>
      this.#step(from, "auth.login.complete", "complete_login", async (note) =>
        give(await this.#userOf(from, login, query, note)),
      );
    const { ending } = login;
    if ("browser" in ending) {
      return finish(async ({ id: subjectId }) => {
        const expiresAt = Date.now() + (await provider.sessionTtlMs(from));
        const session = { kind: "session", subjectId, name: provider.name, expiresAt } as const;
        return { session: (await credentials.issue(session)).secret, expiresAt, next: ending.next };
      });
    }
    const { port, state } = ending;
    return finish(async ({ id: userId }) => {
      const code = newSecret();
      await loginCodes.add({
        id: codeId(code, state),
        userId,
        expiresAt: Date.now() + CODE_TTL_MS,
      });
      return { port, query: { code, state } };
    }).catch((error) => {
      if (!(error instanceof GestaltError)) throw error;
      // Otherwise the command would wait for a browser that never comes.
      return { port, query: { error: error.code, error_description: error.message, state } };
    });
  }

  /** Gives a command its API token, once, for the code that the browser brought it. */
  async exchange(from: Caller, code: string, state: string): Promise<CreatedToken> {
    const { store, users, tokens } = this.#parts;
    const expired = "this login code is not valid, has expired or was used already; log in again";
    const id = codeId(code, state);
    const { userId } = await this.#take(from, store.identity.loginCodes, id, () => true, expired);
    const user = await users.get(userId);
    if (!user) throw new GestaltError("unauthenticated", expired);
    return tokens.createForLogin({ ...from, subject: subjectOf(user, "session") });
  }

  /** Revokes the credential that the caller presented, and with `everywhere` all their sessions. */
  logOut(caller: Caller, everywhere: boolean): Promise<void> {
    const { activity, credentials, provider } = this.#parts;
    const { subject, credential } = caller;
    return activity.audited(caller, provider?.name ?? "none", "auth.logout", async (note) => {
      if (everywhere && credential?.permits)
        throw new GestaltError("permission_denied", "a narrowed API token cannot end sessions");
      if (everywhere) await credentials.revokeAll(subject.id, "session");
      if (!credential) return;
      note.target = { kind: credential.kind, id: credential.id };
      if (credential.kind !== "bearer") await credentials.revoke(subject.id, credential);
      else if (!everywhere)
        throw new GestaltError("invalid_argument", "only its issuer can revoke this bearer token");
    });
  }

  get #provider(): Provider {
    if (this.#parts.provider) return this.#parts.provider;
    throw new GestaltError(
      "not_configured",
      "this daemon has no login; to have one, add an entry to providers.authentication",
    );
  }

  #step<T>(from: Caller, operation: string, action: string, work: (note: Note) => Promise<T>) {
    const { activity } = this.#parts;
    const { name } = this.#provider;
    return activity.audited(from, name, operation, (note) =>
      activity.measure(name, action, () => work(note)),
    );
  }

  async #userOf(from: Caller, login: LoginRecord, query: Record<string, string>, note: Note) {
    const { sealer, users } = this.#parts;
    const providerState = await sealer.open(login.id, login.providerState);
    const request = { query, providerState, callbackUrl: login.callbackUrl };
    const user = await users.recognize(await this.#provider.completeLogin(from, request));
    note.subject = subjectOf(user, "session");
    if (user.disabled) throw new GestaltError("permission_denied", "this user is disabled");
    return user;
  }

  /** Uses a record up. Of two requests for one record, at most one gets it. */
  async #take<Pending extends { id: string; expiresAt: number }>(
    from: Caller,
    records: ObjectStore<Pending>,
    id: string,
    isTheirs: (record: Pending) => boolean,
    refusal: string,
  ): Promise<Pending> {
    const { store, activity, limiters } = this.#parts;
    const { name } = this.#provider;
    const record = await records.get(id);
    if (record && record.expiresAt > Date.now() && isTheirs(record)) {
      try {
        await store.db.batch({
          preconditions: [{ store: records.name, id }],
          writes: [{ store: records.name, delete: id }],
        });
        return record;
      } catch (error) {
        if (!hasCode(error, "failed_precondition")) throw error;
      }
    }
    const waitMs = await limiters.failedAuthentication.take(networkOf(from.clientIp));
    if (waitMs > 0)
      throw new RateLimitError("failed logins from this address", "failedAuthentication", waitMs);
    activity.refused(from, name, "auth.login.complete", "unauthenticated");
    throw new GestaltError("unauthenticated", refusal);
  }
}

/** A browser or a command will open it, so it must be nothing but a web page. */
function webUrl(text: string, base: string, { name }: Provider): string {
  const url = text && URL.canParse(text, base) ? new URL(text, base) : undefined;
  if (url && /^https?:$/.test(url.protocol)) return url.href;
  throw new GestaltError(
    "provider_failed",
    `authentication provider "${name}" gave no http or https URL to log in at`,
  );
}
