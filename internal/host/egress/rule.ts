import type { ProviderEntry } from "../../config/types.js";
import type { Provenance } from "../../telemetry/index.js";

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
