import { type AgentContractTarget, type Fixture, withFixture } from "./agent/fixture.js";
import { interactionChecks } from "./agent/interactions.js";
import { sessionChecks } from "./agent/sessions.js";
import { toolChecks } from "./agent/tools.js";
import { turnChecks } from "./agent/turns.js";
import type { Checks, ContractCase } from "./contract.js";

export type { AgentContractTarget };

/** User messages that make this provider do a known thing. One left out leaves out its cases. */
export interface AgentContractOptions {
  /** Gets a reply in text, with no tool or question. */
  readonly reply: string;
  /** Makes the turn ask a person, and succeed once it has any answer. */
  readonly ask?: string;
  /** Makes the turn call its only tool, `contract.record`, once. The suite approves if asked. */
  readonly callTool?: string;
}

/**
 * What every agent provider must do. For each case the suite serves stand-ins for the daemon's
 * storage and tools, and gives `target` the environment variables that lead to them.
 *
 * @example
 * const start: AgentContractTarget = (env) => spawnProvider(["./my-agent"], {}, { env });
 * for (const { name, run } of agentContract(start, { reply: "Hello" })) test(name, run);
 */
export function agentContract(
  target: AgentContractTarget,
  { reply, ask, callTool }: AgentContractOptions,
): ContractCase[] {
  const checks: Checks<Fixture> = {
    ...sessionChecks,
    ...turnChecks(reply),
    ...(ask !== undefined && interactionChecks(ask)),
    ...(callTool !== undefined && toolChecks(callTool)),
  };
  return Object.entries(checks).map(([name, check]) => ({
    name,
    run: () => withFixture(target, check),
  }));
}
