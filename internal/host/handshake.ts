import { hasCode } from "../../sdk/errors.js";
import { ProviderKind, ProviderLifecycle } from "../../sdk/gen/gestalt/provider/v1/lifecycle_pb.js";
import {
  IntegrationProvider,
  type ProviderMetadata,
} from "../../sdk/gen/gestalt/provider/v1/plugin_pb.js";
import { PROTOCOL_VERSION, PROVIDER_KINDS } from "../../sdk/provider/protocol.js";
import { type CallOptions, type Channel, createClient } from "../../sdk/rpc/index.js";
import type { ProviderEntry } from "../config/types.js";

/** What a provider said of itself. */
export interface Greeting {
  /** From plugins alone. */
  readonly metadata: ProviderMetadata | undefined;
  readonly warnings: readonly string[];
}

export async function handshake(
  entry: Pick<ProviderEntry, "kind" | "name" | "config">,
  channel: Channel,
  options: CallOptions,
): Promise<Greeting> {
  const settings = { name: entry.name, config: entry.config, protocolVersion: PROTOCOL_VERSION };
  if (entry.kind === "plugin") {
    const plugin = createClient(IntegrationProvider, channel);
    const metadata = await introduction(entry, plugin.getMetadata({}, options));
    checkVersions(metadata.minProtocolVersion, metadata.maxProtocolVersion);
    checkVersions((await plugin.startProvider(settings, options)).protocolVersion);
    return { metadata, warnings: [] };
  }
  const lifecycle = createClient(ProviderLifecycle, channel);
  const identity = await introduction(entry, lifecycle.getProviderIdentity({}, options));
  checkVersions(identity.minProtocolVersion, identity.maxProtocolVersion);
  if (identity.kind !== PROVIDER_KINDS[entry.kind]) {
    const kind = ProviderKind[identity.kind]?.toLowerCase() ?? identity.kind;
    throw new Error(`it is of kind ${kind}, not ${entry.kind}`);
  }
  checkVersions((await lifecycle.configureProvider(settings, options)).protocolVersion);
  const complaint = await checkHealth(channel, options);
  if (complaint !== undefined) throw new Error(`it is not healthy: ${complaint}`);
  return { metadata: undefined, warnings: identity.warnings };
}

/** Why the provider says that it cannot serve, if it does. Plugins have no such call to answer. */
export async function checkHealth(
  channel: Channel,
  options: CallOptions,
): Promise<string | undefined> {
  const health = await optional(createClient(ProviderLifecycle, channel).healthCheck({}, options));
  return health?.ready === false ? health.message || "it gave no reason" : undefined;
}

export async function beginBackgroundWork(channel: Channel, options: CallOptions): Promise<void> {
  await optional(createClient(ProviderLifecycle, channel).startProvider({}, options));
}

async function optional<T>(call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (hasCode(error, "unimplemented")) return undefined;
    throw error;
  }
}

async function introduction<T>(
  { kind }: Pick<ProviderEntry, "kind">,
  call: Promise<T>,
): Promise<T> {
  const answer = await optional(call);
  if (answer) return answer;
  throw new Error(`it does not serve the protocol of kind ${kind}`);
}

/** Zero is a version that the provider left unsaid. */
function checkVersions(min: number, max = min): void {
  if (min <= PROTOCOL_VERSION && (max === 0 || max >= PROTOCOL_VERSION)) return;
  const theirs =
    min === max || !min || !max ? `version ${max || min}` : `versions ${min} to ${max}`;
  throw new Error(
    `it speaks protocol ${theirs}, and this daemon speaks version ${PROTOCOL_VERSION}`,
  );
}
