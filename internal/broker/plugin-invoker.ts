import { GestaltError } from "../../sdk/errors.js";
import {
  type PluginInvocationGrant,
  type PluginInvokeRequest,
  PluginInvoker,
} from "../../sdk/gen/gestalt/provider/v1/plugin_pb.js";
import { type CallContext, type Implementation, implement } from "../../sdk/rpc/index.js";
import type { Delegate } from "../identity/caller.js";
import type { InvocationTokens } from "../identity/invocation-tokens.js";
import type { Permit } from "../identity/permits.js";
import type { Broker } from "./broker.js";

/** A GraphQL surface's raw operation, and the surface's name in a grant. */
const GRAPHQL = "graphql";

/** The PluginInvoker service of one plugin. */
export function pluginInvokerService(
  holder: Delegate,
  tokens: InvocationTokens,
  broker: Broker,
): Implementation {
  const invoke = async (request: Omit<PluginInvokeRequest, "$typeName">, call: CallContext) => {
    const { plugin, operation, connection, instance } = request;
    const { signal, deadline, traceparent } = call;
    return broker.invoke(await tokens.redeem(holder, request.invocationToken, traceparent), {
      ...{ plugin, operation, connection, instance, signal, deadline },
      input: request.params ?? {},
      idempotencyKey: request.idempotencyKey || undefined,
    });
  };
  return implement(PluginInvoker, {
    invoke,
    invokeGraphQL({ document: query, variables, ...request }, call) {
      const params = { query, ...(variables && { variables }) };
      return invoke({ ...request, operation: GRAPHQL, params }, call);
    },
    async exchangeInvocationToken({ parentInvocationToken: parent, grants, ttlSeconds }) {
      const permits = grants.flatMap(permitsOf);
      return {
        invocationToken: await tokens.exchange(holder, parent, permits, Number(ttlSeconds)),
      };
    },
  });
}

function permitsOf(grant: PluginInvocationGrant): Permit[] {
  const { plugin, operations, surfaces, allOperations } = grant;
  const refused = (fault: string) =>
    new GestaltError("invalid_argument", `the grant for "${plugin}" ${fault}`);
  if (surfaces.some((surface) => surface !== GRAPHQL))
    throw refused(`names a surface other than ${GRAPHQL}`);
  if (allOperations) return [{ plugin }];
  const named = [...operations, ...surfaces];
  if (named.length > 0) return named.map((operation) => ({ plugin, operation }));
  throw refused("names no operation");
}
