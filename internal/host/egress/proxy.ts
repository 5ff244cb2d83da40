import type { Duplex } from "node:stream";
import { SandboxEgress } from "../../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { type Implementation, implement } from "../../../sdk/rpc/index.js";
import type { Resolver } from "../../config/addresses.js";
import type { Audit, Provenance } from "../../telemetry/index.js";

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

/** The HTTP proxy that is the only network of a sandbox, or of a provider with a policy. */
export class EgressProxy {
  constructor(
    readonly audit: Audit,
    readonly resolver: Resolver,
  ) {}

  /** Serves one connection of a proxy client. */
  accept(connection: Duplex, _rule: EgressRule): void {
    connection.destroy();
  }

  /** The SandboxEgress service of one runtime provider. */
  service(_ruleOf: (sandboxId: string) => Promise<EgressRule | undefined>): Implementation {
    return implement(SandboxEgress, {});
  }

  close(): void {}
}
