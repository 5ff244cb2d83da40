import { path } from "./path.js";
import { choiceOf, type InvokeOptions } from "./plugins.js";
import type {
  CandidateChoice,
  ConnectionResult,
  Disconnection,
  NewManualConnection,
  NewOAuthConnection,
  StartedOAuth,
} from "./schemas/connections.js";
import type { ApiRequest, CallOptions, Transport } from "./transport.js";

/** The daemon may ask an upstream several things in turn. */
const CONNECT_TIMEOUT_MS = 120_000;

/** With the upstream's `code`, or the `ticket` that the daemon gave a browser without a login. */
type OAuthReply = { state: string } & ({ code: string; iss?: string } | { ticket: string });

export interface ConnectionsApi {
  connectManual(request: NewManualConnection, options?: CallOptions): Promise<ConnectionResult>;
  /** Gives the `url` to open in a browser. */
  startOAuth(request: NewOAuthConnection, options?: CallOptions): Promise<StartedOAuth>;
  /** Only needed where the browser does not finish by itself. */
  completeOAuth(reply: OAuthReply, options?: CallOptions): Promise<ConnectionResult>;
  /** How far a connection has come. It takes a `pendingToken`, or the `state` of `startOAuth`. */
  pending(token: string, options?: CallOptions): Promise<ConnectionResult>;
  /** Chooses one of the `candidates` of a result whose status is `selection_required`. */
  select(choice: CandidateChoice, options?: CallOptions): Promise<ConnectionResult>;
  disconnect(plugin: string, options?: InvokeOptions): Promise<Disconnection>;
}

export function connectionsApi(transport: Transport): ConnectionsApi {
  const call = <Reply>(request: ApiRequest, options: CallOptions = {}) =>
    transport.json<Reply>(request, {
      signal: options.signal,
      timeoutMs: options.timeoutMs ?? CONNECT_TIMEOUT_MS,
    });
  const pending = "/auth/pending-connection";
  return {
    connectManual: (body, options) =>
      call({ method: "POST", path: "/auth/connect-manual", body }, options),
    startOAuth: (body, options) =>
      call({ method: "POST", path: "/auth/start-oauth", body }, options),
    completeOAuth: (query, options) =>
      call({ method: "GET", path: "/auth/callback", query }, options),
    pending: (pendingToken, options) =>
      transport.json({ method: "GET", path: pending, query: { pendingToken } }, options),
    select: (body, options) => call({ method: "POST", path: pending, body }, options),
    disconnect: async (plugin, options) =>
      transport.json(
        { method: "DELETE", path: path`/integrations/${plugin}`, query: choiceOf(options) },
        options,
      ),
  };
}
