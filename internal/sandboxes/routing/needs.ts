import type { Requirements, RoutingMode, Workload } from "../../../sdk/client/schemas/routing.js";
import type { NewSandboxRequest } from "../../../sdk/client/schemas/sandboxes.js";
import type { SandboxConfig } from "../../config/runtime.js";
import { invalid } from "../errors.js";
import { durationOf } from "../requests.js";

const MINUTE_MS = 60_000;

/** What a request asks of a backend, with what its workload implies. */
export interface Needs extends Requirements {
  readonly mode: RoutingMode;
  readonly workload: Workload;
  /** Backends or entries. In the mode `pinned`, exactly one. */
  readonly allowedProviders?: readonly string[] | undefined;
  readonly maxCostUsd?: number | undefined;
  readonly maxStartupMs?: number | undefined;
  readonly image?: string | undefined;
  readonly template?: string | undefined;
  readonly hasIdleTimeout?: boolean;
  /** How long it will live, which is what it is priced for. */
  readonly ttlMs: number;
  /** How long the caller says that it must be able to. */
  readonly mustLastMs?: number | undefined;
}

export const asksForRouting = ({ task, workload, requirements, policy }: NewSandboxRequest) =>
  [task, workload, requirements, policy].some((field) => field !== undefined);

export function needsOf(request: NewSandboxRequest, config: SandboxConfig): Needs {
  const { workload = "general", requirements = {}, policy = {}, image, template } = request;
  const pin = pinOf(request);
  const idleMs = durationOf("idleTimeout", request.idleTimeout, config.maxTtlMs);
  return {
    ...{ publicPreview: workload === "preview", browser: workload === "browser" },
    ...{ ...requirements, ...policy, ...lifeOf(request, config), workload, image, template },
    mode: pin === undefined ? (policy.mode ?? "balanced") : "pinned",
    allowedProviders: pin === undefined ? policy.allowedProviders : [pin],
    hasIdleTimeout: idleMs !== undefined,
  };
}

export function lifeOf({ ttl, requirements }: NewSandboxRequest, config: SandboxConfig) {
  const askedMs = durationOf("ttl", ttl, config.maxTtlMs);
  const minutes = requirements?.timeoutMinutes;
  const timeoutMs = minutes === undefined ? undefined : Math.ceil(minutes * MINUTE_MS);
  if (timeoutMs !== undefined && timeoutMs > (askedMs ?? config.maxTtlMs)) {
    const bound = askedMs === undefined ? "server.sandboxes.maxTtl" : "ttl";
    throw invalid("requirements.timeoutMinutes", `is longer than ${bound}`);
  }
  return { ttlMs: askedMs ?? timeoutMs ?? config.ttlMs, mustLastMs: timeoutMs ?? askedMs };
}

/** Whether a name that a caller gave is this backend's, or its entry's. */
export const covers = (given: string, name: string) =>
  name === given || name.startsWith(`${given}/`);

function pinOf({ provider, policy: { mode, allowedProviders } = {} }: NewSandboxRequest) {
  if (provider !== undefined) {
    if (allowedProviders?.some((given) => covers(given, provider)) === false)
      throw invalid("provider", "is not among policy.allowedProviders");
    return provider;
  }
  if (mode !== "pinned") return undefined;
  if (allowedProviders?.length === 1) return allowedProviders[0];
  throw invalid("policy.mode", "is pinned, so give provider, or just one of allowedProviders");
}
