export { type ErrorCode, GestaltError } from "../errors.js";
export type { JsonObject, JsonValue } from "../json.js";
export { isLoopback } from "../loopback.js";
export type { Resolution } from "./agent.js";
export { ApiError } from "./api-error.js";
export type { ByteSource } from "./byte-source.js";
export { type Client, createClient } from "./client.js";
export type { InvokeOptions, OperationResult } from "./plugins.js";
export type { CommandOutput } from "./sandbox-commands.js";
export type { FileOptions } from "./sandbox-files.js";
export type {
  AuditEntry,
  MetricHistory,
  ProviderStatus,
  RuntimeSession,
  RuntimeStatus,
  Settings,
  User,
} from "./schemas/admin.js";
export type {
  AgentProviderInfo,
  Interaction,
  NewSession,
  NewTurn,
  Session,
  Transcript,
  Turn,
  TurnEvent,
} from "./schemas/agents.js";
export type {
  ApiToken,
  AuthInfo,
  CreatedToken,
  Me,
  NewToken,
  Permission,
  Visit,
} from "./schemas/auth.js";
export type {
  AuthorizationModel,
  AuthorizationProviderInfo,
  Group,
  GuardedPlugin,
  NewRoleMember,
  PluginVerdict,
  Relationship,
  RoleMember,
  Verdict,
} from "./schemas/authorization.js";
export type {
  ConnectionResult,
  NewManualConnection,
  NewOAuthConnection,
} from "./schemas/connections.js";
export type { Member, NewMember, NewSharedMember, SharedMember } from "./schemas/members.js";
export type { Message, MessagePart, ToolRef } from "./schemas/messages.js";
export type { Operation, Plugin } from "./schemas/plugins.js";
export type { Branch, Repo } from "./schemas/repos.js";
export type { Recommendation } from "./schemas/routing.js";
export type {
  CommandResult,
  FileEntry,
  NewCommand,
  NewRun,
  NewSandboxRequest,
  PortUrl,
  RecommendRequest,
  Runtime,
  Sandbox,
  SandboxMetrics,
  SandboxRef,
  SandboxTranscriptEntry,
  Snapshot,
} from "./schemas/sandboxes.js";
export type {
  NewStressTest,
  StressProgress,
  StressReport,
  StressResult,
} from "./schemas/stress-tests.js";
export type { NewTask, NewTaskMessage, Task, TaskDiff, TaskEvent } from "./schemas/tasks.js";
export type {
  EventTrigger,
  NewEventTrigger,
  NewSchedule,
  NewWorkflowEvent,
  PublishedEvent,
  Schedule,
  WorkflowEvent,
  WorkflowRun,
  WorkflowTarget,
} from "./schemas/workflows.js";
export type { CallOptions, ClientOptions, Page } from "./transport.js";
export type { StreamOptions } from "./turn-stream.js";
export type { DefinitionsApi } from "./workflows.js";
