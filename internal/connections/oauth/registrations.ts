import { KeyedQueue } from "../../../sdk/async/keyed-queue.js";
import { hasCode } from "../../../sdk/errors.js";
import type { OAuthClient } from "../../artifacts/spec/connection-oauth.js";
import type { Keys } from "../../identity/keys.js";
import { digestOf } from "../../identity/secret.js";
import { type ConnectionAddress, SEALED, type Store } from "../../store/index.js";
import type { McpAuthority } from "../grant.js";
import { SealedJson } from "../sealed-json.js";

/**
 * A server that has forgotten a client tells only the browser, which never comes back. So a client
 * is given to new logins for this long only. A credential keeps the one that it was issued to.
 */
const REUSE_MS = 24 * 3600_000;

export interface Registration {
  readonly client: OAuthClient;
  readonly clientAuth: McpAuthority["clientAuth"];
  /** When its secret expires. */
  readonly expiresAt: number | undefined;
}

interface Stored {
  readonly registration: Registration;
  readonly terms: string;
  readonly reusedUntil: number;
}

const idOf = ({ plugin, connection }: ConnectionAddress) =>
  digestOf(JSON.stringify([plugin, connection]));

/** The client that the daemon registered for each connection, which all subjects share. */
export class Registrations {
  readonly #clients: Store["connections"]["clients"];
  readonly #sealed: SealedJson<Stored>;
  readonly #queue = new KeyedQueue();

  constructor(store: Store, keys: Keys) {
    this.#clients = store.connections.clients;
    this.#sealed = new SealedJson(keys, SEALED.connectionClient);
  }

  obtain(address: ConnectionAddress, terms: string, register: () => Promise<Registration>) {
    const id = idOf(address);
    return this.#queue.run(id, async () => {
      const stored = await this.#read(id);
      if (stored?.terms === terms && stored.reusedUntil > Date.now()) return stored.registration;
      const registration = await register();
      const now = Date.now();
      const reusedUntil =
        now + Math.min(REUSE_MS, ((registration.expiresAt ?? Infinity) - now) / 2);
      const secret = await this.#sealed.seal(id, { registration, terms, reusedUntil });
      await this.#clients.put({ id, secret });
      return registration;
    });
  }

  async forget(address: ConnectionAddress, client: OAuthClient | undefined): Promise<void> {
    const id = idOf(address);
    if ((await this.#read(id))?.registration.client.id === client?.id)
      await this.#clients.delete(id);
  }

  async #read(id: string): Promise<Stored | undefined> {
    const record = await this.#clients.get(id);
    try {
      return record && (await this.#sealed.open(record));
    } catch (error) {
      if (hasCode(error, "data_loss")) return undefined;
      throw error;
    }
  }
}
