export type {
  Agent,
  AgentTurn,
  History,
  Question,
  TokenUsage,
  Tool,
  ToolCall,
  ToolResult,
  TurnResult,
} from "./agent/types.js";
export type { Message, MessagePart } from "./client/schemas/messages.js";
export { type ErrorCode, GestaltError } from "./errors.js";
export type { JsonObject, JsonValue } from "./json.js";
export type { Subject } from "./plugin/subject.js";
export type { Lifecycle, Provider, ProviderDefinition } from "./provider/provider.js";
export { serve } from "./provider/serve.js";
export type { CallContext, CallOptions } from "./rpc/index.js";
