import { type GestaltError, hasCode } from "../../../sdk/errors.js";
import type { Caller } from "../../identity/caller.js";
import type { SandboxRecord } from "../../store/index.js";
import { ownershipOf } from "../admission.js";
import type { SandboxContext } from "../context.js";
import type { Lifecycle } from "../lifecycle.js";
import type { Runtime } from "../runtimes.js";

/** Time for the removal that follows a failure to begin, before the timers would begin it too. */
const HEAD_START_MS = 500;

/** What a caller chose that decides how long a start takes, and whether it can work. */
export type Origin = Pick<SandboxRecord, "image" | "template" | "snapshot">;

/** `request`: it is wrong. `caller`: they may not use this backend, though they may use another. */
export type Blame = "request" | "caller" | "backend";

export type Started =
  | { readonly record: SandboxRecord; readonly ms: number }
  | { readonly error: GestaltError; readonly blame: Blame };

export interface StartOptions {
  readonly timeoutMs?: number | undefined;
  /** Another backend is tried next, so a failure here leaves nothing for its owner to see. */
  readonly hasFallback?: boolean;
  /** A failure is answered without waiting for its removal, since the backend may be hung. */
  readonly isHurried?: boolean;
}

export const namesIn = ({ image, template, snapshot }: Origin) =>
  [image, template, snapshot].flatMap((name) => name ?? []);

export function blameFor(error: GestaltError, origin: Origin): Blame {
  if (hasCode(error, "invalid_argument", "out_of_range", "too_large")) return "request";
  if (hasCode(error, "not_connected", "reconnect_required")) return "caller";
  const names = namesIn(origin);
  if (names.length === 0 || hasCode(error, "deadline_exceeded")) return "backend";
  if (hasCode(error, "not_found", "permission_denied")) return "request";
  // An engine has one code for an image that it cannot pull and for a disk that is full.
  const { message } = error;
  const isNamed = /image|template/i.test(message) || names.some((name) => message.includes(name));
  return isNamed && !hasCode(error, "unavailable", "resource_exhausted") ? "request" : "backend";
}

/** The record of a sandbox that has yet to be added and started. */
export async function blankRecord(
  { newId, homes, ledger }: SandboxContext,
  caller: Caller,
  runtime: Runtime,
  ttlMs: number,
): Promise<SandboxRecord> {
  const createdAt = Date.now();
  return {
    ...{ id: await newId("sandbox"), version: "", ...ownershipOf(caller) },
    ...{ provider: runtime.name, home: homes.own, hasEnv: false, isEgressTrusted: false },
    ...{ state: "provisioning", step: "create", worker: ledger.me, users: [] },
    ...{ createdAt, lastUsedAt: createdAt, expiresAt: createdAt + ttlMs },
    entries: 0,
    usage: { execs: 0, execMs: 0, streams: 0, streamOpenMs: 0, messages: 0 },
  };
}

/** Starts sandboxes, and measures each start. */
export class Starts {
  readonly #context: SandboxContext;
  readonly #lifecycle: Lifecycle;

  constructor(context: SandboxContext, lifecycle: Lifecycle) {
    this.#context = context;
    this.#lifecycle = lifecycle;
  }

  /** For a record that was just added, inside a change of its gate. It throws only the daemon's faults. */
  async start(
    caller: Caller,
    runtime: Runtime,
    added: SandboxRecord,
    { timeoutMs, hasFallback, isHurried }: StartOptions,
  ): Promise<Started> {
    let failed: Extract<Started, { blame: Blame }> | undefined;
    const onFailure = (error: GestaltError) => {
      failed = { error, blame: blameFor(error, added) };
      if (failed.blame === "backend") this.note(runtime, added, { error: error.message });
      const isReplaced = added.isHidden || (hasFallback && failed.blame !== "request");
      return {
        ...(isReplaced && { isHidden: true, keepUntil: 1 }),
        ...(isHurried && { retryAt: Date.now() + HEAD_START_MS }),
      };
    };
    const began = performance.now();
    try {
      const options = { timeoutMs, onFailure, isHurried };
      const record = await this.#lifecycle.provision(added, caller, options);
      // The sandbox's own figure, so that its metrics, a stress test and routing all agree.
      const ms = record.usage.provisionMs ?? performance.now() - began;
      this.note(runtime, added, { ms });
      return { record, ms };
    } catch (error) {
      if (failed && failed.error === error) return failed;
      throw error;
    }
  }

  /** A start from the owner's own image says nothing of anyone else's, however it went. */
  note(runtime: Runtime, record: SandboxRecord, outcome: { ms: number } | { error: string }): void {
    if ("error" in outcome) runtime.doubt();
    const isPersonal = namesIn(record).length > 0;
    const sample = { kind: "cold_start", isPersonal, ...outcome } as const;
    this.#context.measurements.record(runtime, record.owner, sample);
  }
}
