import type {
  LanguageModelV3FilePart,
  LanguageModelV3Message,
  LanguageModelV3Prompt,
  LanguageModelV3TextPart,
  LanguageModelV3ToolResultPart,
} from "@ai-sdk/provider";
import type { Message, MessagePart, Tool, ToolResult } from "gestaltd/sdk";
import { parseArguments } from "./json-object.js";
import type { ReplyPart } from "./reply.js";
import { acceptableName, CallIds } from "./tool-names.js";

/** One reply of the model in this turn, and what it was told in return. */
export interface Exchange {
  readonly reply: readonly ReplyPart[];
  /** By call id. */
  readonly results?: ReadonlyMap<string, ToolResult>;
  readonly feedback?: string;
}

export interface PromptSource {
  readonly instructions: readonly string[];
  readonly history: readonly (readonly Message[])[];
  /** Whether the images of earlier turns are shown, or only mentioned. */
  readonly earlierImages: boolean;
  readonly messages: readonly Message[];
  readonly exchanges: readonly Exchange[];
  readonly tools: readonly Pick<Tool, "id" | "name">[];
}

const NO_RESULT: ToolResult = { status: 500, content: "No result was recorded for this call." };

/**
 * A prompt in the shape that the strictest vendors demand, whatever the messages look like: one
 * system message first, then the user and the assistant by turns, beginning and ending with the
 * user's side, no blank text, and each tool call followed at once by its one result.
 */
export function buildPrompt(source: PromptSource): LanguageModelV3Prompt {
  const prompt = new PromptWriter(source.instructions, source.tools);
  for (const turn of source.history) {
    prompt.addMessages(turn, source.earlierImages);
    prompt.endTurn();
  }
  prompt.addMessages(source.messages, true);
  prompt.endRequest();
  for (const exchange of source.exchanges) prompt.addExchange(exchange);
  return prompt.finish();
}

type AssistantPart = Extract<LanguageModelV3Message, { role: "assistant" }>["content"][number];
type UserPart = LanguageModelV3TextPart | LanguageModelV3FilePart;

class PromptWriter {
  readonly #system: Set<string>;
  readonly #names: ReadonlyMap<string, string>;
  readonly #ids = new CallIds();
  readonly #messages: LanguageModelV3Message[] = [];

  constructor(instructions: readonly string[], tools: PromptSource["tools"]) {
    this.#system = new Set(instructions);
    this.#names = new Map(tools.map(({ id, name }) => [id, name]));
  }

  addMessages(messages: readonly Message[], images: boolean): void {
    // A result is written into the place kept for it behind its call, wherever it comes.
    const unanswered = new Map<string, LanguageModelV3ToolResultPart[]>();
    for (const message of messages) {
      const calls: AssistantPart[] = [];
      const results: LanguageModelV3ToolResultPart[] = [];
      for (const part of partsOf(message)) {
        const { toolCall, toolResult } = part;
        const place = toolResult && unanswered.get(toolResult.toolCallId)?.shift();
        if (place) {
          place.output = outputOf(resultOf(toolResult));
        } else if (toolCall && message.role === "assistant") {
          const name = this.#names.get(toolCall.toolId) ?? acceptableName(toolCall.toolId);
          const { call, result } = this.#pair(toolCall.id, name, toolCall.arguments, NO_RESULT);
          calls.push(call);
          results.push(result);
          unanswered.set(toolCall.id, [...(unanswered.get(toolCall.id) ?? []), result]);
        } else {
          this.#addContent(message.role, part, images);
        }
      }
      this.#addAssistant(calls, results);
    }
  }

  /** Closes a failed or cancelled turn, whose request would otherwise read as still open. */
  endTurn(): void {
    const last = this.#messages.at(-1);
    if (last && last.role !== "assistant") {
      this.#addAssistant([{ type: "text", text: "[This turn ended without a reply.]" }]);
    }
  }

  endRequest(): void {
    const last = this.#messages.at(-1);
    if (!last || last.role === "assistant") this.#addUser({ type: "text", text: "Continue." });
  }

