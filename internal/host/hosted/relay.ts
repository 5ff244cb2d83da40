import { createHash, randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { GestaltError, messageOf } from "../../../sdk/errors.js";
import { RELAY_TOKEN_HEADER } from "../../../sdk/provider/host-channel.js";
import { type Admission, listenGuarded } from "../../../sdk/rpc/guarded-server.js";
import { merged } from "../../../sdk/rpc/service.js";
import type { RelayConfig } from "../../config/relay.js";
import type { Binding } from "../bindings.js";

const refused = () =>
  new GestaltError("unauthenticated", "the relay token is wrong, or its session has ended");
/** So that the time of a look-up says nothing about a token. */
const digestOf = (token: string) => createHash("sha256").update(token).digest("base64");

/** Serves host services over the network. A token admits to one binding, while its session lasts. */
export class Relay {
  readonly #config: RelayConfig;
  readonly #admissions = new Map<string, Admission>();
  #bindings: readonly Binding[] = [];
  #opening: Promise<void> | undefined;
  #listener: { readonly port: number; close(): void } | undefined;

  constructor(config: RelayConfig) {
    this.#config = config;
  }

  /** As an egress policy spells it. */
  get host(): string {
    return this.#config.address.host.replace(/^\[|\]$/g, "");
  }

  get target(): string {
    const { scheme, host, port = this.#listener?.port } = this.#config.address;
    return `${scheme}://${host}:${port}`;
  }

  /** `bindings` are all that tokens will be asked for. */
  offer(bindings: readonly Binding[]): void {
    this.#bindings = bindings;
  }

  /** No port is opened until a provider needs it. */
  open(): Promise<void> {
    this.#opening ??= this.#listen();
    return this.#opening;
  }

  async #listen(): Promise<void> {
    const { host, port, tls } = this.#config;
    const { unary, streams } = merged(this.#bindings.flatMap(({ services }) => services));
    try {
      this.#listener = await listenGuarded({
        ...{ host, port, header: RELAY_TOKEN_HEADER },
        tls: tls && { cert: await readFile(tls.certFile), key: await readFile(tls.keyFile) },
        paths: new Set([...unary.keys(), ...streams.keys()]),
        admit: (token) => {
          const admission = this.#admissions.get(digestOf(token));
          if (admission) return admission;
          throw refused();
        },
      });
    } catch (error) {
      this.#opening = undefined;
      const message = `the relay (server.runtime.relay) cannot start: ${messageOf(error)}`;
      throw new GestaltError("unavailable", message);
    }
  }

  /** Revoking a token also ends the calls that were opened with it. */
  grant({ services }: Binding): { readonly token: string; revoke(): void } {
    const token = `gst_relay_${randomBytes(32).toString("base64url")}`;
    const revoked = new AbortController();
    this.#admissions.set(digestOf(token), { services: merged(services), signal: revoked.signal });
    const revoke = () => {
      this.#admissions.delete(digestOf(token));
      revoked.abort(refused());
    };
    return { token, revoke };
  }

  async close(): Promise<void> {
    await this.#opening?.catch(() => {});
    this.#listener?.close();
  }
}
