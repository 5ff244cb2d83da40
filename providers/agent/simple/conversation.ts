import type { LanguageModelV3CallOptions, LanguageModelV3FunctionTool } from "@ai-sdk/provider";
import type { AgentTurn, History } from "gestaltd/sdk";
import type { Settings } from "./config.js";
import type { Model } from "./models.js";
import { type ModelOptions, modelOptions } from "./options.js";
import { buildPrompt, type Exchange } from "./prompt.js";
import { formatInstruction } from "./structured-output.js";
import { estimateTokens, trimHistory } from "./trim.js";
import { VENDORS } from "./vendors.js";

/** How much of the conversation a request shows. It only narrows in the course of a turn. */
export type View = {
  readonly historyTokens: number;
  /** Without what a vendor may refuse and the turn can do without: see `Request.hasExtras`. */
  readonly plain: boolean;
};

export interface Request {
  readonly options: LanguageModelV3CallOptions;
  /** The estimated size of the history in it. */
  readonly historyTokens: number;
  /** It has a response format, or images of earlier turns, whose URLs may have died since. */
  readonly hasExtras: boolean;
}

/** All that has been said in a session and its running turn, as requests to one model. */
export class Conversation {
  readonly #turn: AgentTurn;
  readonly #history: History;
  readonly #settings: Settings;
  readonly #options: ModelOptions;
  readonly #vendor: { readonly formatsWithTools: boolean; readonly strictTools?: boolean };
  readonly #instructions: readonly string[];
  readonly #exchanges: Exchange[] = [];

  constructor(turn: AgentTurn, history: History, { endpoint }: Model, settings: Settings) {
    this.#turn = turn;
    this.#history = history;
    this.#settings = settings;
    this.#options = modelOptions(settings.providerOptions ?? {}, turn.providerOptions, endpoint);
    this.#vendor = endpoint ? VENDORS[endpoint.api] : { formatsWithTools: true };
    this.#instructions = [
      settings.systemPrompt ?? "",
      turn.responseSchema ? formatInstruction(turn.responseSchema) : "",
    ];
  }

  add(exchange: Exchange): void {
    this.#exchanges.push(exchange);
  }

  request(view: View, tools: readonly LanguageModelV3FunctionTool[]): Request {
    const { messages, responseSchema } = this.#turn;
    const history = this.#fitHistory(view, tools);
    const repairing = this.#exchanges.at(-1)?.feedback !== undefined;
    const schema = !view.plain && (repairing || this.#vendor.formatsWithTools) && responseSchema;
    const hasImages = history.turns
      .flat()
      .some(({ parts }) => parts?.some((part) => part.imageRef));
    return {
      options: {
        ...this.#options,
        prompt: buildPrompt({
          instructions: [...this.#instructions, omissionNotice(history.omitted)],
          history: history.turns,
          earlierImages: !view.plain,
          messages,
          exchanges: this.#exchanges,
          tools: this.#turn.tools,
        }),
        tools: tools.map((tool) => ({ ...tool, strict: this.#vendor.strictTools })),
        toolChoice: repairing ? { type: "none" } : undefined,
        responseFormat: schema ? { type: "json", schema } : undefined,
      },
      historyTokens: history.tokens,
      hasExtras: Boolean(schema) || (hasImages && !view.plain),
    };
  }

  #fitHistory(view: View, tools: readonly LanguageModelV3FunctionTool[]) {
    if (this.#history.turns.length === 0) return { ...this.#history, tokens: 0 };
    const own = estimateTokens([
      this.#instructions,
      tools,
      this.#turn.messages,
      this.#exchanges.map(({ reply, results }) => [reply, [...(results?.values() ?? [])]]),
    ]);
    const room = this.#settings.contextTokens - own;
    return trimHistory(this.#history, Math.min(view.historyTokens, room));
  }
}

function omissionNotice(omitted: number): string {
  if (omitted === 0) return "";
  const turns =
    omitted === 1 ? "turn of this conversation was" : `${omitted} turns of this conversation were`;
  return `The first ${turns} left out for lack of room. Say so if you are asked about that part.`;
}
