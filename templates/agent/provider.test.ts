import { test } from "node:test";
import { type AgentContractTarget, agentContract, startProvider } from "gestaltd/testing";
import provider from "./provider.js";

// The variables lead to the suite's stand-ins for the daemon's storage and tools.
const start: AgentContractTarget = (env) => {
  Object.assign(process.env, env);
  return startProvider(provider);
};

const messages = { reply: "Hello", ask: "ask", callTool: "call contract.record" };
for (const { name, run } of agentContract(start, messages)) test(name, run);
