import type { Outcome } from "../broker/index.js";
import type { DeliveryRecord } from "../store/index.js";

export const MAX_WAIT_MS = 24 * 60 * 60_000;
const MAX_RUNS = 10;
const MIN_DELAY_MS = 1000;
const MAX_DELAY_MS = 5 * 60_000;

export type Fate =
  | { readonly state: "done" | "failed" | "unknown" }
  | { readonly state: "waiting"; readonly runs: number; readonly dueAt: number };

/** What becomes of a delivery after a try. Only a sender repeats one that was not acknowledged. */
export function fateOf(delivery: DeliveryRecord, outcome: Outcome, now: number): Fate {
  const { kind } = outcome;
  const status = kind === "answered" ? outcome.result.status : undefined;
  if (status !== undefined && status < 400) return { state: "done" };
  if (kind === "cut_off" && !delivery.isRepeatable) return { state: "unknown" };

  const ageMs = now - delivery.receivedAt;
  const runs = delivery.runs + (kind === "unreached" ? 0 : 1);
  const mayPass = status === undefined ? kind === "cut_off" : status === 429 || status >= 500;
  const isWorthMore =
    kind === "unreached"
      ? ageMs < MAX_WAIT_MS
      : mayPass && delivery.isRepeatable && runs < MAX_RUNS;
  if (!delivery.isAcknowledged || !isWorthMore) return { state: "failed" };
  // To wait as long as it has waited doubles the delay each time.
  const delayMs = Math.min(Math.max(ageMs, MIN_DELAY_MS), MAX_DELAY_MS);
  return { state: "waiting", runs, dueAt: now + delayMs };
}
