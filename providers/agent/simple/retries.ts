import { setTimeout as sleep } from "node:timers/promises";
import { type AgentTurn, GestaltError } from "gestaltd/sdk";
import type { Settings } from "./config.js";
import type { Request, View } from "./conversation.js";
import { type Failure, failureOf } from "./failure.js";
import type { Model } from "./models.js";
import { type Listener, type Reply, streamReply } from "./reply.js";

const FIRST_DELAY_MS = 500;
const MAX_DELAY_MS = 30_000;
const MAX_RETRY_AFTER_MS = 120_000;
/** After so many halvings of the history, the next request has none. */
const MAX_HALVINGS = 5;

export interface ModelCall {
  readonly turn: AgentTurn;
  readonly model: Model;
  readonly settings: Settings;
  readonly view: View;
  request(view: View): Request;
}

/** Asks until the model replies or nothing more can help, and gives the view that it accepted. */
export async function askModel(call: ModelCall): Promise<Reply & { view: View }> {
  const { turn, model, settings } = call;
  let { view } = call;
  let retries = 0;
  let halvings = 0;
  let streamed = false;
  let startedAt: Date;
  const listener: Listener = {
    signal: turn.signal,
    addUsage: (usage) =>
      turn.addUsage({
        ...usage,
        vendor: model.endpoint?.prefix,
        model: model.language.modelId,
        startedAt,
      }),
    say(text) {
      streamed = true;
      return turn.say(text);
    },
    think(text) {
      streamed = true;
      return turn.think(text);
    },
  };

  for (;;) {
    const request = call.request(view);
    let failure: Failure;
    startedAt = new Date();
    try {
      const reply = await streamReply(
        model.language,
        request.options,
        listener,
        settings.stallSeconds,
      );
      return { ...reply, view };
    } catch (error) {
      turn.signal.throwIfAborted();
      if (error instanceof GestaltError) throw error;
      failure = failureOf(error, model);
    }

    let delay = 0;
    if (failure.kind === "transient") {
      delay = delayBefore(++retries, failure, settings);
    } else if (failure.kind === "too-long" && request.historyTokens > 0) {
      const half = Math.floor(request.historyTokens / 2);
      view = { ...view, historyTokens: ++halvings > MAX_HALVINGS ? 0 : half };
    } else if (failure.kind === "too-long") {
      throw failed(`this turn is too long for the model even with no history. ${failure.message}`);
    } else if (failure.kind === "refused" && request.hasExtras) {
      view = { ...view, plain: true };
    } else {
      throw failed(failure.message);
    }
    if (streamed) await turn.retract();
    streamed = false;
    await sleep(delay, undefined, { signal: turn.signal });
  }
}

/** Throws when there is to be no such retry. */
export function delayBefore(
  retry: number,
  { message, retryAfterMs = 0 }: Failure,
  settings: Settings,
): number {
  if (retry > settings.maxRetries) {
    throw failed(retry > 1 ? `${message} (tried ${retry} times)` : message);
  }
  if (retryAfterMs > MAX_RETRY_AFTER_MS) {
    throw failed(`${message}; it asks to try again in ${Math.ceil(retryAfterMs / 1000)} s`);
  }
  // The jitter keeps turns that failed together from coming back together.
  const backOff = Math.min(FIRST_DELAY_MS * 2 ** (retry - 1), MAX_DELAY_MS);
  return Math.max(retryAfterMs, backOff / 2) + (Math.random() * backOff) / 2;
}

function failed(message: string): GestaltError {
  return new GestaltError("provider_failed", message);
}
