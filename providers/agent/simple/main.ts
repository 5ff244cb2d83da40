import { defineAgentProvider, serve } from "gestaltd/sdk";
import { createAgent } from "./agent.js";
import type { Config } from "./config.js";

const provider = defineAgentProvider({
  displayName: "Simple agent",
  description: "A model and tool loop for OpenAI, Anthropic and compatible endpoints.",
  configure: (config: Config, { name }) => createAgent(config, name),
});

await serve(provider);
