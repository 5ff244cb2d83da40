import type { ResolvedAgentTool } from "../gen/gestalt/provider/v1/agent_pb.js";
import { AgentHost as AgentHostService } from "../gen/gestalt/provider/v1/agent_pb.js";
import type { JsonObject } from "../json.js";
import { hostChannel } from "../provider/host-channel.js";
import { type CallOptions, type Client, createClient } from "../rpc/index.js";
import type { Tool } from "./types.js";

/** Identifies a turn to the daemon. The grant comes with the turn, and ends with it. */
export interface TurnGrant {
  readonly sessionId: string;
  readonly turnId: string;
  readonly toolGrant: string;
}

/** The daemon holds each operation to its own, shorter limit. */
const TOOL_TIMEOUT_MS = 24 * 60 * 60 * 1000;

/**
 * The daemon's tools, for an agent provider. `AgentTurn.callTool` is built on it, and adds
 * approvals, events and crash safety.
 *
 * @example
 * const { status, body } = await new AgentHost().executeTool(grant, {
 *   toolId: "notes.list", toolCallId: "call_1", arguments: {},
 * });
 */
export class AgentHost {
  readonly #client: Client<typeof AgentHostService> = createClient(
    AgentHostService,
    hostChannel("AGENT_HOST", "only an agent provider is given the daemon's tools"),
  );

  /** A tool that fails is a result. The error `aborted` means that it was not started. */
  async executeTool(
    grant: TurnGrant,
    call: { toolId: string; toolCallId: string; arguments: JsonObject; idempotencyKey?: string },
    { signal, traceparent, deadline = Date.now() + TOOL_TIMEOUT_MS }: CallOptions = {},
  ): Promise<{ status: number; body: string }> {
    const options = { signal, traceparent, deadline };
    const { status, body } = await this.#client.executeTool({ ...grant, ...call }, options);
    return { status, body };
  }

  async searchTools(
    grant: TurnGrant,
    { query, limit }: { query: string; limit?: number },
    options?: CallOptions,
  ): Promise<Tool[]> {
    const found = await this.#client.searchTools({ ...grant, query, maxResults: limit }, options);
    return found.tools.map(toolFromWire);
  }
}

export function toolFromWire(tool: ResolvedAgentTool): Tool {
  const { id, name, description, readOnly, idempotent } = tool;
  const inputSchema = tool.parametersSchema ?? { type: "object" };
  return { id, name, description, inputSchema, readOnly, idempotent };
}
