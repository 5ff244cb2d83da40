import { setTimeout as delay } from "node:timers/promises";
import { GestaltError } from "gestaltd/client";

const OUTAGE_ATTEMPTS = 300;
const OUTAGE_DELAY_MS = 1000;

export const RECONNECTING = "The event stream was interrupted; reconnecting…";

export interface Patience {
  /** Aborting it ends the waiting. */
  readonly signal?: AbortSignal;
  onRetry?(): void;
}

/** Repeats a call that is safe to repeat while the daemon restarts, as the event stream does. */
export async function despiteOutage<T>(
  call: () => Promise<T>,
  { signal, onRetry }: Patience = {},
): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await call();
    } catch (error) {
      const down = error instanceof GestaltError && error.code === "unavailable";
      if (!down || attempt === OUTAGE_ATTEMPTS) throw error;
      onRetry?.();
      await delay(OUTAGE_DELAY_MS, undefined, { signal });
    }
  }
}
