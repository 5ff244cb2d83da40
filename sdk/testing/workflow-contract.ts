import type { Checks, ContractCase } from "./contract.js";
import { clockChecks } from "./workflow/clock.js";
import { definitionChecks } from "./workflow/definitions.js";
import { eventChecks } from "./workflow/events.js";
import { type Fixture, type WorkflowContractTarget, withFixture } from "./workflow/fixture.js";
import { runChecks } from "./workflow/runs.js";
import { signalChecks } from "./workflow/signals.js";

export type { WorkflowContractTarget };

export interface WorkflowContractOptions {
  /** Adds one case that waits for the next minute to begin, and so needs a timeout of 100 seconds. */
  readonly realTime?: boolean;
}

/**
 * What every workflow provider must do. For each case the suite serves stand-ins for the daemon's
 * storage and `WorkflowHost`, and gives `target` the environment variables that lead to them. Cases
 * use ids of their own, so they can share a server, but each must reach its own `WorkflowHost`.
 *
 * @example
 * const start: WorkflowContractTarget = (env) => spawnProvider(["./my-provider"], {}, { env });
 * for (const { name, run } of workflowContract(start)) test(name, run);
 */
export function workflowContract(
  target: WorkflowContractTarget,
  { realTime = false }: WorkflowContractOptions = {},
): ContractCase[] {
  const checks: Checks<Fixture> = {
    ...definitionChecks,
    ...eventChecks,
    ...runChecks,
    ...signalChecks,
    ...(realTime && clockChecks),
  };
  return Object.entries(checks).map(([name, check]) => ({
    name,
    run: () => withFixture(target, check),
  }));
}
