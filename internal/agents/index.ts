export { type Agents, createAgents } from "./agents.js";
export { agentManagerService } from "./manager-service.js";
export { sessionsPlugin } from "./sessions-plugin.js";
export type { GrantedTool, GrantedTurn } from "./tools/granted-turn.js";
export { transcriptMarkdown } from "./transcript-markdown.js";
