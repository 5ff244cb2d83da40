import { AgentUsage } from "../../sdk/gen/gestalt/ext/v1/agent_pb.js";
import { type Implementation, implement } from "../../sdk/rpc/index.js";
import type { Metrics } from "./metrics.js";
import type { Tracer } from "./tracer.js";

/** 1, 4, 16 and so on to 64 Mi, as the GenAI conventions advise. */
const TOKEN_BOUNDARIES = Array.from({ length: 14 }, (_, power) => 4 ** power);
const MAX_NAME = 128;
const OPERATION = "chat";

/** The AgentUsage service of one agent provider, which turns its reports into metrics and spans. */
export function agentUsageService(
  provider: string,
  { metrics, tracer }: { readonly metrics: Metrics; readonly tracer: Tracer | undefined },
): Implementation {
  const tokens = metrics.family({
    name: "gen_ai.client.token.usage",
    description: "Tokens of each model call",
    attributes: [
      "gen_ai.operation.name",
      "gen_ai.provider.name",
      "gen_ai.request.model",
      "gen_ai.token.type",
      "gestalt.agent.provider",
    ],
    histogram: { unit: "{token}", boundaries: TOKEN_BOUNDARIES },
  });
  return implement(AgentUsage, {
    reportModelCall(call, { traceparent }) {
      const vendor = call.vendor.slice(0, MAX_NAME) || provider;
      const model = call.model.slice(0, MAX_NAME);
      const { inputTokens, outputTokens } = call;
      // A model that does not count reports none at all, and zeros would skew the histogram.
      const counted = inputTokens > 0 || outputTokens > 0;
      if (counted) {
        tokens.series(OPERATION, vendor, model, "input", provider).add(inputTokens);
        tokens.series(OPERATION, vendor, model, "output", provider).add(outputTokens);
      }
      const startedAt = Number(call.startedAtMs);
      if (startedAt === 0) return {};
      const attributes = {
        "gen_ai.operation.name": OPERATION,
        "gen_ai.provider.name": vendor,
        "gen_ai.request.model": model || undefined,
        "gen_ai.usage.input_tokens": counted ? inputTokens : undefined,
        "gen_ai.usage.output_tokens": counted ? outputTokens : undefined,
        "gestalt.agent.provider": provider,
      };
      const spec = { name: `${OPERATION} ${model}`.trim(), kind: "client", attributes } as const;
      tracer?.record(spec, traceparent, startedAt, startedAt + call.durationMs);
      return {};
    },
  });
}
