import type { RuntimeStatus } from "../../../sdk/client/schemas/admin.js";
import type { ProviderEntry } from "../../config/types.js";
import type { Binding } from "../bindings.js";
import type { LaunchRequest, Process } from "../launcher.js";
import type { ProviderOutput } from "../provider-output.js";
import type { SupervisorOptions } from "../supervisor.js";
import type { Support } from "./profile.js";
import type { SessionRecords } from "./sessions.js";

export interface HostedRequest extends LaunchRequest {
  readonly bindings: readonly Binding[];
  readonly output: ProviderOutput;
  readonly limits: SupervisorOptions["limits"];
}

/** An entry of `runtime.providers`, as a place to launch providers. */
export interface Runtime {
  readonly driver: RuntimeStatus["driver"];
  readonly sessions: SessionRecords;
  /** Rejects while the runtime is down. */
  support(): Promise<Support>;
  /** Waits until the runtime is up, and rejects if it cannot host the entry. */
  admit(entry: ProviderEntry, signal: AbortSignal): Promise<void>;
  /** Only after `admit`. */
  launch(request: HostedRequest): Process;
}
