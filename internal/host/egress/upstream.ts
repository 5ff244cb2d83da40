import type { Provenance } from "../../telemetry/index.js";

export interface UpstreamRequest {
  /** GET unless given. */
  readonly method?: string | undefined;
  readonly headers?: Readonly<Record<string, string>> | undefined;
  readonly body?: string | Uint8Array | undefined;
  /** For the whole exchange, with its redirects and retries. */
  readonly deadline: number;
  readonly signal?: AbortSignal | undefined;
  /** It changes nothing, so it is tried again after a passing failure. */
  readonly safe?: boolean | undefined;
  /** Whom it is made for, in the audit record of a denial. */
  readonly from?: Provenance | undefined;
}

export interface UpstreamReply {
  readonly status: number;
  /** By lower-case name. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly body: Buffer;
}

/**
 * The only way from the daemon to one plugin's upstreams. Every hop passes its egress policy, and no
 * header or body that was given follows a redirect to another origin.
 */
export interface Upstream {
  /**
   * Resolves for a reply of any status. It fails with `permission_denied` for the policy,
   * `invalid_argument` for a header that cannot be sent, `deadline_exceeded`, and `provider_failed`.
   */
  send(url: string | URL, request: UpstreamRequest): Promise<UpstreamReply>;
  /** The same for libraries that take a `fetch`. The body streams, and nothing is retried. */
  fetch(url: string | URL, init?: RequestInit, from?: Provenance): Promise<Response>;
}
