import type { Message, MessagePart, Turn } from "gestaltd/client";
import { oneLine, safeJson } from "../terminal/sanitize.js";

const MAX_TOOL_TEXT = 200;

/** A message as plain text, with a short line for each part that is not text. */
export function textOf({ text, parts = [] }: Message): string {
  const lines = parts.map(textOfPart);
  // A provider may repeat its text parts in `text`.
  if (text && !parts.some(({ type }) => type === "text")) lines.unshift(text);
  return lines.join("\n");
}

/** The last thing that the user said in a turn. */
export function promptOf({ messages }: Turn): string {
  const message = messages.findLast(({ role }) => role === "user");
  return message ? textOf(message) : "";
}

function textOfPart({ type, text, json, toolCall, toolResult, imageRef }: MessagePart): string {
  switch (type) {
    case "text":
      return text ?? "";
    case "json":
      return safeJson(json);
    case "tool_call":
      return oneLine(`→ ${toolCall?.toolId} ${safeJson(toolCall?.arguments ?? {})}`, MAX_TOOL_TEXT);
    case "tool_result":
      return oneLine(`← ${toolResult?.content || safeJson(toolResult?.output)}`, MAX_TOOL_TEXT);
    case "image_ref":
      return `[image ${oneLine(imageRef?.uri ?? "", 80)}]`;
  }
}
