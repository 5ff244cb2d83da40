import type { IncomingMessage, ServerResponse } from "node:http";
import type { ProviderEntry } from "../../config/types.js";
import type { Provenance } from "../../telemetry/index.js";

/** A request that is for the proxy's own address. */
export interface GatewayExchange {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  /** Says that bytes have moved, so that the connection is not closed as idle. */
  touch(): void;
}

/** What one sandbox or provider may reach. */
export interface EgressRule {
  /** Exact hosts and `*.suffix`, as `hostPattern` gives them. Undefined allows any. */
  readonly allowedHosts: readonly string[] | undefined;
  /** The exact hosts that may have an internal address. */
  readonly internalHosts: readonly string[];
  /** For the audit record of a denial: the provider, the sandbox if it is one, and its owner. */
  readonly provider: string;
  readonly sandboxId?: string | undefined;
  readonly subject?: Provenance["subject"];
  /** Answers the requests that name only a path. Without it they are refused. */
  readonly gateway?: ((exchange: GatewayExchange) => Promise<void>) | undefined;
}

/** For a provider's own program. A host that the operator wrote out may be internal. */
export function ruleOfEntry({ name, egress }: Pick<ProviderEntry, "name" | "egress">): EgressRule {
  const { allowedHosts } = egress;
  const internalHosts = allowedHosts?.filter((host) => !host.startsWith("*.")) ?? [];
  return { allowedHosts, internalHosts, provider: name };
}

/** Who a rule's limits are counted for. */
export const holderOf = ({ provider, sandboxId }: EgressRule): string =>
  JSON.stringify([provider, sandboxId]);
