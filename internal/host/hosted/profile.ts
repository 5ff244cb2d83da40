import type { RuntimeProfile } from "../../../sdk/client/schemas/admin.js";
import {
  PluginRuntimeEgressMode as EgressMode,
  PluginRuntimeHostServiceAccess as HostServiceAccess,
  type PluginRuntimeSupport,
} from "../../../sdk/gen/gestalt/provider/v1/runtime_pb.js";
import type { ProviderEntry } from "../../config/types.js";

/** What a runtime says that it can do, and what this daemon can make of that. */
export interface Support {
  readonly advertised: RuntimeProfile;
  readonly effective: RuntimeProfile;
  /** It shows a provider the files of this machine that it is told to. */
  readonly mounts: boolean;
  /** Why it cannot host, if it said. */
  readonly reason: string | undefined;
}

const EGRESS_MODES: Partial<Record<EgressMode, RuntimeProfile["egressMode"]>> = {
  [EgressMode.CIDR]: "cidr",
  [EgressMode.HOSTNAME]: "hostname",
};

export function supportOf(said: PluginRuntimeSupport, hasRelay: boolean): Support {
  const { canHostPlugins, mounts } = said;
  const direct = said.hostServiceAccess === HostServiceAccess.DIRECT;
  const egressMode = EGRESS_MODES[said.egressMode] ?? "none";
  return {
    mounts,
    reason: said.reason || undefined,
    advertised: { canHostPlugins, hostServiceAccess: direct ? "direct" : "none", egressMode },
    effective: {
      canHostPlugins,
      hostServiceAccess: direct ? "direct" : hasRelay ? "relay" : "none",
      // A policy names hosts, so a filter of addresses is of no use.
      egressMode: egressMode === "hostname" ? egressMode : "none",
    },
  };
}

/** Why the runtime can host nothing, as the end of a sentence about it. */
export function inability({ effective, reason }: Support): string | undefined {
  if (!effective.canHostPlugins) return `cannot host providers${reason ? `: ${reason}` : ""}`;
  if (effective.hostServiceAccess !== "none") return undefined;
  return "cannot reach the daemon's sockets, and there is no relay; set server.runtime.relay.port";
}

/** Why the runtime cannot host this entry, as the end of a sentence about the runtime. */
export function refusal(support: Support, { egress }: ProviderEntry): string | undefined {
  const unable = inability(support);
  if (unable || !egress.allowedHosts || support.effective.egressMode === "hostname") return unable;
  const how = support.advertised.egressMode === "cidr" ? "only by address" : "in no way";
  return `restricts egress ${how}, and so cannot keep the entry's policy (egress.allowedHosts, or server.egress.defaultAction: deny); choose another runtime`;
}
