import type { Operation } from "../../sdk/client/schemas/plugins.js";
import type { JsonObject } from "../../sdk/json.js";
import type { ConnectionSelector } from "../artifacts/index.js";
import type { Choice, UpstreamCredential } from "../connections/credential.js";
import type { Caller } from "../identity/caller.js";
import type { PluginHooks } from "./executable/hooks.js";

export interface CatalogOperation extends Omit<Operation, "path"> {
  readonly inputSchema: JsonObject;
  readonly readOnly: boolean;
  readonly transport: string;
  /** A hidden operation is left out of listings and default tools, and can still be called. */
  readonly visible: boolean;
  /** The connection that it uses unless the caller chooses. Without this, the plugin's default. */
  readonly connection?: string | undefined;
  readonly connectionSelector?: ConnectionSelector | undefined;
}

/** An operation without what is only for the daemon. */
export function shownOf(operation: CatalogOperation): Omit<Operation, "path"> {
  const { visible: _v, connection: _c, connectionSelector: _s, ...shown } = operation;
  return shown;
}

/** A plugin's operations by id. A new catalog is a new object, so it can key a cache. */
export type Catalog = ReadonlyMap<string, CatalogOperation>;

/** Why a policy let a caller in. */
export interface Admission {
  readonly policy: string;
  /** Undefined for one who came in by the policy's default. */
  readonly role: string | undefined;
}

export interface Execution {
  readonly caller: Caller;
  /** Undefined for a plugin that has no policy. */
  readonly admission: Admission | undefined;
  readonly operation: CatalogOperation;
  readonly input: JsonObject;
  readonly credential: UpstreamCredential;
  readonly idempotencyKey: string | undefined;
  /** The run that the operation is the target of. */
  readonly workflow?: JsonObject | undefined;
  readonly signal: AbortSignal | undefined;
  readonly deadline: number;
}

export interface OperationResult {
  readonly status: number;
  readonly body: string;
  /** The body is known not to be JSON, however it begins. */
  readonly isText?: boolean | undefined;
  /** The body is the JSON of an MCP tool result, which /mcp passes on as it is. */
  readonly isToolResult?: boolean | undefined;
}

export interface PluginInfo {
  readonly displayName?: string | undefined;
  readonly description?: string | undefined;
  readonly iconSvg?: string | undefined;
}

/** Someone who asks which operations a plugin has for them. */
export interface Asker {
  readonly caller: Caller;
  readonly admission: Admission | undefined;
}

export interface Discovered {
  /** The declared operations, and those that were found. */
  readonly catalog: Catalog;
  /** Why some may be missing: the caller is not connected, say, or the upstream is down. */
  readonly failure: Error | undefined;
}

/** What the broker needs of a plugin, whichever surfaces are behind it. */
export interface Plugin {
  readonly name: string;
  /** Whether its operations are offered on /mcp. */
  readonly mcp: boolean;
  /** The calls of its program that are no operations. Undefined if it has no program. */
  readonly hooks?: PluginHooks | undefined;
  info(): PluginInfo;
  /** The operations that are declared for every caller. Undefined until it has started once. */
  catalog(): Catalog | undefined;
  /** Whether it has further operations, which depend on the caller's credential. */
  discovers?(): boolean;
  /**
   * Undefined unless it `discovers`. With `patienceMs`, a surface that is slower counts as failed, and
   * is there at a later call.
   */
  discover?(asker: Asker, choice: Choice, patienceMs?: number): Promise<Discovered> | undefined;
  /** Why it cannot serve, while it cannot. */
  trouble(): string | undefined;
  execute(execution: Execution): Promise<OperationResult>;
}
