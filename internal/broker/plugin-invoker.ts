import { GestaltError } from "../../sdk/errors.js";
import {
  type PluginInvocationGrant,
  PluginInvoker,
} from "../../sdk/gen/gestalt/provider/v1/plugin_pb.js";
import { type Implementation, implement } from "../../sdk/rpc/index.js";
import type { Delegate } from "../identity/caller.js";
import type { InvocationTokens } from "../identity/invocation-tokens.js";
import type { Permit } from "../identity/permits.js";
import type { Broker } from "./broker.js";

/** The PluginInvoker service of one plugin. */
export function pluginInvokerService(
  holder: Delegate,
  tokens: InvocationTokens,
  broker: Broker,
): Implementation {
  return implement(PluginInvoker, {
    async invoke(request, { signal, deadline, traceparent }) {
      const { plugin, operation, connection, instance } = request;
      return broker.invoke(await tokens.redeem(holder, request.invocationToken, traceparent), {
        ...{ plugin, operation, connection, instance, signal, deadline },
        input: request.params ?? {},
        idempotencyKey: request.idempotencyKey || undefined,
      });
    },
    async exchangeInvocationToken({ parentInvocationToken: parent, grants, ttlSeconds }) {
      const permits = grants.flatMap(permitsOf);
      return {
        invocationToken: await tokens.exchange(holder, parent, permits, Number(ttlSeconds)),
      };
    },
  });
}

function permitsOf({ plugin, operations, allOperations }: PluginInvocationGrant): Permit[] {
  if (allOperations) return [{ plugin }];
  if (operations.length > 0) return operations.map((operation) => ({ plugin, operation }));
  throw new GestaltError("invalid_argument", `the grant for "${plugin}" names no operation`);
}
