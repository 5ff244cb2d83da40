import assert from "node:assert/strict";
import { extensionChecks } from "./authorization/extensions.js";
import { type Fixture, withFixture } from "./authorization/fixture.js";
import { plainChecks } from "./authorization/plain.js";
import {
  type Checks,
  type ContractCase,
  type ContractTarget,
  casesOf,
  failsWith,
} from "./contract.js";

export interface AuthorizationContractOptions {
  /** Whether the provider has `AuthorizationExtensions`. It must say the same of itself. */
  readonly extensions?: boolean;
}

const withoutExtensions: Checks<Fixture> = {
  async "it does not claim the extensions"({ authorization }) {
    assert.equal(await authorization.hasExtensions(), false, "pass { extensions: true }");
    await failsWith("unimplemented", authorization.revision());
  },
};

/**
 * What every authorization provider must do. The cases replace the active model, so run them one at
 * a time, and never on a store that is in use.
 *
 * @example
 * const start = () => startProvider(provider, { url });
 * for (const { name, run } of authorizationContract(start)) test(name, run);
 */
export function authorizationContract(
  target: ContractTarget,
  { extensions = false }: AuthorizationContractOptions = {},
): ContractCase[] {
  const checks = { ...plainChecks, ...(extensions ? extensionChecks : withoutExtensions) };
  return casesOf(target, checks, withFixture);
}
