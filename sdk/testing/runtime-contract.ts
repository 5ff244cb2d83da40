import { type ContractCase, type ContractTarget, casesOf } from "./contract.js";
import { commandChecks } from "./runtime/commands.js";
import { fileChecks } from "./runtime/files.js";
import { type RuntimeContractOptions, withFixture } from "./runtime/fixture.js";
import { isolationChecks } from "./runtime/isolation.js";
import { lifecycleChecks } from "./runtime/lifecycle.js";
import { portChecks } from "./runtime/ports.js";

export type { RuntimeContractOptions };

/**
 * What every runtime provider must do with sandboxes. Where it does not advertise a capability, the
 * case checks the refusal. A sandbox needs only `sh` and the tools of busybox. Each case destroys what
 * it made, and uses random ids, so the cases may share a backend.
 *
 * @example
 * const cases = runtimeContract(() => startProvider(provider), { image: "busybox" });
 * for (const { name, run } of cases) test(name, run);
 */
export function runtimeContract(
  target: ContractTarget,
  options: RuntimeContractOptions = {},
): ContractCase[] {
  const checks = {
    ...lifecycleChecks,
    ...commandChecks,
    ...fileChecks,
    ...portChecks,
    ...(options.isolated !== false && isolationChecks),
  };
  return casesOf(target, checks, (channel, check) => withFixture(channel, options, check));
}
