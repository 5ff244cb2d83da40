import { randomUUID } from "node:crypto";
import type { RoutingSettings, SandboxConfig } from "../config/runtime.js";
import type { SealedJson } from "../connections/sealed-json.js";
import type { SandboxRecords } from "../store/index.js";
import type { Log, Provenance } from "../telemetry/index.js";
import type { Gates } from "./gates.js";
import type { Homes } from "./homes.js";
import type { IdKind } from "./ids.js";
import type { Ledger } from "./ledger.js";
import type { Measurements } from "./routing/measurements.js";
import type { Runtime, Runtimes } from "./runtimes.js";

export type Variables = Readonly<Record<string, string>>;

/** What every part of the sandbox service works with. */
export interface SandboxContext {
  readonly config: SandboxConfig;
  readonly runtimes: Runtimes;
  readonly measurements: Measurements;
  readonly homes: Homes;
  readonly records: SandboxRecords;
  readonly ledger: Ledger;
  readonly gates: Gates;
  readonly env: SealedJson<Variables>;
  readonly log: Log;
  /** Aborts when the daemon stops. */
  readonly stopping: AbortSignal;
  settingsOf(runtime: Runtime): RoutingSettings;
  newId(kind: IdKind): Promise<string>;
  /** Audits `sandbox.<action>`. `name` is the snapshot, ref or port that it concerns. */
  audit(from: Provenance, action: string, id: string, more?: Audited): void;
}

export interface Audited {
  readonly name?: string | undefined;
  /** A code. `permission_denied` makes the record a denial. */
  readonly error?: string | undefined;
}

/** For what timers and recovery do. */
export const bySystem = (): Provenance => ({ requestId: randomUUID(), source: "system", depth: 0 });
