import type { ToolCallUpdate } from "@agentclientprotocol/sdk";
import type { AgentTurn } from "gestaltd/sdk";
import { fieldOf } from "./values.js";

/** What an agent is told to call the daemon's /mcp. */
export const MCP_SERVER = "gestalt";

/** ACP does not mark a call as an MCP server's, and each agent words it in its own way. */
const TITLES = [
  /^mcp__gestalt__([\w-]+)$/,
  /^(?:Tool: )?gestalt[_/-]([\w-]+)$/,
  /^([\w-]+) \(gestalt MCP Server\)$/,
];

/**
 * Whether the agent speaks of a call that will reach us through /mcp, to be recorded and approved
 * there. A model may choose the title of a command or an edit, so those never count.
 */
export function isGestaltCall(
  call: ToolCallUpdate,
  turn: Pick<AgentTurn, "tools" | "moreTools">,
): boolean {
  if ((call.kind ?? "other") !== "other") return false;
  if (call.title === "Approve MCP tool call")
    return fieldOf(call.rawInput, "server_name") === MCP_SERVER;
  return TITLES.some((title) => {
    const name = title.exec(call.name ?? "")?.[1] ?? title.exec(call.title ?? "")?.[1];
    return name !== undefined && (turn.moreTools || turn.tools.some((tool) => tool.name === name));
  });
}
