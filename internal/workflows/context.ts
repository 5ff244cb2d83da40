import { GestaltError } from "../../sdk/errors.js";
import type { Caller } from "../identity/caller.js";
import type { Store } from "../store/index.js";
import type { Log } from "../telemetry/index.js";
import { CALLS_AT_ONCE, MAX_PAYLOAD_BYTES } from "./limits.js";
import type { WorkflowProviders } from "./providers.js";

export interface Audited {
  /** Such as `schedule`. The record is `workflow.<kind>.<action>`. */
  readonly kind: string;
  readonly action: string;
  readonly id: string;
  readonly name?: string | undefined;
  readonly error?: string | undefined;
}

/** What every part of the workflow service works with. */
export interface WorkflowContext {
  readonly records: Store["workflowDefinitions"];
  readonly providers: WorkflowProviders;
  readonly log: Log;
  isAdministrator(caller: Caller): Promise<boolean>;
  audit(from: Caller, what: Audited): void;
}

export const invalid = (field: string, fault: string) =>
  new GestaltError("invalid_argument", `field "${field}" ${fault}`);

export const absent = (noun: string, id: string) =>
  new GestaltError("not_found", `there is no ${noun} ${JSON.stringify(id.slice(0, 256))}`);

export function checkSize(what: string, value: object): void {
  const bytes = Buffer.byteLength(JSON.stringify(value));
  if (bytes <= MAX_PAYLOAD_BYTES) return;
  throw new GestaltError(
    "too_large",
    `${what} has ${bytes} bytes as JSON, and the limit is ${MAX_PAYLOAD_BYTES}`,
  );
}

/** Like `map`, a few at a time. */
export async function inBatches<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (let at = 0; at < items.length; at += CALLS_AT_ONCE)
    results.push(...(await Promise.all(items.slice(at, at + CALLS_AT_ONCE).map(work))));
  return results;
}
