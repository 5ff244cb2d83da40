import { defineAgentProvider, serve } from "gestaltd/sdk";
import { createAgent } from "./agent.js";

const provider = defineAgentProvider({
  displayName: "Coding agents",
  description: "Runs any agent that speaks the Agent Client Protocol, in a sandbox.",
  configure: createAgent,
});

await serve(provider);
