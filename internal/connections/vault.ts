import { randomUUID } from "node:crypto";
import { KeyedQueue } from "../../sdk/async/keyed-queue.js";
import { GestaltError, hasCode } from "../../sdk/errors.js";
import type { Caller } from "../identity/caller.js";
import { untilUncontended } from "../identity/contention.js";
import type { Keys } from "../identity/keys.js";
import { digestOf } from "../identity/secret.js";
import {
  type ConnectionAddress,
  type ConnectionRecord,
  SEALED,
  type Store,
} from "../store/index.js";
import type { Grant } from "./grant.js";
import { SealedJson } from "./sealed-json.js";
import type { Target } from "./targets.js";

const MAX_PER_SUBJECT = 200;
const MAX_GRANT_BYTES = 64 * 1024;
/** A token is refreshed this long before it expires, or half way through a shorter life. */
const REFRESH_AHEAD_MS = 5 * 60_000;

type Change = Partial<Omit<ConnectionRecord, "id" | keyof ConnectionAddress>>;

export const idOf = ({ subjectId, plugin, connection, instance }: ConnectionAddress) =>
  digestOf(JSON.stringify([subjectId, plugin, connection, instance]));

/** Whether it is of no more use, so that its owner has to connect again. */
export const isSpent = (record: ConnectionRecord, type: string): boolean =>
  record.isDead ||
  record.type !== type ||
  (record.refreshAt === undefined && (record.expiresAt ?? Infinity) <= Date.now());

export function checkSize(grant: Grant): void {
  if (Buffer.byteLength(JSON.stringify(grant)) <= MAX_GRANT_BYTES) return;
  throw new GestaltError(
    "too_large",
    `a credential with its params may be at most ${MAX_GRANT_BYTES} bytes`,
  );
}

/** Subjects' credentials, sealed. Nothing is cached, so every daemon sees a change at once. */
export class Vault {
  readonly #store: Store;
  readonly #grants: SealedJson<Grant>;
  readonly #saves = new KeyedQueue();

  constructor(store: Store, keys: Keys) {
    this.#store = store;
    this.#grants = new SealedJson(keys, SEALED.connection);
  }

  get(id: string): Promise<ConnectionRecord | undefined> {
    return this.#store.connections.credentials.get(id);
  }

  of(subjectId: string, ...names: string[]): Promise<ConnectionRecord[]> {
    return this.#store.connections.of(subjectId, ...names);
  }

  open(record: ConnectionRecord): Promise<Grant> {
    return this.#grants.open(record);
  }

  delete(id: string): Promise<void> {
    return this.#store.connections.credentials.delete(id);
  }

  async checkRoom(address: ConnectionAddress): Promise<void> {
    if ((await this.#store.connections.countOf(address.subjectId)) < MAX_PER_SUBJECT) return;
    if (await this.get(idOf(address))) return;
    throw new GestaltError(
      "failed_precondition",
      `you have ${MAX_PER_SUBJECT} stored credentials, which is the most; remove one with "gestalt plugin disconnect"`,
    );
  }

  /** Replaces whatever is at the address. */
  save(caller: Caller, { address, spec }: Target, grant: Grant): Promise<void> {
    const { db, connections, identity } = this.#store;
    const id = idOf(address);
    checkSize(grant);
    return this.#saves.run(address.subjectId, async () => {
      await this.checkRoom(address);
      const record: ConnectionRecord = {
        ...{ id, ...address, type: spec.auth.type, grant: randomUUID(), createdAt: Date.now() },
        ...(await this.fieldsFor(id, grant)),
      };
      // A user is disabled before being deleted, so no credential arrives after theirs were removed.
      const isEnabled = {
        store: identity.users.name,
        id: address.subjectId,
        fields: { disabled: false },
      };
      try {
        await db.batch({
          preconditions: caller.credential ? [isEnabled] : [],
          writes: [{ store: connections.credentials.name, put: record }],
        });
      } catch (error) {
        if (!hasCode(error, "failed_precondition")) throw error;
        throw new GestaltError("unauthenticated", "this user is disabled");
      }
    });
  }

  /** The fields of a record that follow from its grant. */
  async fieldsFor(id: string, grant: Grant) {
    const { issuedAt = 0, expiresAt, refreshToken } = grant.tokens ?? {};
    const refreshAt =
      refreshToken && expiresAt !== undefined
        ? Math.floor(expiresAt - Math.min(REFRESH_AHEAD_MS, (expiresAt - issuedAt) / 2))
        : undefined;
    const secret = await this.#grants.seal(id, grant);
    return { secret, version: randomUUID(), isDead: false, expiresAt, refreshAt };
  }

  /**
   * Applies what `decide` makes of the record as it is now, and gives the record as it then is. It
   * never brings a deleted one back, and never undoes a refresh or a change of keys.
   */
  update(
    id: string,
    decide: (record: ConnectionRecord) => Change | undefined,
  ): Promise<ConnectionRecord | undefined> {
    const store = this.#store.connections.credentials.name;
    return untilUncontended(async () => {
      const record = await this.get(id);
      const change = record && decide(record);
      if (!record || !change) return record;
      const { secret, lease = null, isDead } = record;
      const put = { ...record, ...change };
      await this.#store.db.batch({
        preconditions: [{ store, id, fields: { secret, lease, isDead } }],
        writes: [{ store, put }],
      });
      return put;
    });
  }
}
