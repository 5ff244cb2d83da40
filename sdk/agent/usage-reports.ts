import { AgentUsage } from "../gen/gestalt/ext/v1/agent_pb.js";
import { hostChannel } from "../provider/host-channel.js";
import { createClient } from "../rpc/index.js";
import type { TokenUsage } from "./types.js";

/** Any number, as a count that the wire and a turn's record can hold. */
export const wholeCount = (count: number): number =>
  Math.min(Math.max(0, Math.round(count)) || 0, 2 ** 32 - 1);

/** Tells the daemon of model calls, for its metrics and traces. No turn waits for a report. */
export class UsageReports {
  readonly #client = createClient(
    AgentUsage,
    hostChannel("AGENT_HOST", "only an agent provider reports model calls"),
  );

  /** Takes the time now, and gives the function that sends the report. */
  prepare(usage: TokenUsage, traceparent: string | undefined): () => void {
    const startedAt = usage.startedAt?.getTime() || 0;
    const request = {
      vendor: usage.vendor,
      model: usage.model,
      inputTokens: wholeCount(usage.inputTokens),
      outputTokens: wholeCount(usage.outputTokens),
      startedAtMs: BigInt(startedAt),
      durationMs: startedAt && wholeCount(Date.now() - startedAt),
    };
    // A second try might count twice, and a host need not have the service.
    return () => void this.#client.reportModelCall(request, { traceparent }).catch(() => {});
  }
}
