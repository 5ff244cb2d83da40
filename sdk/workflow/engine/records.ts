import { createHash } from "node:crypto";
import { GestaltError } from "../../errors.js";

/** A target and an event of this size, and a result, fit one record. */
const MAX_PART_BYTES = 2 * 1024 * 1024;

/** Messages are stored in the protocol's encoding. The other fields are for indexes and conditions. */
export interface Stored {
  readonly id: string;
  readonly message: Uint8Array;
}

export interface DefinitionRecord extends Stored {
  readonly updatedAt: number;
}

export interface ScheduleRecord extends DefinitionRecord {
  /** Left out while it is paused. */
  readonly dueAt?: number | undefined;
}

export interface TriggerRecord extends DefinitionRecord {
  /** A digest of its type, source and subject. Left out while it is paused. */
  readonly match?: string | undefined;
}

export interface ReferenceRecord extends Stored {
  readonly revokedAt?: number | undefined;
}

export interface RunRecord extends Stored {
  readonly version: number;
  /** Sorts runs by age, and is the cursor of a list. */
  readonly order: string;
  /** A digest of the subject's id. */
  readonly owner: string;
  readonly status: number;
  readonly plugin?: string | undefined;
  readonly scheduleId?: string | undefined;
  readonly triggerId?: string | undefined;
  /** The mark that it holds until it finishes. */
  readonly lock?: string | undefined;

  // A run has exactly one of these three.
  readonly readyAt?: number | undefined;
  readonly worker?: string | undefined;
  readonly finishedAt?: number | undefined;

  /** The sequence of its last signal. */
  readonly signals: number;
  readonly signalBytes: number;
  /** The current step has the signals after the first sequence, up to the second. */
  readonly stepAfter: number;
  readonly stepThrough: number;
}

export interface SignalRecord extends Stored {
  readonly runId: string;
  readonly sequence: number;
}

/** Says that something has happened, or is held. It goes with its run, or else when it expires. */
export interface MarkRecord {
  readonly id: string;
  readonly runId?: string;
  readonly sequence?: number;
  readonly expiresAt?: number;
}

/** A short id that only these parts give, in the form of a UUID of version 8. */
export function digest(...parts: readonly (string | number)[]): string {
  const hex = createHash("sha256").update(JSON.stringify(parts)).digest("hex");
  return hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "$1-$2-8$3-8$4-$5");
}

export function checkSize(noun: string, message: Uint8Array): Uint8Array {
  if (message.length <= MAX_PART_BYTES) return message;
  throw new GestaltError(
    "too_large",
    `the ${noun} has ${message.length} bytes; the limit is 2 MiB`,
  );
}
