export {
  type AgentContractOptions,
  type AgentContractTarget,
  agentContract,
} from "./agent-contract.js";
export {
  type AuthorizationContractOptions,
  authorizationContract,
} from "./authorization-contract.js";
export { cacheContract } from "./cache-contract.js";
export type { ContractCase, ContractTarget } from "./contract.js";
export { indexedDBContract } from "./indexeddb-contract.js";
export { type RuntimeContractOptions, runtimeContract } from "./runtime-contract.js";
export { type S3ContractOptions, s3Contract } from "./s3-contract.js";
export { type SecretsContractOptions, secretsContract } from "./secrets-contract.js";
export { type SpawnedProvider, spawnProvider } from "./spawn-provider.js";
export { type RunningPlugin, startPlugin } from "./start-plugin.js";
export { type RunningProvider, startProvider } from "./start-provider.js";
export {
  type WorkflowContractOptions,
  type WorkflowContractTarget,
  workflowContract,
} from "./workflow-contract.js";
