import { randomUUID } from "node:crypto";
import { GestaltError, hasCode } from "../../sdk/errors.js";
import { inParts } from "../../sdk/indexeddb/parts.js";
import type { Keys } from "../identity/keys.js";
import { digestOf } from "../identity/secret.js";
import { type ConnectionAddress, SEALED, type Store } from "../store/index.js";
import type { Candidate, Grant, McpAuthority, Values } from "./grant.js";
import { SealedJson } from "./sealed-json.js";

const TTL_MS = 10 * 60_000;
const MAX_PER_SUBJECT = 20;
const MAX_BYTES = 1024 * 1024;

/** What an authorization server sends a browser back with. */
export interface AuthorizationReply {
  readonly code?: string | undefined;
  readonly iss?: string | undefined;
  readonly error?: string | undefined;
  readonly error_description?: string | undefined;
}

/** The browser is at the authorization server, or has yet to show whose it is. */
export interface Authorizing {
  readonly stage: "authorizing";
  readonly params: Values;
  readonly redirectUrl: string;
  readonly scopes: string;
  readonly verifier?: string | undefined;
  readonly authority?: McpAuthority | undefined;
  /** The server says that its replies name it. */
  readonly needsIssuer?: boolean | undefined;
  readonly callbackPort?: number | undefined;
  /** The path at which the starter's browser ends. */
  readonly next?: string | undefined;
  /** What a browser without a login brought, and a digest of the ticket that it got for it. */
  readonly held?: { readonly ticket: string; readonly reply: AuthorizationReply } | undefined;
  /** Digests of the codes that other subjects brought. They may be of those subjects' accounts. */
  readonly refusedCodes: readonly string[];
}

export type Step =
  | Authorizing
  | { readonly stage: "selecting"; readonly grant: Grant; readonly candidates: Candidate[] }
  | { readonly stage: "working" | "connected" }
  | { readonly stage: "failed"; readonly message: string };

/** A connection that is being made. */
export interface Attempt {
  /** The `state` of an OAuth request, and the `pendingToken` of a selection. */
  readonly token: string;
  readonly address: ConnectionAddress;
  readonly step: Step;
  readonly version: string;
  readonly expiresAt: number;
}

/** Every step is stored, so each may reach another replica. */
export class Attempts {
  readonly #store: Store;
  readonly #steps: SealedJson<Step>;

  constructor(store: Store, keys: Keys) {
    this.#store = store;
    this.#steps = new SealedJson(keys, SEALED.connectionAttempt);
  }

  /** A subject's oldest attempts make room for it. */
  async begin(token: string, address: ConnectionAddress, step: Step): Promise<Attempt> {
    const { db, connections } = this.#store;
    const attempt = { token, address, step, version: randomUUID(), expiresAt: Date.now() + TTL_MS };
    await connections.attempts.add(await this.#recordOf(attempt));
    const oldest = (await connections.attemptIdsOf(address.subjectId)).slice(0, -MAX_PER_SUBJECT);
    const writes = oldest.map((id) => ({ store: connections.attempts.name, delete: id }));
    await inParts(writes, (writes) => db.batch({ writes }));
    return attempt;
  }

  async find(token: string): Promise<Attempt | undefined> {
    const record = await this.#store.connections.attempts.get(digestOf(token));
    if (!record || record.expiresAt <= Date.now()) return undefined;
    const { id: _id, secret: _secret, version, expiresAt, ...address } = record;
    return { token, address, step: await this.#steps.open(record), version, expiresAt };
  }

  /** Of two requests that found the same step, one takes the next and the other gets undefined. */
  async advance(attempt: Attempt, step: Step): Promise<Attempt | undefined> {
    const store = this.#store.connections.attempts.name;
    // Only a new stage brings more time, so that repeating a request keeps nothing alive.
    const expiresAt = step.stage === attempt.step.stage ? attempt.expiresAt : Date.now() + TTL_MS;
    const next = { ...attempt, step, version: randomUUID(), expiresAt };
    const put = await this.#recordOf(next);
    try {
      const preconditions = [{ store, id: put.id, fields: { version: attempt.version } }];
      await this.#store.db.batch({ preconditions, writes: [{ store, put }] });
      return next;
    } catch (error) {
      if (hasCode(error, "failed_precondition")) return undefined;
      throw error;
    }
  }

  async #recordOf({ token, address, step, version, expiresAt }: Attempt) {
    const id = digestOf(token);
    const secret = await this.#steps.seal(id, step);
    if (secret.length <= MAX_BYTES) return { id, ...address, secret, version, expiresAt };
    throw new GestaltError("too_large", `a pending connection may be at most ${MAX_BYTES} bytes`);
  }
}
