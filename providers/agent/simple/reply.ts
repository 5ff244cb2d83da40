import type {
  LanguageModelV3,
  LanguageModelV3CallOptions,
  LanguageModelV3FinishReason,
  LanguageModelV3StreamPart,
  SharedV3ProviderMetadata,
} from "@ai-sdk/provider";
import { type AgentTurn, GestaltError, type JsonObject } from "gestaltd/sdk";

/** What the vendor wants back with a part, such as the signature of its reasoning. */
type Metadata = { metadata?: Record<string, JsonObject> };
type Block = Metadata & { type: "text" | "reasoning"; text: string };
/** `input` is what the model wrote, which need not be JSON. */
export type Call = Metadata & { type: "call"; id: string; name: string; input: string };
export type ReplyPart = Block | Call;

export type Reply = { parts: ReplyPart[]; finish: LanguageModelV3FinishReason["unified"] };

export type Listener = Pick<AgentTurn, "say" | "think" | "addUsage" | "signal">;

const MAX_REPLY_CHARACTERS = 2_000_000;
const MAX_REPLY_PARTS = 256;

export function textOfReply(parts: readonly ReplyPart[]): string {
  return parts.map((part) => (part.type === "text" ? part.text : "")).join("");
}

/** Makes one request, and passes its text and reasoning on as they arrive. */
export async function streamReply(
  model: LanguageModelV3,
  request: LanguageModelV3CallOptions,
  listener: Listener,
  stallSeconds: number,
): Promise<Reply> {
  listener.signal.throwIfAborted();
  const attempt = new AbortController();
  const abort = () => attempt.abort(listener.signal.reason);
  listener.signal.addEventListener("abort", abort);
  const stall = setTimeout(
    () => attempt.abort(new Error(`it sent nothing for ${stallSeconds} s (stallSeconds)`)),
    stallSeconds * 1000,
  );
  try {
    const { stream } = await model.doStream({ ...request, abortSignal: attempt.signal });
    const reader = stream.getReader();
    const reply = new ReplyWriter(listener);
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      stall.refresh();
      await reply.add(next.value);
    }
    return reply.finish();
  } catch (error) {
    const cause = attempt.signal.aborted ? attempt.signal.reason : error;
    // Closes the connection, so that the vendor stops generating.
    attempt.abort();
    throw cause;
  } finally {
    clearTimeout(stall);
    listener.signal.removeEventListener("abort", abort);
  }
}

class ReplyWriter {
  readonly #listener: Listener;
  readonly #parts: ReplyPart[] = [];
  readonly #blocks = { text: new Map<string, Block>(), reasoning: new Map<string, Block>() };
  #characters = 0;
  #reason: LanguageModelV3FinishReason | undefined;

  constructor(listener: Listener) {
    this.#listener = listener;
  }

  add(event: LanguageModelV3StreamPart): Promise<void> | undefined {
    switch (event.type) {
      case "text-start":
      case "text-end":
        this.#block("text", event);
        return;
      case "reasoning-start":
      case "reasoning-end":
        this.#block("reasoning", event);
        return;
      case "text-delta":
        this.#block("text", event).text += this.#counted(event.delta);
        return event.delta ? this.#listener.say(event.delta) : undefined;
      case "reasoning-delta":
        this.#block("reasoning", event).text += this.#counted(event.delta);
        return event.delta ? this.#listener.think(event.delta) : undefined;
      case "tool-input-delta":
        this.#counted(event.delta);
        return;
      case "tool-call": {
        if (event.providerExecuted) return;
        const { toolCallId: id, toolName: name, input } = event;
        keepMetadata(this.#push({ type: "call", id, name, input }), event.providerMetadata);
        return;
      }
      case "finish":
        this.#reason = event.finishReason;
        this.#listener.addUsage({
          inputTokens: event.usage.inputTokens.total ?? 0,
          outputTokens: event.usage.outputTokens.total ?? 0,
        });
        return;
      case "error":
        throw event.error;
      default:
        return;
    }
  }

  finish(): Reply {
    const reason = this.#reason;
    // The packages report "other", with no word from the vendor, for a stream that just stopped.
    if (!reason || reason.unified === "error" || (reason.unified === "other" && !reason.raw)) {
      throw new Error("the reply broke off before its end");
    }
    return { parts: this.#parts, finish: reason.unified };
  }

  #block(
    type: Block["type"],
    event: { id: string; providerMetadata?: SharedV3ProviderMetadata },
  ): Block {
    let block = this.#blocks[type].get(event.id);
    if (!block) {
      block = this.#push({ type, text: "" });
      this.#blocks[type].set(event.id, block);
    }
    keepMetadata(block, event.providerMetadata);
    return block;
  }

  #push<Part extends ReplyPart>(part: Part): Part {
    if (this.#parts.push(part) > MAX_REPLY_PARTS) throw tooLarge(`${MAX_REPLY_PARTS} parts`);
    return part;
  }

  #counted(delta: string): string {
    this.#characters += delta.length;
    if (this.#characters > MAX_REPLY_CHARACTERS)
      throw tooLarge(`${MAX_REPLY_CHARACTERS} characters`);
    return delta;
  }
}

function keepMetadata(part: ReplyPart, metadata: SharedV3ProviderMetadata | undefined): void {
  if (!metadata) return;
  for (const [vendor, fields] of Object.entries(metadata)) {
    // The round trip drops undefined fields, as storing the step will.
    const stored: JsonObject = JSON.parse(JSON.stringify(fields));
    part.metadata = { ...part.metadata, [vendor]: { ...part.metadata?.[vendor], ...stored } };
  }
}

function tooLarge(limit: string): GestaltError {
  return new GestaltError("too_large", `the model's reply ran past the limit of ${limit}`);
}
