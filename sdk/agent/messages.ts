import { create } from "@bufbuild/protobuf";
import type { Message, MessagePart } from "../client/schemas/messages.js";
import {
  type AgentMessage,
  type AgentMessagePart,
  AgentMessageSchema,
  AgentMessagePartType as PartType,
} from "../gen/gestalt/provider/v1/agent_pb.js";

const PART_TYPES = {
  text: PartType.TEXT,
  json: PartType.JSON,
  tool_call: PartType.TOOL_CALL,
  tool_result: PartType.TOOL_RESULT,
  image_ref: PartType.IMAGE_REF,
} as const;

const ROLES = ["system", "user", "assistant", "tool"] as const;

export function messageToWire({ parts, ...message }: Message): AgentMessage {
  return create(AgentMessageSchema, {
    ...message,
    parts: parts?.map((part) => ({ ...part, type: PART_TYPES[part.type] })),
  });
}

export function messageFromWire({ role, text, parts, metadata }: AgentMessage): Message {
  return {
    role: ROLES.find((known) => known === role) ?? "user",
    ...(text && { text }),
    ...(parts.length > 0 && { parts: parts.map(partFromWire) }),
    ...(metadata && { metadata }),
  };
}

/** Goes by what the part holds, because some providers leave its type unspecified. */
function partFromWire({
  text,
  json,
  toolCall,
  toolResult,
  imageRef,
}: AgentMessagePart): MessagePart {
  if (toolCall) {
    const { id, toolId, arguments: input = {} } = toolCall;
    return { type: "tool_call", toolCall: { id, toolId, arguments: input } };
  }
  if (toolResult) {
    const { toolCallId, status, content, output } = toolResult;
    return {
      type: "tool_result",
      toolResult: {
        toolCallId,
        ...(status > 0 && { status }),
        ...(content && { content }),
        ...(output && { output }),
      },
    };
  }
  if (imageRef) {
    const { uri, mimeType } = imageRef;
    return { type: "image_ref", imageRef: { uri, ...(mimeType && { mimeType }) } };
  }
  return json ? { type: "json", json } : { type: "text", text };
}
