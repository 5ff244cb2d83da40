import { GestaltError, isErrorCode } from "../errors.js";
import { readFrames } from "./event-source.js";
import type {
  NewStressTest,
  StressEvent,
  StressProgress,
  StressReport,
} from "./schemas/stress-tests.js";
import { type CallOptions, notGestalt, patient, type Transport } from "./transport.js";

/** Three missed keep-alives. */
const IDLE_TIMEOUT_MS = 45_000;

export interface StressTestsApi {
  /**
   * Compares backends on real sandboxes. Giving up on the call ends the test. `timeoutMs` is how long
   * it may take to start.
   *
   * @example
   * const { winner } = await client.sandboxes.stressTest({ kind: "cold_start", sampleSize: 10 });
   */
  stressTest(
    test?: NewStressTest,
    options?: CallOptions & { onProgress?(progress: StressProgress): void },
  ): Promise<StressReport>;
}

export function stressTestsApi(transport: Transport): StressTestsApi {
  const { server } = transport;
  return {
    async stressTest(body = {}, { onProgress, ...options } = {}) {
      const request = { method: "POST", path: "/sandboxes/stress-tests", body } as const;
      const { signal, timeoutMs: openMs } = patient(options);
      const waits = { signal, openMs, idleMs: IDLE_TIMEOUT_MS };
      for await (const frame of readFrames(transport, request, waits)) {
        if (!("data" in frame)) continue;
        const event = eventOf(server, frame.data);
        if (event.type === "report") return event.report;
        if (event.type === "error")
          throw new GestaltError(isErrorCode(event.code) ? event.code : "unknown", event.detail);
        onProgress?.(event);
      }
      throw new GestaltError("unavailable", `${server} cut the stream before the test ended`);
    },
  };
}

function eventOf(server: string, text: string): StressEvent {
  let event: StressEvent | null;
  try {
    event = JSON.parse(text);
  } catch {
    event = null;
  }
  if (event?.type) return event;
  throw notGestalt(server, "a test's progress");
}
