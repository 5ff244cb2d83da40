import { randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { GestaltError } from "../../sdk/errors.js";
import type { Write } from "../../sdk/indexeddb/index.js";
import type { Store, UserRecord } from "../store/index.js";
import { DEFAULT_PAGE_SIZE, type Page, type PageRequest } from "../store/paging.js";
import { untilUncontended } from "./contention.js";
import type { Credentials } from "./credentials.js";
import type { Revision } from "./revision.js";
import { digestOf } from "./secret.js";

/** After this many a page of a search ends, with a cursor, however few it has found. */
const MAX_EXAMINED = 10_000;
const SCAN_PAGE = 1000;
const SUBJECT_ID = /^(user|service_account):[A-Za-z0-9][\w.@+-]{0,127}$/;
const EMAIL = /^(?=.{3,254}$)[^\s@\p{C}]+@[^\s@\p{C}]+$/u;

/** What an authentication provider knows of a person. A field that is left out changes nothing. */
export interface Profile {
  readonly provider: string;
  readonly subject: string;
  readonly verifiedEmail?: string | undefined;
  readonly displayName?: string | undefined;
  readonly groups?: readonly string[] | undefined;
}

export interface UserFilter {
  readonly kind?: string | undefined;
  readonly matches?: (user: UserRecord) => boolean;
}

/** Only ASCII is folded: Unicode's rules would turn some other addresses into this one. */
const canonicalEmail = (email: string | undefined) =>
  email && EMAIL.test(email)
    ? email.replace(/[A-Z]/g, (letter) => letter.toLowerCase())
    : undefined;

const newUser = (id = `user:${randomUUID()}`): UserRecord => ({
  id,
  groups: [],
  disabled: false,
  createdAt: Date.now(),
  version: 0,
});

/** People and service accounts. Whoever calls this has checked that its own caller may. */
export class Users {
  readonly #store: Store;
  readonly #revision: Revision;
  readonly #credentials: Credentials;

  constructor(store: Store, revision: Revision, credentials: Credentials) {
    this.#store = store;
    this.#revision = revision;
    this.#credentials = credentials;
  }

  get(id: string): Promise<UserRecord | undefined> {
    return this.#store.identity.users.get(id);
  }

  async existing(id: string): Promise<UserRecord> {
    const user = await this.get(id);
    if (user) return user;
    throw new GestaltError("not_found", `there is no user ${JSON.stringify(id.slice(0, 200))}`);
  }

  /** In the order of their ids. */
  async list(
    { limit = DEFAULT_PAGE_SIZE, cursor = "" }: PageRequest = {},
    { kind, matches = () => true }: UserFilter = {},
  ): Promise<Page<UserRecord>> {
    const [start, upper] = kind ? [`${kind}:`, `${kind};`] : [""];
    const range = { lower: cursor > start ? cursor : start, lowerOpen: true, upper };
    if (upper && range.lower >= upper) return { items: [] };
    const items: UserRecord[] = [];
    let examined = 0;
    for await (const user of this.#store.identity.users.scan({ range, limit: SCAN_PAGE })) {
      if (matches(user)) {
        if (items.length === limit) return { items, next: items.at(-1)?.id };
        items.push(user);
      }
      if (++examined === MAX_EXAMINED) return { items, next: user.id };
    }
    return { items };
  }

  /** For a subject whose id the operator chose, as every service account's is. */
  async findOrCreate(id: string): Promise<UserRecord> {
    if (!SUBJECT_ID.test(id)) {
      throw new GestaltError(
        "invalid_argument",
        `${JSON.stringify(id.slice(0, 200))} is not a subject; write user:<id> or service_account:<id>, with up to 128 letters, digits and "_.@+-"`,
      );
    }
    return untilUncontended(async () => {
      const user = await this.get(id);
      if (user) return user;
      if (!(await this.#store.identity.deletedUsers.get(id))) return this.#save(newUser(id));
      throw new GestaltError(
        "invalid_argument",
        `${id} was deleted, and an id is never used again; choose another`,
      );
    });
  }

  /** The user that the first login with this verified address will be. */
  async findOrCreateByEmail(address: string): Promise<UserRecord> {
    const email = canonicalEmail(address);
    if (!email) {
      const quoted = JSON.stringify(address.slice(0, 200));
      throw new GestaltError("invalid_argument", `${quoted} is not an email address`);
    }
    return untilUncontended(
      async () => (await this.#byEmail(email)) ?? this.#save({ ...newUser(), email }),
    );
  }

  /** The user behind an account at a provider, brought up to date. They may be disabled. */
  recognize(profile: Profile): Promise<UserRecord> {
    const { accounts } = this.#store.identity;
    const { provider, subject } = profile;
    const id = digestOf(JSON.stringify([provider, subject]));
    const email = canonicalEmail(profile.verifiedEmail);
    return untilUncontended(async () => {
      const [account, holder] = await Promise.all([accounts.get(id), this.#byEmail(email)]);
      const linked = account && (await this.get(account.userId));
      const user = linked ?? (await this.#claimable(holder, provider)) ?? newUser();
      if (user.disabled) return user;
      const ownEmail = holder && holder.id !== user.id ? undefined : email;
      const fields = {
        email: email ? ownEmail : user.email,
        displayName: profile.displayName ?? user.displayName,
        groups: profile.groups ?? user.groups,
      };
      const stored = { email: user.email, displayName: user.displayName, groups: user.groups };
      if (linked && isDeepStrictEqual(fields, stored)) return user;
      const link = { store: accounts.name, add: { id, provider, userId: user.id } };
      return this.#save({ ...user, ...fields }, linked ? [] : [link]);
    });
  }

  /** Disabling also revokes the user's sessions and tokens, so enabling brings none back. */
  async setDisabled(id: string, disabled: boolean): Promise<UserRecord> {
    const user = await untilUncontended(async () => {
      const stored = await this.existing(id);
      // In case the run that disabled them was cut short.
      if (stored.disabled) await this.#credentials.revokeAll(id);
      return this.#save({ ...stored, disabled });
    });
    if (disabled) await this.#credentials.revokeAll(id);
    return user;
  }

  /** The id is retired. If the person logs in again, they are a new user who owns nothing. */
  async delete(id: string): Promise<void> {
    const { accounts, users, deletedUsers } = this.#store.identity;
    await this.setDisabled(id, true);
    const links = await accounts.index("by_user").getAllKeys([id]);
    await this.#revision.commit({
      preconditions: [{ store: users.name, id, fields: { disabled: true } }],
      writes: [
        ...links.map((link) => ({ store: accounts.name, delete: link })),
        { store: users.name, delete: id },
        { store: deletedUsers.name, put: { id } },
      ],
    });
  }

  async #byEmail(email: string | undefined): Promise<UserRecord | undefined> {
    return email ? this.#store.identity.users.index("by_email").get([email]) : undefined;
  }

  /**
   * An address that has passed to a second account at the same provider may be another person's,
   * who must not inherit the user. But a second account is no way around being disabled.
   */
  async #claimable(holder: UserRecord | undefined, provider: string) {
    if (!holder || holder.disabled) return holder;
    const taken = await this.#store.identity.accounts.index("by_user").get([holder.id, provider]);
    return taken ? undefined : holder;
  }

  async #save(user: UserRecord, more: readonly Write[] = []): Promise<UserRecord> {
    const { id, version } = user;
    const store = this.#store.identity.users.name;
    const saved = { ...user, version: version + 1 };
    // Nothing can be cached of a user who is new.
    if (version === 0) {
      await this.#store.db.batch({
        preconditions: [{ store: this.#store.identity.deletedUsers.name, id, absent: true }],
        writes: [{ store, add: saved }, ...more],
      });
    } else {
      await this.#revision.commit({
        preconditions: [{ store, id, fields: { version } }],
        writes: [{ store, put: saved }, ...more],
      });
    }
    return saved;
  }
}
