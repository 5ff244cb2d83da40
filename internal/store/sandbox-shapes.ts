import type { MeasurementKind, SandboxRouting } from "../../sdk/client/schemas/routing.js";
import type { SandboxTranscriptEntry } from "../../sdk/client/schemas/sandboxes.js";
import type { JsonObject } from "../../sdk/json.js";

/** Whose a sandbox or snapshot is. */
export interface Ownership {
  readonly owner: string;
  /** The narrowed token that made it. Such a token reaches no other. */
  readonly narrowedToken?: string | undefined;
}

/** The state folder of the daemon that made a sandbox or snapshot. Early records have none. */
export interface Home {
  readonly id: string;
  /** Only for messages: a folder may come back under another name. */
  readonly host: string;
}

/** A call to the runtime that has been decided on, and is not known to have happened. */
export type SandboxStep = "create" | "suspend" | "resume" | "snapshot" | "destroy";

/** Times are milliseconds since 1970. */
export interface SandboxRecord extends Ownership {
  /** It sorts by time of creation. */
  readonly id: string;
  /** New with every write. */
  readonly version: string;
  readonly provider: string;
  readonly home?: Home | undefined;
  readonly image?: string | undefined;
  readonly template?: string | undefined;
  readonly snapshot?: string | undefined;
  readonly workdir?: string | undefined;
  readonly metadata?: JsonObject | undefined;
  readonly hasEnv: boolean;
  /** Absent where the network is the runtime's affair. */
  readonly allowedHosts?: readonly string[] | undefined;
  /** An administrator asked for `allowedHosts`, so they may be internal. */
  readonly isEgressTrusted: boolean;
  readonly sessionId?: string | undefined;
  /** The one that its session's agent works in, for its owner. */
  readonly isWorkspace?: boolean | undefined;
  readonly cleanup?: "enabled" | "disabled" | undefined;
  /** A digest of the idempotency key with its scope, and one of the request that used it. */
  readonly key?: string | undefined;
  readonly request?: string | undefined;
  readonly routing?: SandboxRouting | undefined;
  /** A canary, or a failed start that another replaced. It is not listed, and takes no quota. */
  readonly isHidden?: boolean | undefined;

  readonly state: "provisioning" | "active" | "suspended" | "failed" | "terminated";
  readonly message?: string | undefined;
  readonly step?: SandboxStep | undefined;
  /** The daemon that is taking the step. Without one, it is taken again at `retryAt`. */
  readonly worker?: string | undefined;
  readonly retryAt?: number | undefined;
  readonly failures?: number | undefined;
  /** What the step `snapshot` makes. */
  readonly newSnapshot?: string | undefined;
  /** The daemons whose use of it must hold off the idle timer. */
  readonly users: readonly string[];

  /** Absent if its runtime cannot suspend. */
  readonly idleTimeoutMs?: number | undefined;
  readonly createdAt: number;
  readonly lastUsedAt: number;
  readonly expiresAt: number;
  readonly endedAt?: number | undefined;
  /** When the record of one that has ended is deleted, with its transcript. */
  readonly keepUntil?: number | undefined;

  /** The `seq` of its latest transcript entry. */
  readonly entries: number;
  readonly usage: SandboxUsage;
}

export interface SandboxUsage {
  readonly provisionMs?: number | undefined;
  readonly firstExecAt?: number | undefined;
  readonly lastExecMs?: number | undefined;
  readonly execs: number;
  /** The sum over `execs`. */
  readonly execMs: number;
  readonly streams: number;
  /** The sum over `streams`. */
  readonly streamOpenMs: number;
  readonly messages: number;
}

export interface SnapshotRecord extends Ownership {
  readonly id: string;
  readonly sandboxId: string;
  readonly provider: string;
  readonly home?: Home | undefined;
  readonly image?: string | undefined;
  readonly template?: string | undefined;
  readonly state: "making" | "ready" | "deleting";
  readonly originStatus: "ready" | "idle" | "suspended" | "terminated";
  readonly createdAt: number;
}

/** A ref, or the token of a port. Its id holds the digest of the secret. */
export interface SandboxGrantRecord {
  readonly id: string;
  readonly sandboxId: string;
  readonly kind: "ref" | "port";
  readonly createdAt: number;
  readonly port?: number | undefined;
  /** The ref through which the port was exposed. */
  readonly refId?: string | undefined;
  readonly expiresAt?: number | undefined;
}

export interface SandboxEntryRecord {
  /** The sandbox's id and the entry's `seq`, so that they sort in order. */
  readonly id: string;
  readonly entry: SandboxTranscriptEntry;
}

/** It has `error` if it failed, and otherwise `ms`. */
export interface Sample {
  readonly id: string;
  readonly kind: MeasurementKind;
  readonly at: number;
  readonly ms?: number | undefined;
  readonly error?: string | undefined;
}

/** A backend's latest samples, oldest first. */
export interface SamplesRecord {
  readonly id: string;
  readonly version: string;
  /** The only subject that they count for. Absent for those that count for all. */
  readonly owner?: string | undefined;
  readonly updatedAt: number;
  readonly samples: readonly Sample[];
}
