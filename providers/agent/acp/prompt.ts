import type { ContentBlock } from "@agentclientprotocol/sdk";
import type { Message, MessagePart } from "gestaltd/sdk";
import { cut } from "./values.js";

const MAX_CONTEXT_CHARACTERS = 100_000;
const MAX_TOOL_CHARACTERS = 500;

export interface PromptParts {
  /** Earlier turns of the session that this agent's own session lacks. */
  readonly unseen: readonly Message[];
  /** What interrupted attempts at this turn recorded, if there were any. */
  readonly interrupted: readonly Message[] | undefined;
  readonly messages: readonly Message[];
  readonly takesImages: boolean;
}

export function promptOf({
  unseen,
  interrupted,
  messages,
  takesImages,
}: PromptParts): ContentBlock[] {
  const context = [
    unseen.length > 0 &&
      `This conversation has earlier turns that you have not seen. They are context, and need no action.\n\n${recordOf(unseen)}`,
    interrupted &&
      `You were interrupted while you worked on the request below. Some of the work may be done, so check before you repeat anything that has side effects. What was recorded of it:\n\n${recordOf(interrupted) || "Nothing."}`,
  ];
  return [
    ...context.flatMap((text) => (text ? [textBlock(`${text}\n\n`)] : [])),
    ...messages.flatMap((message) => blocksOf(message, takesImages)),
  ];
}

const textBlock = (text: string): ContentBlock => ({ type: "text", text });

function blocksOf(message: Message, takesImages: boolean): ContentBlock[] {
  if (message.role !== "user") return [textBlock(`${entryOf(message)}\n\n`)];
  return partsOf(message).map((part) => {
    const uri = part.imageRef?.uri;
    if (!uri) return textBlock(textOf(part));
    const [prefix, mimeType] = /^data:([^;,]+);base64,/.exec(uri) ?? [];
    if (!prefix || !mimeType) return { type: "resource_link", name: "image", uri };
    if (!takesImages) return textBlock("[an image, which you cannot be shown]");
    return { type: "image", mimeType, data: uri.slice(prefix.length) };
  });
}

function recordOf(messages: readonly Message[]): string {
  const record = messages.map(entryOf).join("\n\n");
  if (record.length <= MAX_CONTEXT_CHARACTERS) return record;
  return `[the start is left out]\n${record.slice(-MAX_CONTEXT_CHARACTERS).replace(/^[\udc00-\udfff]/, "")}`;
}

const entryOf = (message: Message) =>
  `[${message.role}]\n${partsOf(message).map(textOf).join("\n")}`;

const partsOf = ({ text, parts = [] }: Message): readonly MessagePart[] =>
  text && !parts.some((part) => part.text === text) ? [{ type: "text", text }, ...parts] : parts;

function textOf({ text, json, toolCall, toolResult, imageRef }: MessagePart): string {
  if (toolCall)
    return cut(
      `Called ${toolCall.toolId} ${JSON.stringify(toolCall.arguments ?? {})}`,
      MAX_TOOL_CHARACTERS,
    );
  if (toolResult)
    return cut(
      `Result: ${toolResult.content ?? JSON.stringify(toolResult.output ?? {})}`,
      MAX_TOOL_CHARACTERS,
    );
  if (imageRef) return "[an image]";
  return json ? JSON.stringify(json) : (text ?? "");
}
