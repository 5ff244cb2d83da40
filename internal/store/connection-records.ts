import type { IndexedDB, ObjectStore } from "../../sdk/indexeddb/index.js";
import { SEALED } from "./sealed-fields.js";

/** Names one stored credential. */
export interface ConnectionAddress {
  readonly subjectId: string;
  readonly plugin: string;
  readonly connection: string;
  readonly instance: string;
}

/** A subject's credential for an upstream. Times here are milliseconds since 1970. */
export interface ConnectionRecord extends ConnectionAddress {
  /** A digest of the address. */
  readonly id: string;
  /** The connection's `auth.type` when it was made. */
  readonly type: string;
  readonly secret: string;
  /** Random. Connecting again changes it. */
  readonly grant: string;
  /** Random. It changes whenever the tokens do. */
  readonly version: string;
  /** Random, and set while a daemon is refreshing the tokens. */
  readonly lease?: string | undefined;
  readonly expiresAt?: number | undefined;
  /** Absent for one that does not expire, or cannot be refreshed. */
  readonly refreshAt?: number | undefined;
  /** The upstream has refused its refresh token. */
  readonly isDead: boolean;
  readonly createdAt: number;
}

/** A connection that is being made, and for a few minutes how that ended. */
export interface ConnectionAttemptRecord extends ConnectionAddress {
  /** A digest of its `state` or `pendingToken`. */
  readonly id: string;
  readonly secret: string;
  /** Random. It changes with every step. */
  readonly version: string;
  readonly expiresAt: number;
}

/** The client that the daemon registered with the authorization server of an MCP server. */
export interface ConnectionClientRecord {
  /** A digest of the plugin's and the connection's names. */
  readonly id: string;
  readonly secret: string;
}

const BY_SUBJECT = { name: "by_subject", keyPath: ["subjectId", "plugin", "connection"] };
const BY_STARTER = { name: "by_subject", keyPath: ["subjectId", "expiresAt"] };
const BY_EXPIRY = { name: "by_expiry", keyPath: ["expiresAt"] };

export class ConnectionRecords {
  readonly credentials: ObjectStore<ConnectionRecord>;
  readonly attempts: ObjectStore<ConnectionAttemptRecord>;
  readonly clients: ObjectStore<ConnectionClientRecord>;
  readonly #db: IndexedDB;

  constructor(db: IndexedDB) {
    this.#db = db;
    this.credentials = db.objectStore(SEALED.connection.store);
    this.attempts = db.objectStore(SEALED.connectionAttempt.store);
    this.clients = db.objectStore(SEALED.connectionClient.store);
  }

  async prepare(): Promise<void> {
    await Promise.all([
      this.#db.createObjectStore(this.credentials.name, { indexes: [BY_SUBJECT] }),
      this.#db.createObjectStore(this.attempts.name, { indexes: [BY_STARTER, BY_EXPIRY] }),
      this.#db.createObjectStore(this.clients.name),
    ]);
  }

  /** A subject's credentials: all, those of a plugin, or those of one of its connections. */
  async of(...values: [subjectId: string, ...names: string[]]): Promise<ConnectionRecord[]> {
    const found: ConnectionRecord[] = [];
    for await (const record of this.credentials.scan({ index: BY_SUBJECT.name, values }))
      found.push(record);
    return found;
  }

  countOf(subjectId: string): Promise<number> {
    return this.credentials.index(BY_SUBJECT.name).count([subjectId]);
  }

  /** Oldest first. */
  attemptIdsOf(subjectId: string): Promise<string[]> {
    return this.attempts.index(BY_STARTER.name).getAllKeys([subjectId]);
  }

  async forget(subjectId: string): Promise<void> {
    await this.attempts.index(BY_STARTER.name).delete([subjectId]);
    await this.credentials.index(BY_SUBJECT.name).delete([subjectId]);
  }

  /** Deletes the attempts that expired before `time`. */
  async prune(time: number): Promise<void> {
    await this.attempts.index(BY_EXPIRY.name).delete([], { upper: time });
  }
}
