import { AgentExecutionStatus } from "../gen/gestalt/provider/v1/agent_pb.js";

export { AgentExecutionStatus as Status };

export const isTerminal = (status: AgentExecutionStatus): boolean =>
  status === AgentExecutionStatus.SUCCEEDED ||
  status === AgentExecutionStatus.FAILED ||
  status === AgentExecutionStatus.CANCELED;
