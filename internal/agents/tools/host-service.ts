import { isTransient } from "../../../sdk/async/retry.js";
import { GestaltError, messageOf, toGestaltError } from "../../../sdk/errors.js";
import {
  AgentHost,
  type ExecuteAgentToolRequest,
} from "../../../sdk/gen/gestalt/provider/v1/agent_pb.js";
import { problemOf } from "../../../sdk/problem.js";
import { type CallContext, type Implementation, implement } from "../../../sdk/rpc/index.js";
import type { Broker } from "../../broker/index.js";
import type { CatalogOperation } from "../../plugins/index.js";
import type { Grants } from "./grants.js";
import { operationOfTool } from "./names.js";
import { credentialFor, inScope } from "./scope.js";
import type { Toolbox } from "./toolbox.js";

/** The AgentHost service of one agent provider. */
export function agentHostService(
  provider: string,
  grants: Grants,
  toolbox: Toolbox,
  broker: Broker,
): Implementation {
  async function executeTool(request: ExecuteAgentToolRequest, call: CallContext) {
    const { caller, scope } = await grants
      .redeem(provider, request, call.traceparent)
      .catch((error) => {
        // `aborted` tells the provider that the tool was not started, so it is safe to ask again.
        throw isTransient(error) ? new GestaltError("aborted", messageOf(error)) : error;
      });
    const { plugin, operation: operationId } = operationOfTool(request.toolId);
    const { connection, instance } = credentialFor(scope, plugin, operationId);
    const admit = (operation: CatalogOperation) => {
      if (inScope(scope, plugin, operation)) return;
      throw new GestaltError(
        "permission_denied",
        `${request.toolId} is not one of this turn's tools; attach it with toolRefs`,
      );
    };
    try {
      return await broker.invoke(caller, {
        plugin,
        operation: operationId,
        connection,
        instance,
        input: request.arguments ?? {},
        admit,
        restore: (operation, input) => toolbox.restore(operation, input),
        idempotencyKey: request.idempotencyKey || undefined,
        signal: call.signal,
        deadline: call.deadline,
      });
    } catch (thrown) {
      const problem = problemOf(toGestaltError(thrown), plugin);
      return { status: problem.status, body: JSON.stringify(problem) };
    }
  }

  return implement(AgentHost, {
    executeTool,
    async searchTools(request, { traceparent }) {
      const { caller, scope } = await grants.redeem(provider, request, traceparent);
      return toolbox.search(caller, scope, request);
    },
  });
}
