import { type Duplex, duplexPair } from "node:stream";
import { GestaltError } from "../../../sdk/errors.js";
import { SandboxEgress } from "../../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { type Implementation, implement } from "../../../sdk/rpc/index.js";
import { serveTunnel } from "../../../sdk/rpc/tunnel.js";
import type { Resolver } from "../../config/addresses.js";
import type { Audit } from "../../telemetry/index.js";
import { Denials } from "./denials.js";
import { Refusal } from "./refusal.js";
import { type EgressRule, holderOf } from "./rule.js";

export type { EgressRule };

const LIMITS = {
  connectionsEach: 256,
  connections: 4096,
  connectMs: 10_000,
  headMs: 60_000,
  /** A model may think for many minutes before its first byte. */
  idleMs: 15 * 60_000,
};

/** The HTTP proxy that is the only network of a sandbox, or of a provider with a policy. */
export class EgressProxy {
  readonly #resolver: Resolver;
  readonly #denials: Denials;
  readonly #limits: typeof LIMITS;
  readonly #open = new Set<Duplex>();
  readonly #counts = new Map<string, number>();
  #isClosed = false;

  constructor(audit: Audit, resolver: Resolver, limits: Partial<typeof LIMITS> = {}) {
    this.#resolver = resolver;
    this.#denials = new Denials(audit);
    this.#limits = { ...LIMITS, ...limits };
  }

  /** Serves one connection of a proxy client. It must allow half-open connections. */
  accept(connection: Duplex, rule: EgressRule): void {
    const destroy = () => void connection.destroy();
    connection.on("error", destroy);
    if (this.#isClosed || connection.destroyed) destroy();
    else if (this.#count(connection, rule)) this.#serve(connection, rule).catch(destroy);
    else {
      const why = "too many connections to the egress proxy are open; close some";
      connection.end(new Refusal("connection_limit_reached", why).text, destroy);
    }
  }

  /** The SandboxEgress service of one runtime provider. */
  service(ruleOf: (sandboxId: string) => Promise<EgressRule | undefined>): Implementation {
    const accept = this.accept.bind(this);
    return implement(SandboxEgress, {
      async *open(requests, { signal }) {
        const rest = requests[Symbol.asyncIterator]();
        const first = await rest.next();
        const rule = first.done ? undefined : await ruleOf(first.value.sandboxId);
        if (!rule) throw new GestaltError("not_found", "this runtime has no such sandbox");
        async function* all() {
          yield first.value;
          yield* { [Symbol.asyncIterator]: () => rest };
        }
        const [ours, theirs] = duplexPair();
        ours.once("close", () => theirs.destroy());
        theirs.once("close", () => ours.destroy());
        accept(theirs, rule);
        yield* serveTunnel(ours, all(), signal);
      },
    });
  }

  close(): void {
    this.#isClosed = true;
    for (const connection of this.#open) connection.destroy();
    this.#denials.flush();
  }

  /** False if there is no room for it. */
  #count(connection: Duplex, rule: EgressRule): boolean {
    const holder = holderOf(rule);
    const held = () => this.#counts.get(holder) ?? 0;
    const { connections, connectionsEach } = this.#limits;
    if (held() >= connectionsEach || this.#open.size >= connections) return false;
    this.#open.add(connection);
    this.#counts.set(holder, held() + 1);
    connection.once("close", () => {
      this.#open.delete(connection);
      if (held() > 1) this.#counts.set(holder, held() - 1);
      else this.#counts.delete(holder);
    });
    return true;
  }

  async #serve(connection: Duplex, rule: EgressRule): Promise<void> {
    const { ProxyConnection } = await import("./proxy-connection.js");
    if (connection.destroyed || connection.readableEnded) return void connection.destroy();
    const onDenied = (host: string) => this.#denials.add(rule, host);
    const parts = { ...this.#limits, rule, resolver: this.#resolver, onDenied };
    new ProxyConnection(connection, parts).serve();
  }
}
