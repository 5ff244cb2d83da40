import { AgentEvents } from "../gen/gestalt/ext/v1/agent_pb.js";
import { NamedAgents } from "../gen/gestalt/ext/v1/workspace_pb.js";
import { AgentProvider } from "../gen/gestalt/provider/v1/agent_pb.js";
import { IndexedDB } from "../indexeddb/index.js";
import type { JsonObject } from "../json.js";
import { defineProvider, type Provider, type ProviderDefinition } from "../provider/provider.js";
import { implement } from "../rpc/index.js";
import { interactionHandlers } from "./interaction-handlers.js";
import { openRuntime, type Runtime } from "./runtime.js";
import { sessionHandlers } from "./session-handlers.js";
import { turnHandlers } from "./turn-handlers.js";
import type { Agent } from "./types.js";
import { namedAgentToWire } from "./workspace-wire.js";

/**
 * Defines an agent provider from one `runTurn` function. The SDK keeps sessions, turns, events and
 * interactions in the entry's `indexeddb`, and carries a turn across crashes and restarts.
 *
 * @example
 * export default defineAgentProvider({
 *   configure: () => ({
 *     async runTurn(turn) {
 *       await turn.say(`You said: ${turn.messages.at(-1)?.text}`);
 *     },
 *   }),
 * });
 */
export function defineAgentProvider<Config = JsonObject>(
  definition: ProviderDefinition<Config, Agent>,
): Provider {
  const durable: ProviderDefinition<Config, Runtime> = {
    ...definition,
    configure: async (config, context) =>
      openRuntime(context.name, await definition.configure(config, context), new IndexedDB()),
  };
  return defineProvider("agent", durable, (runtime) => [
    implement(AgentProvider, {
      ...sessionHandlers(runtime),
      ...turnHandlers(runtime),
      ...interactionHandlers(runtime),
      getCapabilities: () => ({
        streamingText: true,
        toolCalls: true,
        interactions: true,
        resumableTurns: true,
        nativeToolSearch: true,
        boundedListHydration: true,
        ...runtime().agent.capabilities,
      }),
    }),
    implement(AgentEvents, {
      watchTurn: ({ turnId, afterSeq }, { signal }) =>
        runtime().feed.watch(turnId, Math.max(0, Number(afterSeq)), signal),
    }),
    implement(NamedAgents, {
      listAgents: () => ({ agents: runtime().agent.agents?.map(namedAgentToWire) }),
    }),
  ]);
}
