/** The protocol's messages and their schemas, for use with `@bufbuild/protobuf`. */
export * as workflowProtocol from "../gen/gestalt/provider/v1/workflow_pb.js";
export type * from "./backend.js";
export { type CronFields, type CronSchedule, parseCron } from "./cron.js";
export { openWorkflowEngine, type WorkflowEngineOptions } from "./engine/engine.js";
export { type StepOutcome, WorkflowHost } from "./host.js";
export { defineWorkflowProvider } from "./provider.js";
