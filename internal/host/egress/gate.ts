import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { messageOf } from "../../../sdk/errors.js";
import {
  guardedLookup,
  InternalAddressError,
  isInternalAddress,
  isListed,
  type Resolver,
} from "../../config/addresses.js";
import { Refusal } from "./refusal.js";
import type { EgressRule } from "./rule.js";
import type { Target } from "./target.js";

export interface GateParts {
  readonly rule: EgressRule;
  readonly resolver: Resolver;
  readonly connectMs: number;
  readonly onDenied: (host: string) => void;
}

/** Opens the connections that one rule allows. The proxy has no other way to open any. */
export class Gate {
  readonly #parts: GateParts;

  constructor(parts: GateParts) {
    this.#parts = parts;
  }

  get allowsAnyHost(): boolean {
    return this.#parts.rule.allowedHosts === undefined;
  }

  /** Throws a Refusal unless the rule lists that host. */
  admit(host: string): void {
    const { allowedHosts, sandboxId } = this.#parts.rule;
    if (!allowedHosts || isListed(allowedHosts, host)) return;
    const list = sandboxId ? "the sandbox's allowedHosts" : this.#setting;
    throw this.deny(host, `; to allow that, add it to ${list}`);
  }

  /** Audits a denial. `why` continues the sentence that names the host. */
  deny(host: string, why: string): Refusal {
    const { rule, onDenied } = this.#parts;
    const who = rule.sandboxId ? "this sandbox" : `"${rule.provider}"`;
    onDenied(host);
    return new Refusal("http_request_denied", `${who} may not reach ${host}${why}`);
  }

  /** Rejects with a Refusal. */
  async dial(target: Target, signal: AbortSignal): Promise<Socket> {
    const { host, port } = target;
    this.admit(host);
    try {
      return await this.#connect(target, signal);
    } catch (error) {
      if (error instanceof InternalAddressError) {
        const advice = `to allow that, add that exact host to ${this.#setting}`;
        throw this.deny(host, `, which is an internal address; ${advice}`);
      }
      if (error instanceof Refusal) throw error;
      const cause = error instanceof Error && "code" in error ? error.code : messageOf(error);
      throw new Refusal("destination_unavailable", `cannot reach ${host}:${port} (${cause})`);
    }
  }

  get #setting(): string {
    return `egress.allowedHosts of "${this.#parts.rule.provider}" in the daemon's config`;
  }

  #connect({ host, port, isSecure }: Target, signal: AbortSignal): Promise<Socket> {
    const { rule, resolver, connectMs } = this.#parts;
    const isTrusted = rule.internalHosts.includes(host);
    if (isIP(host) && isInternalAddress(host) && !isTrusted) throw new InternalAddressError(host);
    signal.throwIfAborted();
    const options = { host, port, lookup: guardedLookup(resolver, () => isTrusted) };
    const socket = isSecure
      ? connectTls({ ...options, ...(!isIP(host) && { servername: host }) })
      : connect({ ...options, allowHalfOpen: true });
    const timer = setTimeout(() => {
      const late = `${host}:${port} did not answer within ${connectMs / 1000}s`;
      socket.destroy(new Refusal("connection_timeout", late));
    }, connectMs);
    const abort = () => socket.destroy(signal.reason);
    signal.addEventListener("abort", abort);
    socket.setNoDelay().once("close", () => signal.removeEventListener("abort", abort));
    return new Promise<Socket>((resolve, reject) => {
      socket
        .on("error", reject)
        .once(isSecure ? "secureConnect" : "connect", () => resolve(socket));
    }).finally(() => clearTimeout(timer));
  }
}
