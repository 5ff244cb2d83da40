import type { PluginSpec } from "../artifacts/index.js";
import type { UpstreamCredential } from "../connections/credential.js";
import type { Upstream } from "../host/index.js";
import type { Log } from "../telemetry/index.js";
import type { Asker, Catalog, Execution, OperationResult } from "./plugin.js";

export interface DiscoveryRequest extends Asker {
  readonly credential: UpstreamCredential;
  readonly deadline: number;
}

/** Operations that are known only by asking. The plugin caches the answers. */
export interface Discovery {
  /** Whose credential it takes. Without this, the default connection's. */
  readonly connection: string | undefined;
  /** The answer may differ between callers who share a credential. */
  readonly perSubject?: boolean;
  discover(request: DiscoveryRequest): Promise<Catalog>;
}

/** One source of a plugin's operations: its program, or an API of some kind. */
export interface Surface {
  /** What it declares for every caller. Undefined until it has started once. */
  catalog(): Catalog | undefined;
  discovery?(): Discovery | undefined;
  /** `execution.operation` is the very object that its catalog or its discovery gave. */
  execute(execution: Execution): Promise<OperationResult>;
  close?(): Promise<void>;
}

/** What every surface but a program is made from, beside its own section of the spec. */
export interface SurfaceContext {
  /** The plugin's name. */
  readonly name: string;
  readonly spec: PluginSpec;
  readonly upstream: Upstream;
  readonly log: Log;
}
