import { ProviderKind } from "../gen/gestalt/provider/v1/lifecycle_pb.js";

export const PROTOCOL_VERSION = 3;

/** How each kind of provider process names itself in the handshake. */
export const PROVIDER_KINDS = {
  plugin: ProviderKind.INTEGRATION,
  agent: ProviderKind.AGENT,
  authentication: ProviderKind.AUTHENTICATION,
  authorization: ProviderKind.AUTHORIZATION,
  cache: ProviderKind.CACHE,
  indexeddb: ProviderKind.INDEXEDDB,
  runtime: ProviderKind.RUNTIME,
  s3: ProviderKind.S3,
  secrets: ProviderKind.SECRETS,
  workflow: ProviderKind.WORKFLOW,
} as const;

export type ProviderKindName = keyof typeof PROVIDER_KINDS;

export const SOCKET_VARIABLE = "GESTALT_PLUGIN_SOCKET";
export const PARENT_PID_VARIABLE = "GESTALT_PLUGIN_PARENT_PID";
/** For a runtime provider: a folder of its own that outlasts restarts. It may not exist yet. */
export const STATE_DIR_VARIABLE = "GESTALT_STATE_DIR";

export type HostServiceName =
  | "INDEXEDDB"
  | "CACHE"
  | "S3"
  | "AGENT_HOST"
  | "AGENT_MANAGER"
  | "AUTHORIZATION"
  | "PLUGIN_INVOKER"
  | "RUNTIME_LOG"
  | "SANDBOX_CREDENTIALS"
  | "SANDBOX_EGRESS"
  | "WORKFLOW_HOST"
  | "WORKFLOW_MANAGER";

/** The variable that holds a host service's address, such as GESTALT_CACHE_SOCKET_RATE_LIMIT. */
export function hostServiceVariable(service: HostServiceName, binding?: string): string {
  const suffix = binding ? `_${binding.toUpperCase().replace(/[^A-Z0-9]/g, "_")}` : "";
  return `GESTALT_${service}_SOCKET${suffix}`;
}