  addExchange({ reply, results, feedback }: Exchange): void {
    const content: AssistantPart[] = [];
    const answers: LanguageModelV3ToolResultPart[] = [];
    for (const part of reply) {
      const providerOptions = part.metadata;
      if (part.type === "call") {
        const input = parseArguments(part.input).value;
        const outcome = results?.get(part.id) ?? NO_RESULT;
        const { call, result } = this.#pair(part.id, part.name, input, outcome);
        content.push({ ...call, providerOptions });
        answers.push(result);
      } else if (part.type === "reasoning" || part.text.trim()) {
        content.push({ type: part.type, text: part.text, providerOptions });
      }
    }
    // Vendors refuse a message that is only reasoning.
    if (content.some(({ type }) => type !== "reasoning")) this.#addAssistant(content, answers);
    if (feedback) this.#addUser({ type: "text", text: feedback });
  }

  finish(): LanguageModelV3Prompt {
    const content = [...this.#system].filter((text) => text.trim()).join("\n\n");
    return content ? [{ role: "system", content }, ...this.#messages] : this.#messages;
  }

  #pair(id: string, toolName: string, input: object | undefined, outcome: ToolResult) {
    const names = { toolCallId: this.#ids.claim(id), toolName };
    return {
      call: { type: "tool-call" as const, ...names, input: input ?? {} },
      result: { type: "tool-result" as const, ...names, output: outputOf(outcome) },
    };
  }

  #addContent(role: Message["role"], part: MessagePart, images: boolean): void {
    const image = images && role === "user" && part.imageRef && imageOf(part.imageRef);
    if (image) {
      this.#addUser(image);
      return;
    }
    const text = textOf(part);
    if (!text.trim()) return;
    if (role === "system") this.#system.add(text);
    else if (role === "assistant") this.#addAssistant([{ type: "text", text }]);
    else this.#addUser({ type: "text", text });
  }

  #addUser(part: UserPart): void {
    const last = this.#messages.at(-1);
    if (last?.role === "user") last.content.push(part);
    else this.#messages.push({ role: "user", content: [part] });
  }

  #addAssistant(content: AssistantPart[], results: LanguageModelV3ToolResultPart[] = []): void {
    if (content.length === 0) return;
    const last = this.#messages.at(-1);
    if (!last) this.#addUser({ type: "text", text: "[The conversation begins.]" });
    if (last?.role === "assistant") last.content.push(...content);
    else this.#messages.push({ role: "assistant", content });
    if (results.length > 0) this.#messages.push({ role: "tool", content: results });
  }
}

/** A message's `text` counts once when its text parts say the same. */
function partsOf({ text, parts = [] }: Message): readonly MessagePart[] {
  const repeated = text === parts.map((part) => part.text ?? "").join("");
  return !text || repeated ? parts : [{ type: "text", text }, ...parts];
}

/** Any part in words, for the places where a vendor takes nothing else. */
function textOf({ text, json, toolCall, toolResult, imageRef }: MessagePart): string {
  if (json) return JSON.stringify(json);
  if (toolCall) return `[Call of ${toolCall.toolId}: ${JSON.stringify(toolCall.arguments ?? {})}]`;
  if (toolResult)
    return `[Result of call ${toolResult.toolCallId}: ${resultOf(toolResult).content}]`;
  if (imageRef) return `[An image that is not shown: ${imageRef.uri.slice(0, 200)}]`;
  return text ?? "";
}

/** A URL goes to the vendor as it is: fetching it here would let callers reach our network. */
function imageOf({ uri, mimeType }: NonNullable<MessagePart["imageRef"]>): UserPart | undefined {
  const [header, mediaType] = /^data:(image\/[\w.+-]+);base64,/.exec(uri) ?? [];
  if (header && mediaType) {
    const data = uri.slice(header.length);
    // The packages would take a URL or a file id in place of the bytes.
    return /[^A-Za-z0-9+/=]/.test(data) ? undefined : { type: "file", mediaType, data };
  }
  if (!/^https?:\/\//i.test(uri) || !URL.canParse(uri)) return undefined;
  const known = mimeType?.startsWith("image/") ? mimeType : "image/*";
  return { type: "file", mediaType: known, data: new URL(uri) };
}

function resultOf({ status, content, output }: NonNullable<MessagePart["toolResult"]>): ToolResult {
  return { status: status ?? 200, content: content || (output ? JSON.stringify(output) : "") };
}

/** A failure says so in words, since only Anthropic's format has a flag for it. */
function outputOf({ status, content }: ToolResult): LanguageModelV3ToolResultPart["output"] {
  if (status >= 400) return { type: "error-text", value: `Error ${status}: ${content}` };
  return { type: "text", value: content.trim() ? content : "(no output)" };
}
