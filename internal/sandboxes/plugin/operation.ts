import { identifier, paging } from "../../../sdk/client/schemas/fields.js";
import { GestaltError } from "../../../sdk/errors.js";
import { canceled } from "../../../sdk/rpc/call.js";
import type { BuiltInOperation } from "../../plugins/built-in.js";

export const sandboxId = {
  ...identifier,
  description: "A sandbox's id, from create or list, or a ref that you were given.",
} as const;

export const cursor = { ...paging.cursor, description: "The nextCursor of the page before." };

export const count = (maximum: number, fallback: number) =>
  ({ type: "integer", minimum: 1, maximum, description: `${fallback} unless given.` }) as const;

/** What is kept back of the deadline, so that the answer arrives before the caller gives up. */
const ANSWER_MS = 250;

/**
 * Runs an operation as a call through a plugin, which no administrator makes directly, and answers by
 * the deadline. A command or transfer is then stopped, and a change of the lifecycle goes on.
 */
export function bounded({ entry, run }: BuiltInOperation): BuiltInOperation {
  return {
    entry,
    async run(execution) {
      const stop = new AbortController();
      const { signal } = stop;
      const caller = { ...execution.caller, depth: execution.caller.depth + 1 };
      const deadline = execution.deadline - ANSWER_MS;
      const late = new GestaltError(
        "deadline_exceeded",
        "this did not finish in time, and may still take effect; check with get or list",
      );
      const cancel = () => stop.abort(canceled());
      if (execution.signal?.aborted) throw canceled();
      execution.signal?.addEventListener("abort", cancel);
      const timer = setTimeout(() => stop.abort(late), deadline - Date.now());
      try {
        return await new Promise((resolve, reject) => {
          signal.addEventListener("abort", () => reject(signal.reason));
          run({ ...execution, caller, signal, deadline }).then(resolve, reject);
        });
      } finally {
        clearTimeout(timer);
        execution.signal?.removeEventListener("abort", cancel);
      }
    },
  };
}
