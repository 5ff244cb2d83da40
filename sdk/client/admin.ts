import { path } from "./path.js";
import type { PageQuery } from "./plugins.js";
import type {
  AuditEntry,
  AuditQuery,
  MetricHistory,
  MetricHistoryQuery,
  OutputLine,
  ProviderStatus,
  RuntimeSession,
  RuntimeStatus,
  Settings,
  User,
  UserDeletion,
  UserPatch,
  UserQuery,
} from "./schemas/admin.js";
import type { ApiToken, CreatedToken, NewToken, Revocation, Visit } from "./schemas/auth.js";
import type { CallOptions, Page, Transport } from "./transport.js";

export interface AdminApi {
  readonly users: {
    list(query?: UserQuery, options?: CallOptions): Promise<Page<User>>;
    get(subjectId: string, options?: CallOptions): Promise<User>;
    update(subjectId: string, patch: UserPatch, options?: CallOptions): Promise<User>;
    delete(subjectId: string, options?: CallOptions): Promise<UserDeletion>;
  };
  readonly tokens: {
    /** Only for a service account, which its first token makes. */
    create(subjectId: string, token: NewToken, options?: CallOptions): Promise<CreatedToken>;
    list(subjectId: string, query?: PageQuery, options?: CallOptions): Promise<Page<ApiToken>>;
    revoke(subjectId: string, tokenId: string, options?: CallOptions): Promise<Revocation>;
  };
  readonly providers: {
    list(query?: PageQuery, options?: CallOptions): Promise<Page<ProviderStatus>>;
    get(kind: string, name: string, options?: CallOptions): Promise<ProviderStatus>;
  };
  readonly runtimes: {
    list(query?: PageQuery, options?: CallOptions): Promise<Page<RuntimeStatus>>;
    /** Newest first. Those that have ended are kept for a while. */
    sessions(name: string, query?: PageQuery, options?: CallOptions): Promise<Page<RuntimeSession>>;
    /** Oldest first. */
    logs(
      name: string,
      sessionId: string,
      query?: PageQuery,
      options?: CallOptions,
    ): Promise<Page<OutputLine>>;
  };
  readonly audit: {
    /** Newest first. A page may be short, or empty, and still have a cursor. */
    search(query?: AuditQuery, options?: CallOptions): Promise<Page<AuditEntry>>;
  };
  readonly metrics: {
    /** Of the replica that answers, for at most an hour back. */
    history(query?: MetricHistoryQuery, options?: CallOptions): Promise<MetricHistory>;
  };
  /** As `auth.visit`, but also on the management listener. Anyone may call it. */
  visit(options?: CallOptions): Promise<Visit>;
  settings(options?: CallOptions): Promise<Settings>;
}

/** `transport` is that of the admin API. */
export function adminApi(transport: Transport): AdminApi {
  const { json, page } = transport;
  return {
    users: usersApi(transport),
    tokens: tokensApi(transport),
    providers: {
      list: (query, options) => page("/providers", { ...query }, options),
      get: async (kind, name, options) =>
        json({ method: "GET", path: path`/providers/${kind}/${name}` }, options),
    },
    runtimes: {
      list: (query, options) => page("/runtime/providers", { ...query }, options),
      sessions: async (name, query, options) =>
        page(path`/runtime/providers/${name}/sessions`, { ...query }, options),
      logs: async (name, id, query, options) =>
        page(path`/runtime/providers/${name}/sessions/${id}/logs`, { ...query }, options),
    },
    audit: {
      search: (query, options) =>
        page("/audit", { ...query, allowed: query?.allowed?.toString() }, options),
    },
    metrics: {
      history: (query, options) =>
        json({ method: "GET", path: "/metrics/history", query: { ...query } }, options),
    },
    visit: (options) => json({ method: "GET", path: "/visit" }, options),
    settings: (options) => json({ method: "GET", path: "/settings" }, options),
  };
}

function usersApi({ json, page }: Transport): AdminApi["users"] {
  return {
    list: (query, options) =>
      page("/users", { ...query, disabled: query?.disabled?.toString() }, options),
    get: async (id, options) => json({ method: "GET", path: path`/users/${id}` }, options),
    update: async (id, body, options) =>
      json({ method: "PATCH", path: path`/users/${id}`, body }, options),
    delete: async (id, options) => json({ method: "DELETE", path: path`/users/${id}` }, options),
  };
}

function tokensApi({ json, page }: Transport): AdminApi["tokens"] {
  return {
    create: async (id, body, options) =>
      json({ method: "POST", path: path`/users/${id}/tokens`, body }, options),
    list: async (id, query, options) => page(path`/users/${id}/tokens`, { ...query }, options),
    revoke: async (id, tokenId, options) =>
      json({ method: "DELETE", path: path`/users/${id}/tokens/${tokenId}` }, options),
  };
}
