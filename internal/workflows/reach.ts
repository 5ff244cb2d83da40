import { type Caller, CONFIG_SUBJECT, narrowedTokenOf } from "../identity/caller.js";
import { fingerprintOf } from "../identity/idempotency.js";
import type { WorkflowContext } from "./context.js";

/** A schedule, a trigger or a run. */
export interface Held {
  readonly owner: string;
  readonly executionRef: string;
}

export const markOf = (name: string | undefined) =>
  name === undefined ? "0" : fingerprintOf(name).slice(0, 22);

/**
 * An `execution_ref` begins with marks of the narrowed token and the plugin that made it. Runs carry
 * it, so who reaches one is known for as long as the provider keeps it, with no record of ours.
 */
export const executionRefOf = (caller: Caller, unique: string) =>
  [markOf(narrowedTokenOf(caller)), markOf(caller.via?.plugin), unique].join(".");

/** Whose idempotency keys and workflow keys the caller's are. A key is a way to an object. */
export const keyScopeOf = (caller: Caller) => markOf(executionRefOf(caller, caller.subject.id));

/** A narrowed token, or a plugin that acts for the caller, reaches only what it made. */
export function owns(caller: Caller, { owner, executionRef }: Held): boolean {
  const marks = executionRef.split(".");
  const limits = [narrowedTokenOf(caller), caller.via?.plugin];
  return (
    owner === caller.subject.id &&
    limits.every((name, at) => name === undefined || markOf(name) === marks[at])
  );
}

/** Nobody logs in as the config, so administrators attend to its workflows. */
export async function standsInForConfig(context: WorkflowContext, caller: Caller) {
  return !narrowedTokenOf(caller) && !caller.via && context.isAdministrator(caller);
}

/** Whether it is the caller's to see. A denial is audited. */
export async function reaches(
  context: WorkflowContext,
  caller: Caller,
  kind: string,
  held: Held & { readonly id: string },
): Promise<boolean> {
  if (owns(caller, held)) return true;
  if (held.owner === CONFIG_SUBJECT.id && (await standsInForConfig(context, caller))) return true;
  context.audit(caller, { kind, action: "access", id: held.id, error: "permission_denied" });
  return false;
}

/** The subjects that a listing covers, and which of their objects it shows. */
export async function listedFor(context: WorkflowContext, caller: Caller) {
  const withConfig = await standsInForConfig(context, caller);
  return {
    owners: [...new Set([caller.subject.id, ...(withConfig ? [CONFIG_SUBJECT.id] : [])])],
    shows: (held: Held) => owns(caller, held) || (withConfig && held.owner === CONFIG_SUBJECT.id),
  };
}
