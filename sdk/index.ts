export { AgentHost, type TurnGrant } from "./agent/agent-host.js";
export { defineAgentProvider } from "./agent/define-agent-provider.js";
export { openWorkspace } from "./agent/open-workspace.js";
export type {
  Agent,
  AgentTurn,
  Approval,
  Attempt,
  History,
  Question,
  Room,
  TokenUsage,
  Tool,
  ToolCall,
  ToolResult,
  TurnResult,
} from "./agent/types.js";
export type * from "./agent/workspace.js";
export * from "./authentication/index.js";
export * from "./authorization/index.js";
export * from "./cache/index.js";
export type { Message, MessagePart } from "./client/schemas/messages.js";
export { type ErrorCode, GestaltError } from "./errors.js";
export * from "./indexeddb/index.js";
export type { JsonObject, JsonValue } from "./json.js";
export { AgentManager } from "./plugin/agent-manager.js";
export type { Authority } from "./plugin/authority.js";
export type { UpstreamCredential } from "./plugin/credential.js";
export { definePlugin, type PluginDefinition } from "./plugin/define-plugin.js";
export type {
  CatalogContext,
  HookContext,
  NewCredential,
  WebhookDelivery,
} from "./plugin/hooks.js";
export { type Operation, type OperationContext, operation } from "./plugin/operation.js";
export { PluginInvoker } from "./plugin/plugin-invoker.js";
export type { Subject } from "./plugin/subject.js";
export type {
  NewWorkflowSignal,
  WorkflowContext,
  WorkflowSignal,
} from "./plugin/workflow-context.js";
export {
  type NewWorkflowRun,
  type SignaledWorkflowRun,
  WorkflowManager,
} from "./plugin/workflow-manager.js";
export { importOptional } from "./provider/import-optional.js";
export type { Lifecycle, Provider, ProviderDefinition } from "./provider/provider.js";
export { serve } from "./provider/serve.js";
export type { CallContext, CallOptions } from "./rpc/index.js";
export * from "./runtime/index.js";
export * from "./s3/index.js";
export { defineSecretsProvider, type SecretsBackend } from "./secrets/provider.js";
export * from "./workflow/index.js";
