import type { IndexedDB, ObjectStore } from "../../sdk/indexeddb/index.js";
import { inParts } from "../../sdk/indexeddb/parts.js";
import { SEALED } from "./sealed-fields.js";

/** A person or a service account. Times here are milliseconds since 1970. */
export interface UserRecord {
  /** The subject: `user:<id>` or `service_account:<id>`. */
  readonly id: string;
  /** Only a verified address, or one that an administrator gave. No two users share one. */
  readonly email?: string | undefined;
  readonly displayName?: string | undefined;
  readonly groups: readonly string[];
  readonly disabled: boolean;
  readonly createdAt: number;
  /** Counts writes, so that a login cannot undo a change that it did not see. */
  readonly version: number;
}

/** Ties an account at an authentication provider to a user. */
export interface AccountRecord {
  /** A digest of the provider's name and its subject. */
  readonly id: string;
  readonly provider: string;
  readonly userId: string;
}

interface CredentialFields {
  /** Sorts by time of creation. */
  readonly id: string;
  /** Of the secret, which is not stored. */
  readonly digest: string;
  readonly subjectId: string;
  /** A token's name, a client's, or the provider that a session came from. */
  readonly name: string;
  readonly permits?: readonly { plugin: string; operation?: string | undefined }[] | undefined;
  /** The narrowed tokens that this one descends from, eldest first. It ends with any of them. */
  readonly ancestors: readonly string[];
  /** An API token that a browser's login issued to a command. */
  readonly isLogin?: boolean | undefined;
  readonly createdAt: number;
  readonly expiresAt: number;
}

/** A credential that is one secret. */
export interface SecretRecord extends CredentialFields {
  readonly kind: "session" | "api_token";
}

/** What a user allowed an MCP client. `digest` is of the part that its refresh tokens share. */
export interface GrantRecord extends CredentialFields {
  readonly kind: "oauth";
  /** A digest of the client's id. */
  readonly client: string;
  readonly tokens: GrantTokens;
  /** Counts writes, so that one refresh cannot undo another, or a revocation. */
  readonly version: number;
}

/** Digests, oldest first. */
export interface GrantTokens {
  readonly access: readonly { readonly digest: string; readonly expiresAt: number }[];
  /** Those that have not been used. */
  readonly refresh: readonly string[];
  /** The refresh token that was used last, and when it was first. */
  readonly spent?: { readonly digest: string; readonly at: number } | undefined;
}

export type CredentialRecord = SecretRecord | GrantRecord;

/** A consent that waits for the client to collect its tokens. */
export interface AuthorizationCodeRecord
  extends Pick<GrantRecord, "subjectId" | "client" | "name" | "expiresAt"> {
  /** A digest of the code. */
  readonly id: string;
  readonly sessionId: string;
  readonly redirectUri: string;
  readonly challenge: string;
  /** Empty until the code is used. */
  readonly grantId: string;
}

/** A login that waits for the browser to come back from the provider. */
export interface LoginRecord {
  /** A digest of the `state` parameter. */
  readonly id: string;
  readonly providerState: string;
  readonly callbackUrl: string;
  readonly ending:
    | { readonly browser: string; readonly next: string }
    | { readonly port: number; readonly state: string };
  readonly expiresAt: number;
}

/** A finished login that waits for the command line to collect its token. */
export interface LoginCodeRecord {
  /** A digest of the code and the command's state. */
  readonly id: string;
  readonly userId: string;
  readonly expiresAt: number;
}

const BY_EXPIRY = { name: "by_expiry", keyPath: ["expiresAt"] };

export class IdentityRecords {
  readonly users: ObjectStore<UserRecord>;
  /** The id of each user that was deleted, so that nobody inherits what still names it. */
  readonly deletedUsers: ObjectStore<{ readonly id: string }>;
  readonly accounts: ObjectStore<AccountRecord>;
  readonly credentials: ObjectStore<CredentialRecord>;
  readonly logins: ObjectStore<LoginRecord>;
  readonly loginCodes: ObjectStore<LoginCodeRecord>;
  readonly authorizationCodes: ObjectStore<AuthorizationCodeRecord>;
  /** One record changes with every write that a cached credential must not miss, and one with each new key. */
  readonly revision: ObjectStore<{ readonly id: string; readonly value: string }>;
  /** The id of each encryption key that stored secrets may be sealed with. */
  readonly keys: ObjectStore<{ readonly id: string }>;
  readonly #db: IndexedDB;

  constructor(db: IndexedDB) {
    this.#db = db;
    this.users = db.objectStore("users");
    this.deletedUsers = db.objectStore("deleted_users");
    this.accounts = db.objectStore("accounts");
    this.credentials = db.objectStore("credentials");
    this.logins = db.objectStore(SEALED.loginState.store);
    this.loginCodes = db.objectStore("login_codes");
    this.authorizationCodes = db.objectStore("authorization_codes");
    this.revision = db.objectStore("identity_revision");
    this.keys = db.objectStore("encryption_keys");
  }

  async prepare(): Promise<void> {
    const indexes = {
      [this.users.name]: [{ name: "by_email", keyPath: ["email"], unique: true }],
      [this.deletedUsers.name]: [],
      [this.accounts.name]: [{ name: "by_user", keyPath: ["userId", "provider"], unique: true }],
      [this.credentials.name]: [
        { name: "by_digest", keyPath: ["digest"], unique: true },
        { name: "by_subject", keyPath: ["subjectId", "kind", "id"] },
        BY_EXPIRY,
      ],
      [this.logins.name]: [BY_EXPIRY],
      [this.loginCodes.name]: [BY_EXPIRY],
      [this.authorizationCodes.name]: [BY_EXPIRY],
      [this.revision.name]: [],
      [this.keys.name]: [],
    };
    await Promise.all(
      Object.entries(indexes).map(([name, indexes]) =>
        this.#db.createObjectStore(name, { indexes }),
      ),
    );
  }

  /** Deletes what expired before `time`, a page at a time. */
  async prune(time: number): Promise<void> {
    const query = { index: BY_EXPIRY.name, range: { upper: time }, limit: 1000 };
    for (const store of [this.credentials, this.logins, this.loginCodes, this.authorizationCodes]) {
      for (;;) {
        const { records } = await store.page(query);
        if (records.length === 0) break;
        const deletes = records.map(({ id }) => ({ store: store.name, delete: id }));
        await inParts(deletes, (writes) => this.#db.batch({ writes }));
      }
    }
  }
}
