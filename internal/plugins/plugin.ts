import type { Operation } from "../../sdk/client/schemas/plugins.js";
import type { JsonObject } from "../../sdk/json.js";
import type { Caller } from "../identity/caller.js";

export interface CatalogOperation extends Omit<Operation, "path"> {
  readonly inputSchema: JsonObject;
  readonly readOnly: boolean;
  readonly transport: string;
  /** A hidden operation is left out of listings and default tools, and can still be called. */
  readonly visible: boolean;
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
  readonly idempotencyKey: string | undefined;
  readonly signal: AbortSignal | undefined;
  readonly deadline: number;
}

export interface OperationResult {
  readonly status: number;
  readonly body: string;
}

export interface PluginInfo {
  readonly displayName?: string | undefined;
  readonly description?: string | undefined;
  readonly iconSvg?: string | undefined;
}

/** What the broker needs of a plugin, whichever surface is behind it. */
export interface Plugin {
  readonly name: string;
  info(): PluginInfo;
  /** Undefined until the plugin has started once. */
  catalog(): Catalog | undefined;
  /** Why it cannot serve, while it cannot. */
  trouble(): string | undefined;
  execute(execution: Execution): Promise<OperationResult>;
}
