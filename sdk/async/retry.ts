import { setTimeout as sleep } from "node:timers/promises";
import { hasCode } from "../errors.js";

/** The peer was away or busy. A write that fails so may still have been applied. */
export const isTransient = (error: unknown): boolean =>
  hasCode(error, "unavailable", "deadline_exceeded", "aborted", "canceled");

/** Repeats `work`, with back-off, for as long as it fails in a way that `retryable` accepts. */
export async function retry<T>(
  signal: AbortSignal,
  work: () => Promise<T>,
  retryable: (error: unknown) => boolean = isTransient,
): Promise<T> {
  for (let delayMs = 20; ; delayMs = Math.min(2 * delayMs, 1000)) {
    signal.throwIfAborted();
    try {
      return await work();
    } catch (error) {
      signal.throwIfAborted();
      if (!retryable(error)) throw error;
    }
    await sleep(delayMs * (0.5 + Math.random() / 2));
  }
}
