import { join } from "node:path";
import { PACKAGE_ROOT } from "../../internal/config/package-root.js";

/** Its first lines list what a prompt can make it do. A real sandbox needs it in `readOnlyPaths`. */
export const ACP_AGENT = join(PACKAGE_ROOT, "test/fixtures/acp-agent.mjs");

/** One of `config.agents`, which runs the scripted agent with these flags. */
export const scriptedAgent = (...flags: string[]) => ({
  command: process.execPath,
  args: [ACP_AGENT, ...flags],
});

/** An entry of `providers.agent`. Its default agent, `scripted`, can load a session. */
export const acpProvider = (config: object = {}, agents: object = {}) => ({
  source: "acp",
  indexeddb: {},
  config: {
    defaultAgent: "scripted",
    agents: { scripted: scriptedAgent("--load"), ...agents },
    ...config,
  },
});
