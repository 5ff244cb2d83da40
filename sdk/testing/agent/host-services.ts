import { dirname, join } from "node:path";
import { AgentHost, type ExecuteAgentToolRequest } from "../../gen/gestalt/provider/v1/agent_pb.js";
import { hostServiceVariable } from "../../provider/protocol.js";
import { implement, listen } from "../../rpc/index.js";
import { memoryStorage } from "../memory-storage.js";
import { startProvider } from "../start-provider.js";

export const TOOL = {
  id: "contract.record",
  name: "contract_record",
  description: "Records that it was called.",
  parametersSchema: { type: "object" },
  ref: { plugin: "contract", operation: "record" },
};

/** The calls that the tool has had, and whether it answers them. */
export interface ToolStandIn {
  readonly calls: ExecuteAgentToolRequest[];
  hangs: boolean;
}

/** Stand-ins for the services that the daemon gives an agent provider. */
export async function serveHostServices() {
  const tool: ToolStandIn = { calls: [], hangs: false };
  const service = implement(AgentHost, {
    searchTools: () => ({ tools: [TOOL] }),
    async executeTool(request, { signal }) {
      tool.calls.push(request);
      if (tool.hangs) await new Promise((resolve) => signal.addEventListener("abort", resolve));
      return { status: 200, body: '{"recorded":true}' };
    },
  });
  const storage = await startProvider(memoryStorage);
  const socketPath = join(dirname(storage.socketPath), "host.sock");
  const server = await listen(socketPath, [service]);
  return {
    tool,
    env: {
      [hostServiceVariable("INDEXEDDB")]: storage.socketPath,
      [hostServiceVariable("AGENT_HOST")]: socketPath,
    },
    async close() {
      await server.close();
      await storage.close();
    },
  };
}
