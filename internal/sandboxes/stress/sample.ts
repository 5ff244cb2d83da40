import { within } from "../../../sdk/async/within.js";
import type { Sandbox } from "../../../sdk/client/schemas/sandboxes.js";
import { GestaltError, hasCode, messageOf } from "../../../sdk/errors.js";
import type { Caller } from "../../identity/caller.js";
import { KINDS, type Timing } from "./kinds.js";
import type { Plan } from "./plan.js";
import { type Service, Trial } from "./trial.js";

/** A removal that takes longer goes on by itself. */
const REMOVAL_PATIENCE_MS = 10_000;
const MAX_REASON_LENGTH = 400;

export type Outcome =
  | Timing
  | { readonly skipped: string }
  | { readonly failure: string; readonly wasMade: boolean; readonly isLate: boolean };

export interface SampleRequest {
  readonly caller: Caller;
  readonly testId: string;
  readonly provider: string;
  readonly plan: Plan;
  /** What removes the sandbox if the daemon is killed. */
  readonly ttlMs: number;
  readonly signal: AbortSignal;
}

/** Makes a sandbox, times the work in it, and deletes it. It rejects only if `signal` aborts. */
export async function takeSample(service: Service, request: SampleRequest): Promise<Outcome> {
  const { caller, testId, provider, plan, ttlMs } = request;
  const late = new AbortController();
  const overdue = `it took more than ${plan.sampleTimeoutMs / 1000} s`;
  const timer = setTimeout(
    () => late.abort(new GestaltError("deadline_exceeded", overdue)),
    plan.sampleTimeoutMs,
  );
  const signal = AbortSignal.any([request.signal, late.signal]);
  const metadata = { name: `Stress test: ${plan.kind}`, stressTest: testId };
  const making = service.create(caller, {
    provider,
    egress: plan.egress,
    ttl: `${ttlMs}ms`,
    metadata,
  });
  let made: Sandbox | undefined;
  try {
    made = await unlessAborted(making, signal);
    const trial = new Trial(service, caller, made.id, signal);
    return await unlessAborted(KINDS[plan.kind].measure(trial, plan, made), signal);
  } catch (error) {
    request.signal.throwIfAborted();
    // Without the id, the same fault in several sandboxes reads as one.
    const reason = messageOf(error)
      .replace(/\bsbx_\w+/g, "…")
      .slice(0, MAX_REASON_LENGTH);
    const isRefused =
      !made && hasCode(error, "invalid_argument", "not_connected", "reconnect_required");
    if (hasCode(error, "unimplemented") || isRefused) return { skipped: reason };
    return { failure: reason, wasMade: made !== undefined, isLate: late.signal.aborted };
  } finally {
    clearTimeout(timer);
    // A start cannot be called off, so one that is still going is deleted when it ends. The service
    // retries a removal that fails, and the ttl covers one that it refuses.
    const removed = making.then(({ id }) => service.delete(caller, id)).catch(() => {});
    if (made) await within(REMOVAL_PATIENCE_MS, removed);
  }
}

function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}
