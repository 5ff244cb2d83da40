import { GestaltError, messageOf } from "../errors.js";

/** A longer delay makes setTimeout fire at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export function canceled(signal: AbortSignal): GestaltError {
  return new GestaltError("canceled", "the call was canceled", { cause: signal.reason });
}

/** Bounds the waits of one HTTP exchange, and names the reason when one of them fails. */
export interface Deadline {
  readonly signal: AbortSignal;
  /** Time runs only inside this, so a slow consumer is not taken for a silent server. */
  within<T>(ms: number, wait: () => Promise<T>): Promise<T>;
  /** Starts the time of the current wait again, for one that is making progress. */
  renew(): void;
  /** Ends the exchange, and frees its connection if the reply was not read to its end. */
  close(): void;
}

export function createDeadline(server: string, caller: AbortSignal | undefined): Deadline {
  const controller = new AbortController();
  const abort = () => controller.abort();
  caller?.addEventListener("abort", abort);
  let renew: (() => void) | undefined;
  return {
    signal: controller.signal,
    renew: () => renew?.(),
    async within(ms, wait) {
      if (caller?.aborted) throw canceled(caller);
      const start = () => setTimeout(abort, Math.min(ms, MAX_TIMER_MS));
      let timer = start();
      renew = () => {
        clearTimeout(timer);
        timer = start();
      };
      try {
        return await wait();
      } catch (error) {
        if (error instanceof GestaltError) throw error;
        if (caller?.aborted) throw canceled(caller);
        if (controller.signal.aborted) {
          throw new GestaltError("deadline_exceeded", `${server} did not answer in ${ms / 1000} s`);
        }
        // Node's fetch says only "fetch failed", and keeps the reason in `cause`.
        const cause = error instanceof Error && error.cause ? error.cause : error;
        const reason = messageOf(cause) || messageOf(error);
        throw new GestaltError("unavailable", `cannot reach ${server}: ${reason}`, { cause });
      } finally {
        renew = undefined;
        clearTimeout(timer);
      }
    },
    close() {
      caller?.removeEventListener("abort", abort);
      abort();
    },
  };
}
