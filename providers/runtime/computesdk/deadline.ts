import { GestaltError } from "gestaltd/sdk";

export const CALL_TIMEOUT_MS = 60_000;
/** For what boots a machine or copies its disk. */
export const SLOW_CALL_TIMEOUT_MS = 240_000;

/** Few of the vendors' calls take a signal, so one that is late is abandoned rather than cancelled. */
export function inTime<T>(work: Promise<T>, timeoutMs = CALL_TIMEOUT_MS): Promise<T> {
  return new Promise((resolve, reject) => {
    const message = `the vendor did not answer within ${timeoutMs / 1000} seconds`;
    const timer = setTimeout(() => reject(new GestaltError("unavailable", message)), timeoutMs);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
