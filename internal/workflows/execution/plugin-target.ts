import type { WorkflowTarget } from "../../../sdk/client/schemas/workflows.js";
import { hasCode } from "../../../sdk/errors.js";
import { attempt, type Broker, isRepeatable } from "../../broker/index.js";
import type { Caller } from "../../identity/caller.js";
import type { PluginRegistry } from "../../plugins/index.js";
import { fillInput } from "./input.js";
import { failure, idempotencyKeyOf, reply, type Step } from "./step.js";
import type { Work } from "./steps.js";

/** One call of an operation, through the broker. */
export function pluginWork(
  { broker, plugins }: { readonly broker: Broker; readonly plugins: PluginRegistry },
  step: Step,
  caller: Caller,
  target: NonNullable<WorkflowTarget["plugin"]>,
): Work {
  const { name: plugin, operation, connection, instance, input = {} } = target;
  const catalog = plugins
    .all()
    .find(({ name }) => name === plugin)
    ?.catalog();
  return {
    isRepeatable: isRepeatable(catalog?.get(operation)),
    isDetached: false,
    async run({ signal }) {
      const outcome = await attempt((admit) =>
        broker.invoke(caller, {
          ...{ plugin, operation, connection, instance, admit, signal },
          input: fillInput(input, step.context),
          idempotencyKey: idempotencyKeyOf(step),
          workflow: step.context,
        }),
      );
      if (outcome.kind === "answered") return reply(outcome.result.status, outcome.result.body);
      const { kind, error } = outcome;
      if (kind === "unreached") return { unreached: error };
      // A target that is too slow, or whose answer is broken, has failed. It has not crashed.
      const hasFailed =
        kind === "refused" || hasCode(error, "deadline_exceeded", "provider_failed");
      return hasFailed ? failure(error) : { cutOff: error };
    },
  };
}
