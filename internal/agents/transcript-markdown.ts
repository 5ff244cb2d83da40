import type { Transcript } from "../../sdk/client/schemas/agents.js";
import type { Message, MessagePart } from "../../sdk/client/schemas/messages.js";

const HEADINGS = { system: "System", user: "User", assistant: "Assistant", tool: "Tool" } as const;

export function transcriptMarkdown({ session, turns, truncated }: Transcript): string {
  const blocks = [
    `# Session ${session.id}`,
    ...(truncated ? ["_Earlier turns are left out._"] : []),
    ...turns.flatMap(({ status, statusMessage, messages }) => [
      ...messages.flatMap(messageBlocks),
      ...(status === "succeeded" ? [] : [`_Turn status: ${status.replaceAll("_", " ")}_`]),
      ...(statusMessage ? [fenced(statusMessage)] : []),
    ]),
  ];
  return `${blocks.join("\n\n")}\n`;
}

function messageBlocks({ role, text, parts = [] }: Message): string[] {
  return [`## ${HEADINGS[role]}`, ...(text ? [text] : []), ...parts.flatMap(partBlocks)];
}

function partBlocks({ text = "", json, toolCall, toolResult, imageRef }: MessagePart): string[] {
  if (toolCall)
    return ["Tool call:", fenced(`${toolCall.toolId} ${JSON.stringify(toolCall.arguments ?? {})}`)];
  if (toolResult) {
    const { status = 200, content, output = {} } = toolResult;
    return [`Result, with status ${status}:`, fenced(content ?? JSON.stringify(output))];
  }
  // Not a Markdown image, which a viewer would fetch.
  if (imageRef)
    return ["Image:", fenced(imageRef.uri.startsWith("data:") ? "(inline data)" : imageRef.uri)];
  return [json ? fenced(JSON.stringify(json, null, 2), "json") : text];
}

/** The fence is longer than any run of backticks inside, so the text cannot close it. */
function fenced(text: string, language = ""): string {
  const longest = (text.match(/`+/g) ?? []).reduce((most, run) => Math.max(most, run.length), 2);
  const fence = "`".repeat(longest + 1);
  return `${fence}${language}\n${text}\n${fence}`;
}
