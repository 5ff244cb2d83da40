import type { JsonObject } from "../../sdk/json.js";
import type { ProviderKindName } from "../../sdk/provider/protocol.js";
import type { AuditLogConfig, ManagementConfig } from "./administration.js";
import type { EgressPolicy } from "./egress.js";
import type { FetchableSecret } from "./fetchable-secrets.js";
import type { RelayConfig } from "./relay.js";
import type { HostedExecution, RuntimeConfig, SandboxConfig } from "./runtime.js";
import type { TasksConfig } from "./tasks.js";
import type { AuditConfig, TelemetryConfig } from "./telemetry-types.js";
import type { WorkflowsConfig } from "./workflows.js";

export type * from "./telemetry-types.js";

export type Environment = Readonly<Record<string, string | undefined>>;

/** The files after layering, expansion and defaults, with secrets resolved and paths absolute. */
export interface Config {
  readonly files: readonly string[];
  readonly server: ServerConfig;
  readonly telemetry: TelemetryConfig;
  readonly audit: AuditConfig;
  readonly workflows: WorkflowsConfig;
  /** Every plugin, and every other provider that runs as a process. */
  readonly providers: readonly ProviderEntry[];
  /** Values that came from secret refs or secret fields, to be masked wherever they might print. */
  readonly secrets: readonly string[];
}

export interface ServerConfig {
  /** Port 0 takes any free port. */
  readonly public: { readonly host: string; readonly port: number };
  readonly management: ManagementConfig | undefined;
  readonly auditLog: AuditLogConfig;
  readonly baseUrl: string | undefined;
  readonly encryptionKey: string;
  readonly previousEncryptionKeys: readonly string[];
  /** Undefined for a daemon without login. */
  readonly authentication: AuthenticationConfig | undefined;
  readonly authorization: AuthorizationConfig;
  readonly apiTokenTtlMs: number;
  /** Addresses and CIDR ranges. */
  readonly trustedProxies: readonly string[];
  readonly rateLimit: RateLimits;
  readonly artifactsDir: string | undefined;
  readonly allowedOrigins: readonly string[];
  /** The indexeddb entry that holds the daemon's own records. */
  readonly indexeddb: string;
  readonly limits: Limits;
  readonly runtime: RuntimeConfig;
  readonly relay: RelayConfig | undefined;
  readonly sandboxes: SandboxConfig;
  /** With none, there is no plugin `secrets`. */
  readonly fetchableSecrets: readonly FetchableSecret[];
  readonly tasks: TasksConfig;
}

export interface AuthenticationConfig {
  /** The entry that users log in with. */
  readonly provider: string;
  /** An entry is `local`, which lets in whoever can connect. */
  readonly trustsLoopback: boolean;
  /** The entry that checks bearer tokens, for each plugin that names one of its own. */
  readonly byPlugin: ReadonlyMap<string, string>;
}

export interface AuthorizationConfig {
  /** The entry that holds the grants. Without one, only policies count. */
  readonly provider: string | undefined;
  readonly admin: { readonly policy: Policy; readonly allowedRoles: readonly string[] } | undefined;
  /** A plugin that is not here is open to every subject. */
  readonly byPlugin: ReadonlyMap<string, Policy>;
  /** By entry of `providers.ui`. */
  readonly byUi: ReadonlyMap<string, Policy>;
}

export interface Policy {
  readonly name: string;
  /** For a subject that has no role. */
  readonly default: "allow" | "deny";
  readonly members: readonly PolicyMember[];
}

export interface PolicyMember {
  readonly kind: "subject_id" | "email" | "group";
  readonly value: string;
  readonly role: string;
}

/** The only operations to publish, by the id that they had before. */
export type AllowedOperations = ReadonlyMap<
  string,
  { readonly alias?: string; readonly description?: string; readonly allowedRoles?: string[] }
>;

export interface Rate {
  /** Infinity for no limit. */
  readonly requests: number;
  readonly perMs: number;
}

export type RateLimits = Readonly<Record<"subject" | "login" | "failedAuthentication", Rate>>;

export interface Limits {
  readonly maxBodyBytes: number;
  readonly operationTimeoutMs: number;
  readonly startupTimeoutMs: number;
  readonly drainTimeoutMs: number;
  readonly healthCheckIntervalMs: number;
}

export interface ProviderEntry {
  readonly kind: ProviderKindName;
  readonly name: string;
  readonly source: Source;
  readonly config: JsonObject;
  readonly env: Readonly<Record<string, string>>;
  /** Marked `default: true`, or the only entry of its kind. */
  readonly isDefault: boolean;
  readonly displayName: string | undefined;
  readonly description: string | undefined;
  readonly iconFile: string | undefined;
  readonly indexeddb: IndexedDBBinding | undefined;
  /** Storage that it reaches by an entry's name, as an authorization provider does. */
  readonly namedIndexedDB: readonly IndexedDBBinding[];
  /** Names of cache entries. */
  readonly cache: readonly string[];
  /** Names of s3 entries. */
  readonly s3: readonly string[];
  /** What a plugin may call. A target without an operation is the whole plugin. */
  readonly invokes: readonly { readonly plugin: string; readonly operation?: string }[];
  readonly allowedOperations: AllowedOperations | undefined;
  readonly egress: EgressPolicy;
  /** Undefined for one that runs beside the daemon. */
  readonly execution: HostedExecution | undefined;
}

export type Source =
  | { readonly firstParty: string }
  /** A manifest, or its folder. */
  | { readonly path: string }
  | ReleaseSource;

export interface ReleaseSource {
  readonly release: ReleaseLocation;
  readonly token: string | undefined;
}

/** Where a provider-release.yaml is. */
export type ReleaseLocation =
  | { readonly file: string }
  | { readonly url: string }
  | { readonly github: { readonly repo: string; readonly tag: string; readonly asset: string } };

export interface IndexedDBBinding {
  readonly provider: string;
  readonly db: string;
  /** Undefined allows every store. */
  readonly objectStores: readonly string[] | undefined;
}
