import { setImmediate as nextTurnOfLoop, setTimeout as sleep } from "node:timers/promises";
import type { LanguageModelV3, LanguageModelV3StreamPart } from "@ai-sdk/provider";
import { GestaltError } from "gestaltd/sdk";
import { type Action, nextAction } from "./script.js";

/** A long tool result is reported in so many deltas, and not in one for each word. */
const MAX_WORD_DELTAS = 32;
/** A stream that is behind its schedule lets other work run after so many deltas. */
const BURST = 64;

/** A model that follows a fixed script, so that everything around a model runs without a key. */
export function scriptedModel(): LanguageModelV3 {
  return {
    specificationVersion: "v3",
    provider: "gestalt",
    modelId: "scripted",
    supportedUrls: {},
    doGenerate: () =>
      Promise.reject(new GestaltError("unimplemented", "the scripted model only streams")),
    async doStream(options) {
      const events = perform(nextAction(options), options.abortSignal);
      const stream = new ReadableStream<LanguageModelV3StreamPart>({
        async pull(controller) {
          const next = await events.next();
          if (next.done) controller.close();
          else controller.enqueue(next.value);
        },
      });
      return { stream };
    },
  };
}

async function* perform(
  action: Action,
  signal: AbortSignal | undefined,
): AsyncGenerator<LanguageModelV3StreamPart> {
  switch (action.type) {
    case "fail":
      throw new GestaltError(
        "provider_failed",
        "the scripted model failed, as scenario:error asks",
      );
    case "call":
      for (const { name, input } of action.calls) {
        // The loop gives an id to a call that has none.
        yield { type: "tool-call", toolCallId: "", toolName: name, input: JSON.stringify(input) };
      }
      break;
    case "say":
      if (action.reasoning) yield* words("reasoning", action.reasoning);
      yield* words("text", action.text);
      break;
    case "count": {
      const start = performance.now();
      yield { type: "text-start", id: "text" };
      for (let index = 1; index <= action.count; index++) {
        // Measured from the start, so that one late delta does not delay the rest.
        const wait = Math.ceil(start + index * action.intervalMs - performance.now());
        if (wait > 0) await sleep(wait, undefined, { signal });
        else if (index % BURST === 0) await nextTurnOfLoop();
        signal?.throwIfAborted();
        yield { type: "text-delta", id: "text", delta: `${index} ` };
      }
      yield { type: "text-end", id: "text" };
    }
  }
  yield {
    type: "finish",
    finishReason: { unified: action.type === "call" ? "tool-calls" : "stop", raw: undefined },
    usage: {
      inputTokens: { total: 0, noCache: 0, cacheRead: 0, cacheWrite: 0 },
      outputTokens: { total: 0, text: 0, reasoning: 0 },
    },
  };
}

function* words(id: "text" | "reasoning", text: string): Generator<LanguageModelV3StreamPart> {
  const all = text.split(/(?<= )/);
  const size = Math.ceil(all.length / MAX_WORD_DELTAS);
  yield { type: `${id}-start`, id };
  for (let start = 0; start < all.length; start += size) {
    yield { type: `${id}-delta`, id, delta: all.slice(start, start + size).join("") };
  }
  yield { type: `${id}-end`, id };
}
