import { v7 as timeOrderedId } from "uuid";
import { GestaltError, hasCode } from "../../sdk/errors.js";
import { inParts } from "../../sdk/indexeddb/parts.js";
import type { CredentialRecord, GrantRecord, SecretRecord, Store } from "../store/index.js";
import { grantIdOf, OAUTH_PREFIXES } from "./oauth/tokens.js";
import type { Revision } from "./revision.js";
import { digestOf, newSecret } from "./secret.js";

type Kind = CredentialRecord["kind"];

export const PREFIXES: Readonly<Record<SecretRecord["kind"], string>> = {
  api_token: "gst_api_",
  session: "gst_ses_",
};
const ALL_PREFIXES = [...Object.values(PREFIXES), ...Object.values(OAUTH_PREFIXES)];
const PAGE = 1000;

/** Whether a secret claims to be one of the daemon's own. */
export const isOurs = (secret: string) => ALL_PREFIXES.some((prefix) => secret.startsWith(prefix));

export interface NewCredential
  extends Pick<SecretRecord, "kind" | "subjectId" | "name" | "permits" | "expiresAt" | "isLogin"> {
  /** The stored credential that asked for this one. */
  readonly issuer?: CredentialRecord | undefined;
}

export interface Issued {
  readonly record: CredentialRecord;
  readonly secret: string;
}

/** Stored sessions, API tokens and grants to MCP clients. A revoked one is deleted. */
export class Credentials {
  readonly #store: Store;
  readonly #revision: Revision;

  constructor(store: Store, revision: Revision) {
    this.#store = store;
    this.#revision = revision;
  }

  /** It cannot slip past a revocation of its issuer, or the disabling of its subject. */
  async issue({ issuer, ...fields }: NewCredential): Promise<Issued> {
    const { credentials, users } = this.#store.identity;
    const secret = PREFIXES[fields.kind] + newSecret();
    const record: CredentialRecord = {
      ...fields,
      id: timeOrderedId(),
      digest: digestOf(secret),
      ancestors: issuer?.permits ? [...issuer.ancestors, issuer.id] : [],
      createdAt: Date.now(),
    };
    try {
      await this.#store.db.batch({
        preconditions: [
          { store: users.name, id: record.subjectId, fields: { disabled: false } },
          ...(issuer ? [{ store: credentials.name, id: issuer.id }] : []),
        ],
        writes: [{ store: credentials.name, add: record }],
      });
    } catch (error) {
      if (!hasCode(error, "failed_precondition")) throw error;
      const cause = issuer ? "the credential is revoked" : `${record.subjectId} is disabled`;
      throw new GestaltError("unauthenticated", cause);
    }
    return { record, secret };
  }

  /** This and `byDigest` give only a credential that is still in force. */
  async byId(id: string): Promise<CredentialRecord | undefined> {
    return this.#inForce(await this.#store.identity.credentials.get(id));
  }

  async byDigest(digest: string): Promise<CredentialRecord | undefined> {
    return this.#inForce(await this.#store.identity.credentials.index("by_digest").get([digest]));
  }

  /** The grant must be in force, but the token may have expired. */
  async byAccessToken(
    token: string,
  ): Promise<{ grant: GrantRecord; expiresAt: number } | undefined> {
    const id = grantIdOf(token);
    const grant = id === undefined ? undefined : await this.byId(id);
    if (grant?.kind !== "oauth") return undefined;
    const wanted = digestOf(token);
    const issued = grant.tokens.access.find(({ digest }) => digest === wanted);
    return issued && { grant, expiresAt: issued.expiresAt };
  }

  /** A subject's that are in force, newest first. */
  async list(subjectId: string, kind: Kind): Promise<CredentialRecord[]> {
    const query = { index: "by_subject", values: [subjectId, kind], reverse: true, limit: PAGE };
    const records: CredentialRecord[] = [];
    for await (const record of this.#store.identity.credentials.scan(query))
      if (record.expiresAt > Date.now()) records.push(record);
    const ids = new Set(records.map(({ id }) => id));
    return records.filter(({ ancestors }) => ancestors.every((id) => ids.has(id)));
  }

  /** Revokes one, and those that descend from it. */
  async revoke(
    subjectId: string,
    { id, permits }: Pick<CredentialRecord, "id" | "permits">,
  ): Promise<void> {
    const tokens = permits ? await this.list(subjectId, "api_token") : [];
    await this.#delete([{ id }, ...tokens.filter(({ ancestors }) => ancestors.includes(id))]);
  }

  /** Goes on until none is left, since one may issue another meanwhile. Gives how many were live. */
  async revokeAll(subjectId: string, kind?: Kind): Promise<number> {
    const query = {
      index: "by_subject",
      values: kind ? [subjectId, kind] : [subjectId],
      limit: PAGE,
    };
    for (let count = 0; ; ) {
      const { records } = await this.#store.identity.credentials.page(query);
      if (records.length === 0) return count;
      await this.#delete(records);
      count += records.filter(({ expiresAt }) => expiresAt > Date.now()).length;
    }
  }

  #delete(records: readonly { readonly id: string }[]): Promise<void> {
    const store = this.#store.identity.credentials.name;
    const deletes = records.map(({ id }) => ({ store, delete: id }));
    return inParts(deletes, (writes) => this.#revision.commit({ writes }));
  }

  async #inForce(record: CredentialRecord | undefined): Promise<CredentialRecord | undefined> {
    if (!record || record.expiresAt <= Date.now()) return undefined;
    const { credentials } = this.#store.identity;
    const ancestors = await Promise.all(record.ancestors.map((id) => credentials.get(id)));
    return ancestors.includes(undefined) ? undefined : record;
  }
}
