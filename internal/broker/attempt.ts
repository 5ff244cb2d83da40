import { isTransient } from "../../sdk/async/retry.js";
import { hasCode } from "../../sdk/errors.js";
import { ProviderDownError, UnreachableError } from "../host/index.js";
import type { CatalogOperation, OperationResult } from "../plugins/index.js";

/**
 * What came of one try at an operation. With `unreached` it was certainly not called, and may be
 * reached later; with `cut_off` it may or may not have done its work.
 */
export type Outcome =
  | { readonly kind: "answered"; readonly result: OperationResult }
  | { readonly kind: "refused" | "unreached" | "cut_off"; readonly error: unknown };

/** Whether it may be called again when the outcome of a call is unknown. */
export const isRepeatable = (operation: CatalogOperation | undefined): boolean =>
  operation?.readOnly === true || operation?.annotations?.idempotentHint === true;

/** For a call that nobody waits at. `invoke` gives the broker `admit`, which tells how far it got. */
export async function attempt(
  invoke: (admit: () => void) => Promise<OperationResult>,
): Promise<Outcome> {
  let isAdmitted = false;
  try {
    const result = await invoke(() => {
      isAdmitted = true;
    });
    return { kind: "answered", result };
  } catch (error) {
    if (!isTransient(error) && !hasCode(error, "provider_failed"))
      return { kind: "refused", error };
    const isUnsent = error instanceof ProviderDownError || error instanceof UnreachableError;
    return { kind: isAdmitted && !isUnsent ? "cut_off" : "unreached", error };
  }
}
