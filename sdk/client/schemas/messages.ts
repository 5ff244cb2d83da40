import { identifier, jsonObject, listOf, object, oneOf, type Shape, text } from "./fields.js";

export const messagePart = object(
  {
    type: oneOf("text", "json", "tool_call", "tool_result", "image_ref"),
    text,
    json: jsonObject,
    toolCall: object({ id: identifier, toolId: identifier, arguments: jsonObject }, "id", "toolId"),
    toolResult: object(
      {
        toolCallId: identifier,
        status: { type: "integer", minimum: 0, maximum: 599 },
        content: text,
        output: jsonObject,
      },
      "toolCallId",
    ),
    imageRef: object({ uri: { ...text, minLength: 1 }, mimeType: text }, "uri"),
  },
  "type",
);
export type MessagePart = Shape<typeof messagePart>;

export const message = object(
  {
    role: oneOf("system", "user", "assistant", "tool"),
    text,
    parts: listOf(messagePart),
    metadata: jsonObject,
  },
  "role",
);
export type Message = Shape<typeof message>;

export const toolRef = object({
  plugin: identifier,
  pluginName: { ...identifier, description: "Another name for plugin." },
  operation: { ...identifier, description: "Without it, every operation of the plugin." },
  connection: text,
  instance: text,
  title: text,
  description: text,
});
export type ToolRef = Shape<typeof toolRef>;
