import { type ContractCase, type ContractTarget, casesOf } from "./contract.js";
import { cursorChecks } from "./indexeddb/cursors.js";
import { extensionChecks } from "./indexeddb/extensions.js";
import { withFixture } from "./indexeddb/fixture.js";
import { indexChecks } from "./indexeddb/indexes.js";
import { type IndexedDBLimits, limitChecks } from "./indexeddb/limits.js";
import { recordChecks } from "./indexeddb/records.js";
import { transactionChecks } from "./indexeddb/transactions.js";

/**
 * What every storage provider must do. Each case makes stores with random names and deletes them,
 * so the cases may share a database. Each of `limits` adds a case: what is well within the limit
 * works, and what is over it is refused whole.
 *
 * @example
 * const start = () => startProvider(provider, { url });
 * for (const { name, run } of indexedDBContract(start)) test(name, run);
 */
export function indexedDBContract(
  target: ContractTarget,
  limits: IndexedDBLimits = {},
): ContractCase[] {
  const common = [recordChecks, indexChecks, cursorChecks, transactionChecks, extensionChecks];
  return [...common, limitChecks(limits)].flatMap((checks) => casesOf(target, checks, withFixture));
}
